import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const folder = dirname(createRequire(import.meta.url).resolve('typeorm'));

export const TYPEORM_VERSION: string = JSON.parse(
  readFileSync(join(folder, 'package.json'), 'utf8'),
).version;

/** For the few assertions about something that this release of TypeORM itself lacks. */
export const ON_TYPEORM_0_3_20 = TYPEORM_VERSION === '0.3.20';
