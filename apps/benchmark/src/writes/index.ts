export { measureWrites, type WriteResults } from './measure-writes.js';
export { writesSection } from './section.js';
