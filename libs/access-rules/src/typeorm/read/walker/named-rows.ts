import type { EntityMetadata } from 'typeorm';
import type { Site, TableReference } from '../../../sql/scanner/scan-result.js';
import type { StatementText } from './statement-text.js';

/** A column as a clause names it, in lower case. */
interface Column {
  readonly table?: string;
  readonly name: string;
}

/** A column must equal one of `count` values, or a column of the table `of`. */
interface Equality {
  readonly column: Column;
  readonly count: number;
  readonly of?: string;
}

/** Stands for the size of a range of keys, or of a list that the text does not spell out. */
const MANY = 1e9;

const NO_CONJUNCTION = new Set(['OR', 'XOR', 'CASE', '|']);

/**
 * Tells how many rows of a table a statement can reach, where it names them by primary key. The
 * answer only picks between forms of a condition that give the same rows.
 */
export class NamedRows {
  private readonly counts = new Map<string, number>();
  private readonly bySite = new Map<Site, Map<string, Equality[]>>();

  constructor(private readonly text: StatementText) {}

  /** `Infinity` where the key is open. Ask about the tables in their order. */
  count({ role, site, alias, name }: TableReference, { primaryColumns }: EntityMetadata): number {
    if (role === 'nested' || site?.kind !== 'clause' || primaryColumns.length === 0)
      return Infinity;
    const label = (alias ?? name).value.toLowerCase();
    const equalities = this.equalitiesAt(site);
    let product = 1;
    for (const { databaseName } of primaryColumns) {
      const own = (table = '') => equalities.get(`${table}.${databaseName.toLowerCase()}`) ?? [];
      product *= [...own(label), ...(role === 'target' ? own() : [])].reduce(
        (least, { count, of }) =>
          Math.min(least, of === undefined ? count : (this.counts.get(of) ?? Infinity)),
        Infinity,
      );
    }
    this.counts.set(label, product);
    return product;
  }

  private equalitiesAt(site: Site & { kind: 'clause' }): Map<string, Equality[]> {
    let found = this.bySite.get(site);
    if (found) return found;
    this.bySite.set(site, (found = new Map()));
    for (const [from, to] of this.conjuncts(
      this.text.indexAt(site.start),
      this.text.indexAt(site.end),
    )) {
      for (const equality of this.equalities(from, to)) {
        const key = `${equality.column.table ?? ''}.${equality.column.name}`;
        if (!found.has(key)) found.set(key, []);
        found.get(key)!.push(equality);
      }
    }
    return found;
  }

  /** The ranges of tokens that must each hold. */
  private conjuncts(from: number, to: number, into: [number, number][] = []): [number, number][] {
    const ends: number[] = [];
    for (let index = from; index < to; index++) {
      const { key, close } = this.text.tokens[index]!;
      if (NO_CONJUNCTION.has(key)) return into;
      if (key === 'AND') ends.push(index);
      if (key === '(' || key === '[') index = close;
    }
    let start = from;
    for (const end of [...ends, to]) {
      const { key, close } = this.text.tokens[start]!;
      if (key === '(' && close === end - 1) this.conjuncts(start + 1, end - 1, into);
      else into.push([start, end]);
      start = end + 1;
    }
    return into;
  }

  private equalities(from: number, to: number): Equality[] {
    const middle = from + (this.text.tokens[from + 1]?.key === '.' ? 3 : 1);
    const column = middle < to ? this.column(from, middle) : undefined;
    if (!column) return [];
    const { key } = this.text.tokens[middle]!;
    if (key === 'BETWEEN') return [{ column, count: MANY }];
    if (key === 'IN') {
      const { key, close } = this.text.tokens[middle + 1]!;
      const isList = key === '(' && close === to - 1;
      return isList ? [{ column, count: this.values(middle + 2, close) }] : [];
    }
    if (key !== '=') return [];
    const other = this.column(middle + 1, to);
    if (!other?.table) return [{ column, count: this.values(middle + 1, to) }];
    const pair = [{ column, count: 1, of: other.table }];
    return column.table ? [...pair, { column: other, count: 1, of: column.table }] : pair;
  }

  private column(from: number, to: number): Column | undefined {
    const [first, last] = [from, to - 1].map((index) => this.text.name(index)?.toLowerCase());
    if (!first || !last) return undefined;
    if (to - from === 1) return { name: last };
    return to - from === 3 && this.text.tokens[from + 1]!.key === '.'
      ? { table: first, name: last }
      : undefined;
  }

  /** The length of a list of single values. A spread parameter may hold any number. */
  private values(from: number, to: number): number {
    const tokens = this.text.tokens.slice(from, to);
    const isList = tokens.every(({ type, key, start }, index) => {
      if (index % 2 === 1) return key === ',';
      if (type === 'parameter' || type === 'string') return true;
      return type === 'opaque' && /\d/.test(this.text.sql[start]!);
    });
    if (!isList || to <= from) return Infinity;
    const isSpread = tokens.some(
      ({ type, start }) => type === 'parameter' && this.text.sql[start + 1] === '.',
    );
    return isSpread ? MANY : Math.ceil((to - from) / 2);
  }
}
