import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { filesUnder, ROOT } from '../../scripts/support/tools.js';

const PAGES = [
  ...readdirSync(ROOT)
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(ROOT, name)),
  ...filesUnder('docs', /\.md$/),
  ...filesUnder('apps', /\.md$/),
];
const TESTED_FOLDERS = ['test/docs', 'test/outside', 'apps/example-api'];

const FENCE = /^[ \t]*(`{3,})(\w*)[^\n]*\n([^]*?)^[ \t]*\1[ \t]*$/gm;
const LINK = /\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]:\s+(\S+)|\b(?:src|href)="([^"]+)"/gm;

const read = (file) => readFileSync(file, 'utf8');
const squeezed = (code) => code.replace(/\s+/g, '');
const withoutBlocks = (text) => text.replace(FENCE, (block) => block.replace(/[^\n]/g, ''));

/** Every match in every page, with its file and line. */
function find(pattern, prepare = (text) => text) {
  return PAGES.flatMap((page) => {
    const text = prepare(read(page));
    return [...text.matchAll(pattern)].map((match) => {
      const line = text.slice(0, match.index).split('\n').length;
      return { page, match, place: `${relative(ROOT, page)}:${line}` };
    });
  });
}

export function codeBlockProblems() {
  const sources = TESTED_FOLDERS.flatMap((folder) => filesUnder(folder, /\.ts$/))
    .map(read)
    .map(squeezed);
  const blocks = find(FENCE).filter(({ match }) => ['ts', 'typescript'].includes(match[2]));
  const problems = blocks
    .filter(({ match }) => !sources.some((source) => source.includes(squeezed(match[3]))))
    .map(({ place }) => `${place}: this block is in no file under ${TESTED_FOLDERS.join(', ')}.`);
  return { checked: blocks.length, problems };
}

export function linkProblems() {
  const links = find(LINK, (text) => withoutBlocks(text).replace(/`[^`\n]*`/g, ''))
    .map((link) => ({ ...link, target: link.match.slice(1).find(Boolean) }))
    .filter(({ target }) => !/^[a-z]+:/.test(target));
  const problems = links
    .filter(({ page, target }) => !resolves(page, target))
    .map(({ place, target }) => `${place}: ${target} leads nowhere.`);
  return { checked: links.length, problems };
}

function resolves(page, target) {
  const [path, anchor] = decodeURI(target).split('#');
  const file = path ? resolve(dirname(page), path) : page;
  if (relative(ROOT, file).startsWith('..') || !existsSync(file)) return false;
  return !anchor || !file.endsWith('.md') || anchorsOf(file).includes(anchor);
}

/** As GitHub makes them from headings. */
function anchorsOf(page) {
  return [...withoutBlocks(read(page)).matchAll(/^#+ +(.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}
