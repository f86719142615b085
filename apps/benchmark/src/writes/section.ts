import { ratio } from '../measure.js';
import { formatCount, formatRatio, formatTime, table } from '../report/format.js';
import { SERVERS } from './database.js';
import type { WriteResults } from './measure-writes.js';

/** The costs and the memory of writes, as two Markdown tables. */
export function writesSection({ costs, memory }: WriteResults): string {
  const costRows = costs.map(({ title, server, against, samples, statements }) => [
    title,
    SERVERS[server].title,
    against,
    formatTime(samples.byHand),
    formatRatio(ratio(samples.library!, samples.byHand!)),
    `${statements.library} for ${statements.byHand}`,
  ]);
  const memoryRows = memory.map(({ title, server, points }) => [
    title,
    SERVERS[server].title,
    ...points.map(({ bytes }) => `${(bytes / 2 ** 20).toFixed(1)} MB`),
  ]);
  const sizes = memory[0]?.points.map(({ rows }) => `${formatCount(rows)} rows`) ?? [];
  return [
    table(['Write', 'Database', 'Against', 'Its time', 'Library ÷ that', 'Statements'], costRows),
    table(['Heap in use', 'Database', ...sizes], memoryRows),
  ]
    .filter(Boolean)
    .join('\n\n');
}
