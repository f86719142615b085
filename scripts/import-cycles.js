// Fails on an import cycle in the library, among files or among folders, also one of types alone.
import { readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import ts from 'typescript';
import { filesUnder, ROOT } from './support/tools.js';

function importsOf(file) {
  return ts
    .preProcessFile(readFileSync(file, 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => resolve(dirname(file), fileName.replace(/\.js$/, '.ts')));
}

/**
 * An import counts between the two entries, files or folders, at which the paths part. So a cycle
 * between folders is found at any depth, whichever of their files make it.
 */
function partingOf(from, to) {
  const paths = [from, to].map((file) => relative(ROOT, file).split(sep));
  const depth = paths[0].findIndex((name, index) => name !== paths[1][index]);
  return paths.map((path) => path.slice(0, depth + 1).join('/'));
}

const files = filesUnder('libs', /(?<!\.spec)\.ts$/);
const edges = new Map();
for (const file of files) {
  for (const imported of importsOf(file)) {
    const [from, to] = partingOf(file, imported);
    if (!edges.has(from)) edges.set(from, new Map());
    edges.get(from).set(to, `${relative(ROOT, file)} imports ${relative(ROOT, imported)}`);
  }
}

const finished = new Set();

function visit(entry, trail) {
  if (trail.includes(entry)) {
    const cycle = trail.slice(trail.indexOf(entry));
    const steps = cycle.map((from, index) => edges.get(from).get(cycle[index + 1] ?? entry));
    console.error(`Import cycle among ${cycle.join(', ')}:\n  ${steps.join('\n  ')}`);
    process.exitCode = 1;
  } else if (!finished.has(entry)) {
    for (const next of edges.get(entry)?.keys() ?? []) visit(next, [...trail, entry]);
    finished.add(entry);
  }
}

for (const entry of edges.keys()) visit(entry, []);
if (!process.exitCode) console.log(`No import cycle among ${files.length} files or their folders.`);
