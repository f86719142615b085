import { rmSync, writeFileSync } from 'node:fs';
import { tsc } from './support/tools.js';

rmSync('dist', { recursive: true, force: true });
tsc('-p', 'libs/access-rules/tsconfig.lib.json');
tsc('-p', 'libs/access-rules/tsconfig.cjs.json');
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n');
