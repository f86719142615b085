import type { TableReference } from '../../../sql/scanner/scan-result.js';
import type { StatementText } from './statement-text.js';

/** A column of a table, which is given by its index in the plan. */
export interface TableColumn {
  readonly table: number;
  readonly name: string;
}

/** A table that is joined in a FROM of nothing but plain inner and left joins. */
export interface Join {
  readonly table: number;
  /** For a left join, the place of the words before JOIN. */
  readonly left?: { readonly start: number; readonly end: number };
  /** What its ON demands of its own columns and those of earlier tables, each as it is written. */
  readonly equalities: readonly (readonly [TableColumn, TableColumn])[];
  /** The ON demands nothing else. */
  readonly isOnlyEqualities: boolean;
}

/** With one of these outside brackets, an AND may not join conditions that must each hold. */
const LOOSE = new Set(['OR', 'XOR', 'CASE', 'BETWEEN', '|', ':']);

/**
 * Reads the joins that can stand in for a rule's look-up. Conditions are left out on the strength
 * of the answer, so it passes over whatever it does not recognize for certain.
 */
export function readJoins(text: StatementText, tables: readonly TableReference[]): Join[] {
  if (tables.length < 2) return [];
  const byStart = new Map(tables.map(({ start }, index) => [start, index]));
  return tables.flatMap((table, first) =>
    text.isFirst(table) ? joinsAfter(first, text, tables, byStart) : [],
  );
}

function joinsAfter(
  first: number,
  text: StatementText,
  tables: readonly TableReference[],
  byStart: ReadonlyMap<number, number>,
): Join[] {
  const joins: Join[] = [];
  const { qualifier, site: where } = tables[first]!;
  const seen = new Map([[qualifier, first]]);
  let { end } = tables[first]!;
  for (;;) {
    const start = text.indexAt(end);
    const isLeft = text.key(start) === 'LEFT';
    let at = start + (isLeft || text.key(start) === 'INNER' ? 1 : 0);
    if (isLeft && text.key(at) === 'OUTER') at++;
    if (text.key(at) !== 'JOIN') break;

    const table = byStart.get(text.tokens[at + 1]!.start);
    if (table === undefined) return [];
    const { site, qualifier, end: tableEnd } = tables[table]!;
    const on = text.indexAt(tableEnd);
    const isOwnClause =
      site?.kind === 'clause' && text.key(on) === 'ON' && site.start === text.tokens[on + 1]!.start;
    if (!isOwnClause || seen.has(qualifier)) return [];
    seen.set(qualifier, table);
    const left = isLeft
      ? { start: text.tokens[start]!.start, end: text.tokens[at - 1]!.end }
      : undefined;
    joins.push({ table, left, ...equalitiesIn(on + 1, text.indexAt(site.end), text, seen) });
    end = site.end;
  }

  // The FROM must end here: a later RIGHT or FULL join could bring back rows that these dropped.
  const after = text.indexAt(end);
  const isWhole =
    where?.kind === 'no-clause'
      ? where.end === end
      : where?.kind === 'clause' &&
        text.key(after) === 'WHERE' &&
        where.start === text.tokens[after + 1]!.start;
  return isWhole ? joins : [];
}

function equalitiesIn(
  from: number,
  to: number,
  text: StatementText,
  tables: ReadonlyMap<string, number>,
): Pick<Join, 'equalities' | 'isOnlyEqualities'> {
  const columnAt = (index: number): TableColumn | undefined => {
    const table = text.key(index + 1) === '.' ? tables.get(text.text(index)) : undefined;
    const name = text.name(index + 2);
    // Without quotes, a name with capitals may be another column's.
    const isExact = text.tokens[index + 2]!.type === 'name' || name === name?.toLowerCase();
    return table !== undefined && name && isExact ? { table, name } : undefined;
  };

  const equalities: [TableColumn, TableColumn][] = [];
  let conjuncts = 0;
  for (let start = from, at = from; at <= to; at = text.next(at)) {
    if (at < to && LOOSE.has(text.key(at)!)) return { equalities: [], isOnlyEqualities: false };
    if (at < to && text.key(at) !== 'AND') continue;
    if (at - start === 7 && text.key(start + 3) === '=') {
      const [left, right] = [columnAt(start), columnAt(start + 4)];
      if (left && right) equalities.push([left, right]);
    }
    conjuncts++;
    start = at + 1;
  }
  return { equalities, isOnlyEqualities: equalities.length === conjuncts };
}
