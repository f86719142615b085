import { readFile, writeFile } from 'node:fs/promises';
import type { Results } from '../results.js';
import { chartOf } from './chart.js';

const PAGE = 'docs/performance.md';
const CHART = 'docs/performance.svg';

/** Replaces what stands between `<!-- name -->` and `<!-- /name -->`, and draws the chart. */
export async function writeDocs(sections: Record<string, string>, results: Results): Promise<void> {
  let page = await readFile(PAGE, 'utf8');
  for (const [name, content] of Object.entries(sections)) {
    const part = new RegExp(`<!-- ${name} -->[^]*?<!-- /${name} -->`);
    if (!part.test(page)) throw new Error(`${PAGE} has no markers for "${name}".`);
    page = page.replace(part, () => `<!-- ${name} -->\n\n${content}\n\n<!-- /${name} -->`);
  }
  await writeFile(PAGE, page);

  const largest = Math.max(...results.queries.map(({ size }) => size));
  const charted = results.queries.filter(
    ({ database, size }) => database === 'postgres' && size === largest,
  );
  await writeFile(CHART, chartOf(charted));
}
