export { measureWrites } from './measure-writes.js';
export { writesSection } from './section.js';
