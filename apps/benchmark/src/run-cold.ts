import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Place } from './database.js';

export interface ColdJob extends Place {
  readonly title: string;
  readonly form: string;
  readonly seconds: number;
}

/** The library's time over the hand-written form's, for the first queries of a new process. */
export async function runCold(job: ColdJob): Promise<number> {
  const program = fileURLToPath(new URL('young-process.js', import.meta.url));
  // In the environment, since a server's address may hold a password.
  const env = { ...process.env, COLD_JOB: JSON.stringify(job) };
  const { stdout } = await promisify(execFile)(process.execPath, [program], { env });
  return Number(stdout);
}
