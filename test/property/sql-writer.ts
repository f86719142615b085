import { JUNCTIONS } from '../reads/support/entities.js';
import type { DatabaseName } from '../support/databases.js';
import type { Dice } from './dice.js';
import { MODEL, NUMBERS, TABLES } from './model.js';

/** A piece of a FROM clause, and the number columns that it offers. */
interface From {
  sql: string;
  columns: string[];
}

/** Writes valid selects as a person might type them. Each yields one number column, `v`. */
export class SqlWriter {
  private aliases = 0;
  /** The CTEs in scope. */
  private ctes: string[] = [];

  constructor(
    private readonly dice: Dice,
    private readonly database: DatabaseName,
    private readonly schema: string,
  ) {}

  alias(): string {
    return `t${this.aliases++}`;
  }

  /** What may stand as a derived table: with CTEs, set operators and a limit. */
  query(depth: number, mayHaveCtes = true): string {
    const { dice, ctes } = this;
    // MariaDB does not always let an inner WITH see an outer one.
    const mayNest = this.database !== 'mariadb' || ctes.length === 0;
    const head = mayHaveCtes && mayNest && depth > 0 && dice.oneIn(4) ? this.with(depth - 1) : '';
    let sql = this.select(depth, []);
    if (dice.oneIn(5))
      sql += ` ${this.word(dice.pick(['UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT']))} ${this.select(depth - 1, [])}`;
    if (dice.oneIn(6))
      sql += ` ${this.word('ORDER BY')} 1 ${dice.pick(['ASC', 'DESC'])} LIMIT 3 OFFSET ${dice.below(2)}`;
    this.ctes = ctes;
    return head + sql;
  }

  select(depth: number, outer: string[], isScalar = false): string {
    const { dice } = this;
    const parts = [this.joined(depth)];
    if (dice.oneIn(6)) parts.push(this.item(depth));
    const columns = parts.flatMap((part) => part.columns);
    const where = dice.oneIn(2)
      ? `${this.gap()}${this.word('WHERE')} ${this.predicate(depth, columns, outer)}`
      : '';
    const from = `${this.word('FROM')}${this.gap()}${parts.map(({ sql }) => sql).join(', ')}${where}`;
    const [a, b] = [dice.pick(columns), dice.pick(columns)];
    const total = dice.pick(['COUNT(*)', `SUM(${a})`, `MAX(${a})`, `COUNT(DISTINCT ${a})`]);
    const select = (value: string, tail = '') =>
      `${this.word('SELECT')} ${value} AS v ${from}${tail}`;
    if (isScalar) return select(total);
    return dice.either(
      () => select(a),
      () => select(`COALESCE(${a}, 0) * 7 + COALESCE(${b}, 0)`),
      () => select(total),
      () => select(total, ` ${this.word('GROUP BY')} ${b}`),
      () =>
        select(
          b,
          ` GROUP BY ${b} ${this.word('HAVING')} COUNT(*) <= (${this.select(depth - 1, [], true)})`,
        ),
      () => select(depth > 0 ? `(${this.select(depth - 1, columns, true)})` : `DISTINCT ${a}`),
    );
  }

  predicate(depth: number, columns: string[], outer: string[] = []): string {
    const { dice } = this;
    const all = [...columns, ...outer];
    const column = dice.pick(columns);
    const not = dice.pick(['', 'NOT ']);
    const simple = () =>
      dice.either(
        () => `${column} ${dice.pick(['<>', '=', '<=', '>'])} ${dice.below(4)}`,
        () =>
          `${column} ${dice.pick(['=', '<=', '<>'])} ${dice.pick(outer.length > 0 ? outer : all)}`,
        () => `${column} IS ${not}NULL`,
        () => `${column} > 1 OR 'from post' = ') --'`,
      );
    if (depth <= 0) return simple();
    return dice.either(
      simple,
      () => `${simple()} ${this.word('OR')} ${this.predicate(depth - 1, columns, outer)}`,
      () => `${simple()} AND ${not}(${this.predicate(depth, columns, outer)})`,
      () => `${column} ${not}${this.word('IN')} (${this.select(depth - 1, all)})`,
      () => `${not}EXISTS (${this.select(depth - 1, all)})`,
      () => `${column} <= (${this.select(depth - 1, all, true)})`,
    );
  }

  private with(depth: number): string {
    const { dice } = this;
    const name = dice.oneIn(2)
      ? dice.pick(TABLES.filter((table) => !this.ctes.includes(table)))
      : this.alias();
    const isRecursive = dice.oneIn(3);
    const outer = this.ctes;
    // A plain CTE's body sees the table of its name, except in SQLite. `-` marks a name to avoid.
    if (isRecursive || this.database === 'sqlite') this.ctes = [...outer, `-${name}`];
    let body = this.select(depth, []);
    if (isRecursive) {
      const step = this.table();
      body = `SELECT ${step.columns[0]} AS v FROM ${step.sql} WHERE ${step.columns[1]} = 1 UNION SELECT ${dice.pick(step.columns)} FROM ${name} JOIN ${step.sql} ON ${dice.pick(step.columns)} = v`;
    }
    this.ctes = [...outer, name];
    return `${this.word(isRecursive ? 'WITH RECURSIVE' : 'WITH')} ${name}${dice.pick(['', ' (v)'])} AS (${body}) `;
  }

  private joined(depth: number): From {
    const { dice } = this;
    const kinds = ['JOIN', 'LEFT JOIN', 'INNER JOIN', 'LEFT OUTER JOIN', 'RIGHT JOIN'];
    if (this.database !== 'mariadb') kinds.push('FULL JOIN');
    if (dice.oneIn(8)) {
      const [a, b] = [this.table(TABLES), this.table(TABLES)];
      const kind = this.word(dice.pick(kinds));
      const sql = dice.oneIn(3)
        ? `${a.sql} NATURAL ${kind} ${b.sql}`
        : `${a.sql} ${kind} ${b.sql} USING (${dice.pick(NUMBERS)})`;
      return { sql, columns: [...a.columns, ...b.columns] };
    }
    let left = this.item(depth);
    for (let count = dice.pick(depth > 0 ? [0, 1, 1, 2] : [0, 0, 1]); count > 0; count--) {
      const right = this.item(depth);
      const columns = [...left.columns, ...right.columns];
      const kind = dice.pick([...kinds, 'CROSS JOIN']);
      let on = ` ${this.word('ON')} ${dice.pick(left.columns)} = ${dice.pick(right.columns)}`;
      if (kind !== 'FULL JOIN' && dice.oneIn(3))
        on += ` ${dice.pick(['OR', 'AND'])} ${this.predicate(depth - 1, columns)}`;
      left = {
        sql: `${left.sql}${this.gap()}${this.word(kind)} ${right.sql}${kind === 'CROSS JOIN' ? '' : on}`,
        columns,
      };
    }
    return left;
  }

  private item(depth: number): From {
    const { dice } = this;
    const ctes = this.ctes.filter(
      (name) => !name.startsWith('-') && !this.ctes.includes(`-${name}`),
    );
    if (ctes.length > 0 && dice.oneIn(2)) {
      const alias = this.alias();
      return { sql: `${dice.pick(ctes)} ${alias}`, columns: [`${alias}.v`] };
    }
    if (depth > 0 && dice.oneIn(5)) {
      const alias = this.alias();
      return { sql: `(${this.query(depth - 1)}) ${alias}`, columns: [`${alias}.v`] };
    }
    if (!dice.oneIn(10)) return this.table();
    const [a, b] = [this.table(), this.table()];
    const on = `${dice.pick(a.columns)} = ${dice.pick(b.columns)}`;
    return {
      sql: `(${a.sql} ${dice.pick(['JOIN', 'LEFT JOIN', 'RIGHT JOIN'])} ${b.sql} ON ${on})`,
      columns: [...a.columns, ...b.columns],
    };
  }

  private table(among = [...TABLES, ...Object.keys(JUNCTIONS)]): From {
    const { dice, database } = this;
    const table = dice.pick(among);
    const spellings = {
      postgres: [table, `"${table}"`, table.toUpperCase()],
      mariadb: [table, `\`${table}\``],
      sqlite: [table, `"${table.toUpperCase()}"`, `[${table}]`, `\`${table}\``],
    };
    const isShadowed = this.ctes.includes(table) || this.ctes.includes(`-${table}`);
    const name =
      (isShadowed || dice.oneIn(6) ? `${this.schema}.` : '') + dice.pick(spellings[database]);
    const alias = this.alias();
    const keys = Object.values(MODEL[table]?.links ?? {}).flatMap(({ own }) => own ?? []);
    const columns = table in JUNCTIONS ? Object.keys(JUNCTIONS[table]) : [...NUMBERS, ...keys];
    return {
      sql: `${name}${this.gap()}${dice.pick(['', 'AS '])}${alias}`,
      columns: columns.map((column) => `${alias}.${column}`),
    };
  }

  private word(keyword: string): string {
    return this.dice.oneIn(4) ? keyword.toLowerCase() : keyword;
  }

  private gap(): string {
    return this.dice.oneIn(5)
      ? this.dice.pick(['\n', '\t', '/**/', ' /* FROM tag ( */ ', " -- it's post\n"])
      : ' ';
  }
}
