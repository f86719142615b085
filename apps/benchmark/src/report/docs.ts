import { readFile, writeFile } from 'node:fs/promises';
import type { Results } from '../results.js';
import { chartOf } from './chart.js';
import { machineOf, summaryOf } from './sections.js';

const PAGE = 'docs/performance.md';
const CHART = 'docs/performance.svg';

/** Replaces what stands between `<!-- name -->` and `<!-- /name -->`, and draws the chart. */
export async function writeDocs(results: Results): Promise<void> {
  const { queries, writes } = results;
  const sections = writes
    ? { writes }
    : { machine: machineOf(results), queries: summaryOf(results) };
  let page = await readFile(PAGE, 'utf8');
  for (const [name, content] of Object.entries(sections)) {
    const part = new RegExp(`<!-- ${name} -->[^]*?<!-- /${name} -->`);
    if (!part.test(page)) throw new Error(`${PAGE} has no markers for "${name}".`);
    page = page.replace(part, () => `<!-- ${name} -->\n\n${content}\n\n<!-- /${name} -->`);
  }
  await writeFile(PAGE, page);
  if (queries.length > 0) await writeFile(CHART, chartOf(queries));
}
