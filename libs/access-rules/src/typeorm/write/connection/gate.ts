export { asTransaction, RunnerLock as Gate } from './runner-lock.js';
