import { median, type Ratio } from '../measure.js';

export const NONE = '–';

export function formatCount(count: number): string {
  return Math.round(count).toLocaleString('en-US');
}

export function formatFactor(factor: number): string {
  return factor < 10 ? factor.toFixed(2) : factor < 100 ? factor.toFixed(1) : formatCount(factor);
}

export function formatRatio(ratio: Ratio | undefined): string {
  if (!ratio) return NONE;
  return `${formatFactor(ratio.median)} (${formatFactor(ratio.low)}–${formatFactor(ratio.high)})`;
}

export function formatTime(milliseconds: readonly number[] | undefined): string {
  if (!milliseconds) return NONE;
  const time = median(milliseconds);
  return time < 0.1 ? `${(time * 1000).toFixed(1)} µs` : `${formatFactor(time)} ms`;
}

/** A Markdown table, or nothing without rows. */
export function table(head: readonly string[], rows: readonly string[][]): string {
  if (rows.length === 0) return '';
  const widths = head.map((title, at) =>
    Math.max(title.length, ...rows.map((row) => row[at]!.length)),
  );
  const line = (cells: readonly string[]) =>
    `| ${cells.map((cell, at) => cell.padEnd(widths[at]!)).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}
