// Keeps the manual true: its code is code that runs, and its links lead somewhere.
import { exampleProblems, specProblems } from './types.js';
import { codeBlockProblems, linkProblems } from './pages.js';

const checks = {
  'Code blocks are quoted from tested files': codeBlockProblems,
  'Links resolve': linkProblems,
  'test/docs type-checks': specProblems,
  'Each @example type-checks': exampleProblems,
};

for (const [title, check] of Object.entries(checks)) {
  const { checked, problems } = check();
  if (checked === 0) problems.push('Nothing was found to check.');
  console.log(`${title}: ${checked} checked, ${problems.length} wrong`);
  for (const problem of problems) console.error(`  ${problem}`);
  if (problems.length > 0) process.exitCode = 1;
}
