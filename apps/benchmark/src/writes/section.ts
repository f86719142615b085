import { ratio } from '../measure.js';
import { formatCount, formatFactor, table } from '../report/format.js';
import { SERVERS } from './database.js';
import type { WriteCost, WriteResults } from './measure-writes.js';

/** The costs and the memory of writes, as two Markdown tables. */
export function writesSection({ costs, memory }: WriteResults): string {
  const servers = [...new Set(costs.map(({ server }) => server))];
  const cell = ({ samples, statements }: WriteCost): string =>
    `${formatFactor(ratio(samples.library!, samples.byHand!).median)} ` +
    `(${statements.library} for ${statements.byHand})`;
  const costRows = costs
    .filter(({ server }) => server === servers[0])
    .map(({ title, against }) => [
      title,
      against,
      ...costs.filter((cost) => cost.title === title).map(cell),
    ]);
  const memoryRows = memory.map(({ title, server, points }) => [
    title,
    SERVERS[server].title,
    ...points.map(({ bytes }) => `${(bytes / 2 ** 20).toFixed(1)} MB`),
  ]);
  const sizes = memory[0]?.points.map(({ rows }) => `${formatCount(rows)} rows`) ?? [];
  return [
    table(['Write', 'Against', ...servers.map((server) => SERVERS[server].title)], costRows),
    table(['Heap in use', 'Database', ...sizes], memoryRows),
  ]
    .filter(Boolean)
    .join('\n\n');
}
