import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, run } from '../../scripts/support/tools.js';

/** Installs a leg's packages under build/, unless they are there, and returns the folder. */
export function install(leg, dependencies) {
  const folder = join(ROOT, 'build/legs', leg);
  const manifest = JSON.stringify({ private: true, dependencies });
  const receipt = join(folder, 'installed');
  const wanted = `${process.version} ${manifest}`;
  if (existsSync(receipt) && readFileSync(receipt, 'utf8') === wanted) return folder;

  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), manifest);
  // Peers are found in the checkout's node_modules. Unoptimized, SQLite compiles much sooner.
  const env = {
    ...process.env,
    CFLAGS: '-O0',
    CXXFLAGS: '-O0',
    npm_config_build_from_source: 'true',
  };
  const flags = ['--legacy-peer-deps', '--no-audit', '--no-fund', '--loglevel=error'];
  run('npm', ['install', ...flags], { cwd: folder, env });
  writeFileSync(receipt, wanted);
  return folder;
}
