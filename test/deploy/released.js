// The released commit's doc examples and example app, unchanged, against today's library.
// Usage: npm run test:released
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { jestPasses, ROOT, run, tsc } from '../../scripts/support/tools.js';

const RELEASED = 'ba2b8a4';
const PROGRAMS = [
  'apps/example-api',
  'test/docs',
  'test/example',
  'test/support',
  'test/core/fastify.ts',
];

const folder = join(ROOT, 'build/released');
const archive = join(folder, 'programs.tar');
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
run('git', ['archive', `--output=${archive}`, RELEASED, ...PROGRAMS]);
run('tar', ['-xf', archive], { cwd: folder });

// Ours leads `nestjs-access-rules` to today's source.
writeFileSync(join(folder, 'tsconfig.json'), '{ "extends": "../../tsconfig.json" }\n');
tsc('--noEmit', '-p', join(folder, 'apps/example-api'));

const passed = await jestPasses('released', ['--roots', folder, ...process.argv.slice(2)]);
process.exitCode = passed ? 0 : 1;
