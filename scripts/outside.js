// Installs the packed library into new apps outside the checkout, and runs each as its author would.
// Usage: node scripts/outside.js [the apps to run; all by default]
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { pack, readJson, ROOT, run, temporaryFolder } from './support/tools.js';

/** Each app is its folder of test/outside, laid over the folders listed here. */
const APPS = {
  'nest12-esm': ['common', 'with-orama', 'with-casl'],
  'nest11-cjs': ['common'],
  'nest11-paginate': ['common', 'with-orama', 'with-casl'],
};
const ALSO_FROM_GIT = 'nest12-esm';
const SOURCES = join(ROOT, 'test/outside');

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(APPS);
for (const name of names) {
  if (!APPS[name]) throw new Error(`No app "${name}". There are ${Object.keys(APPS).join(', ')}.`);
}

assertLowestPeersAreRun();
const folder = temporaryFolder();
const tarball = pack(folder);

for (const name of names) {
  console.log(`\n--- ${name}, from the tarball`);
  const cwd = join(folder, name);
  for (const layer of [...APPS[name], name]) cpSync(join(SOURCES, layer), cwd, { recursive: true });
  installAndStart(cwd, tarball);
  run(process.execPath, ['both-builds.mjs'], { cwd });
  run('npm', ['test', '--silent'], { cwd });

  if (name === ALSO_FROM_GIT) {
    console.log(`\n--- ${name}, from the last commit by a git URL`);
    rmSync(join(cwd, 'node_modules/nestjs-access-rules'), { recursive: true });
    installAndStart(cwd, `git+${pathToFileURL(ROOT).href}`);
  }
}

function installAndStart(cwd, source) {
  run('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', source], { cwd });
  const shipped = readdirSync(join(cwd, 'node_modules/nestjs-access-rules'));
  const extra = shipped.filter((file) => !/^(dist|package\.json|README\.md|LICENSE)$/.test(file));
  if (extra.length > 0) throw new Error(`The package ships ${extra.join(', ')} by accident.`);
  compile(cwd);
  run('npm', ['start', '--silent'], { cwd });
}

/** Without skipLibCheck, so our declarations are checked. Errors in other packages' are theirs. */
function compile(cwd) {
  const tsc = ['node_modules/typescript/bin/tsc', '--pretty', 'false'];
  const { status, stdout, stderr } = spawnSync(process.execPath, tsc, { cwd, encoding: 'utf8' });
  const errors = stdout.split(/^(?=\S)/m).filter(Boolean);
  const ours = errors.filter((error) => !/^node_modules\/(?!nestjs-access-rules\/)/.test(error));
  if (ours.length > 0 || (status !== 0 && errors.length === 0)) {
    throw new Error(`The app does not compile:\n${ours.join('')}${stderr}`);
  }
}

function assertLowestPeersAreRun() {
  const apps = Object.keys(APPS).map((name) => readJson(join(SOURCES, name, 'package.json')));
  const { peerDependencies } = readJson(join(ROOT, 'package.json'));
  for (const [peer, range] of Object.entries(peerDependencies)) {
    for (const lowest of range.split('||').map((part) => part.trim().replace('^', ''))) {
      if (apps.some(({ dependencies }) => dependencies[peer] === lowest)) continue;
      throw new Error(`The peer range claims ${peer} ${lowest}. Pin that in an app, or raise it.`);
    }
  }
}
