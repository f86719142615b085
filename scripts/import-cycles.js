// Fails on an import cycle in the library, also one of types alone.
import { readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';
import { filesUnder, ROOT } from './support/tools.js';

const finished = new Set();

function importsOf(file) {
  return ts
    .preProcessFile(readFileSync(file, 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => resolve(dirname(file), fileName.replace(/\.js$/, '.ts')));
}

function visit(file, trail) {
  if (trail.includes(file)) {
    const cycle = [...trail.slice(trail.indexOf(file)), file];
    console.error(`Import cycle:\n  ${cycle.map((path) => relative(ROOT, path)).join('\n  ')}`);
    process.exitCode = 1;
  } else if (!finished.has(file)) {
    for (const imported of new Set(importsOf(file))) visit(imported, [...trail, file]);
    finished.add(file);
  }
}

for (const file of filesUnder('libs', /\.ts$/)) visit(file, []);
if (!process.exitCode) console.log(`No import cycle among ${finished.size} files.`);
