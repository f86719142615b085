// Adds up the reports that `jest --json` wrote. A suite that could not load counts as one failure.
import { readJson } from './support/tools.js';

const reports = process.argv.slice(2).map(readJson);
const sum = (...keys) =>
  reports.flatMap((report) => keys.map((key) => report[key])).reduce((a, b) => a + b, 0);

const failed = sum('numFailedTests', 'numRuntimeErrorTestSuites');
const skipped = sum('numPendingTests', 'numTodoTests');
console.log(
  `${sum('numPassedTests')} passed, ${failed} failed${skipped ? `, ${skipped} skipped` : ''}`,
);
