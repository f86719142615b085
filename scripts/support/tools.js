import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a command with its output shown, and throws if it fails. */
export function run(command, args, options = {}) {
  execFileSync(command, args, { cwd: ROOT, stdio: 'inherit', ...options });
}

/** Runs a command with its output shown, while this process goes on. It ends with this process. */
export async function succeeds(command, args, options = {}) {
  const child = spawn(command, args, { cwd: ROOT, stdio: 'inherit', ...options });
  const kill = () => child.kill();
  process.on('exit', kill);
  const [status] = await once(child, 'close').finally(() => process.off('exit', kill));
  return status === 0;
}

/** Runs `npm test` with the arguments. With REPORTS_TO set, its report is kept there by `name`. */
export function jestPasses(name, args, env = process.env) {
  const report = env.REPORTS_TO ? ['--json', `--outputFile=${env.REPORTS_TO}/${name}.json`] : [];
  return succeeds('npm', ['test', '--silent', '--', ...report, ...args], { env });
}

export function tsc(...args) {
  run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc'), ...args]);
}

/** A new folder outside the checkout, removed when the process ends. */
export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'nestjs-access-rules-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The full paths of the files below a folder of the checkout whose names match. */
export function filesUnder(folder, pattern) {
  return readdirSync(join(ROOT, folder), { recursive: true })
    .filter((path) => pattern.test(path))
    .map((path) => join(ROOT, folder, path))
    .sort();
}

export function readJson(path) {
  return JSON.parse(readFileSync(path, 'utf8'));
}

/** Builds and packs the library into an empty folder, and returns the tarball's path. */
export function pack(folder) {
  run('npm', ['pack', '--loglevel=warn', '--pack-destination', folder]);
  return join(folder, readdirSync(folder)[0]);
}
