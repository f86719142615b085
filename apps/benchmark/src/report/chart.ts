import type { Ratio } from '../measure.js';
import { type QueryResult, ratioOf, worstOf } from '../results.js';
import { formatFactor } from './format.js';

const [WIDTH, LEFT, TOP, ROW, BAR] = [820, 280, 72, 32, 12];
const PIXELS_PER_ONE = 140;

/** Longer bars are cut off here, and keep their figure. */
const LONGEST = 3;

const SERIES = [
  { name: 'library', label: 'nestjs-access-rules', color: '#1f6fb5' },
  { name: 'rowSecurity', label: 'PostgreSQL row security', color: '#e0982f' },
];

/** For the worst query of each kind on PostgreSQL, its time over the fastest hand-written form's. */
export function chartOf(all: readonly QueryResult[]): string {
  const byHand = all.filter(({ isAgainstItself }) => !isAgainstItself);
  const worst = SERIES.map(({ name }) => worstOf(byHand, 'postgres', name));
  const results = [...worst[0]!.keys()];
  const bottom = TOP + results.length * ROW;
  const title = 'Time against the fastest hand-written form (PostgreSQL, worst case of each kind)';
  const legend = SERIES.flatMap(({ label, color }, index) => [
    `<rect x="${LEFT + index * 170}" y="40" width="12" height="12" fill="${color}"/>`,
    text(LEFT + index * 170 + 18, 51, label),
  ]);
  const rows = results.flatMap((kind, row) => [
    text(LEFT - 10, TOP + row * ROW + BAR + 5, kind, 'text-anchor="end"'),
    ...SERIES.flatMap(({ name, color }, index) => {
      const result = worst[index]!.get(kind);
      return bar(result && ratioOf(result, name), TOP + row * ROW + index * (BAR + 2), color);
    }),
  ]);
  const one = LEFT + PIXELS_PER_ONE;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 28}" width="${WIDTH}" font-family="sans-serif" font-size="13" role="img">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(16, 24, title, 'font-weight="bold"'),
    ...legend,
    ...rows,
    `<path d="M${one} ${TOP - 8}V${bottom}" stroke="#222" stroke-dasharray="3 3"/>`,
    text(one, bottom + 16, '1 = by hand; shorter is faster', 'text-anchor="middle"'),
    '</svg>\n',
  ].join('\n');
}

function bar(ratio: Ratio | undefined, y: number, color: string): string[] {
  if (!ratio) return [];
  const { median } = ratio;
  const length = Math.round(Math.min(median, LONGEST) * PIXELS_PER_ONE);
  const label = `${formatFactor(median)}${median > LONGEST ? ' (bar cut off)' : ''}`;
  return [
    `<rect x="${LEFT}" y="${y}" width="${length}" height="${BAR}" fill="${color}"/>`,
    text(LEFT + Math.max(length, PIXELS_PER_ONE) + 6, y + BAR - 2, label),
  ];
}

function text(x: number, y: number, content: string, attributes = ''): string {
  return `<text x="${x}" y="${y}" fill="#222" ${attributes}>${content}</text>`;
}
