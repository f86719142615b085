// Lets `npm test` and `npm start` work alone on a fresh clone.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

if (Object.keys(devDependencies).some((name) => !existsSync(`node_modules/${name}/package.json`))) {
  console.log('Installing the dependencies…');
  const quietly = '--no-audit --no-fund --loglevel=error';
  execSync(`npm ci --include=dev --ignore-scripts ${quietly}`, { stdio: 'inherit' });
}
