import type { DataSource, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Name } from '../../../sql/scanner/scan-result.js';
import type { Syntax } from '../../../sql/scanner/syntax.js';
import { PendingRules } from '../../conditions/pending-rules.js';
import { dialectOf } from '../../internals/dialect-of.js';
import { sendChecked } from '../../internals/unfiltered.js';

/** Another process may change a view, so an answer is not kept for long. */
const KEPT_FOR_MS = 60_000;
const MAX_KEPT = 10_000;

type LookUp = (name: Name, schema: Name | undefined) => [sql: string, values: unknown[]];

/** Each selects a view's SQL as `text`, and nothing for any other name or for the system's own. */
const LOOK_UPS: Record<Syntax, LookUp> = {
  postgres: (name, schema) => [
    `SELECT pg_catalog.pg_get_viewdef(oid) AS text FROM pg_catalog.pg_class
     WHERE oid = pg_catalog.to_regclass($1) AND relkind IN ('v', 'm') AND oid >= 16384`,
    [[schema, name].flatMap((part) => (part ? postgresName(part) : [])).join('.')],
  ],
  mysql: (name, schema) => [
    `SELECT VIEW_DEFINITION AS text FROM information_schema.VIEWS
     WHERE TABLE_SCHEMA = ${schema ? '?' : 'DATABASE()'} AND TABLE_NAME = ?
     AND TABLE_SCHEMA NOT IN ('mysql', 'sys')`,
    schema ? [schema.value, name.value] : [name.value],
  ],
  sqlite: (name, schema) => {
    const places = schema ? [`"${schema.value.replaceAll('"', '""')}"`] : ['temp', 'main'];
    const select = (place: string): string =>
      `SELECT sql AS text FROM ${place}.sqlite_master WHERE type = 'view' AND name = ? COLLATE NOCASE`;
    return [places.map(select).join(' UNION ALL '), places.map(() => name.value)];
  },
};

function postgresName({ value, isQuoted }: Name): string {
  return isQuoted ? `"${value.replaceAll('"', '""')}"` : value;
}

interface Entry {
  readonly askedAt: number;
  readonly settled: Promise<unknown>;
  outcome?: { readonly text: string | undefined } | { readonly error: unknown };
}

/** Asks the database which of the names that no entity's table accounts for are views. */
export class ViewDefinitions {
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly dataSource: DataSource) {}

  forget(): void {
    this.entries.clear();
  }

  /**
   * A view's SQL, which is empty if the database does not show it. Undefined if the name is no
   * view. Throws `PendingRules` until the database has answered.
   */
  of(name: Name, schema: Name | undefined, runner: QueryRunner | undefined): string | undefined {
    const statement = LOOK_UPS[dialectOf(this.dataSource).syntax](name, schema);
    const key = JSON.stringify([schema?.value, statement[1]]);
    let entry = this.entries.get(key);
    if (!entry || (entry.outcome && Date.now() - entry.askedAt > KEPT_FOR_MS)) {
      if (this.entries.size >= MAX_KEPT) this.forget();
      this.entries.set(key, (entry = this.start(statement, runner)));
    }
    const { outcome } = entry;
    if (!outcome) throw new PendingRules(name.value, entry.settled);
    if ('text' in outcome) return outcome.text;
    this.entries.delete(key);
    throw outcome.error;
  }

  private start(statement: ReturnType<LookUp>, runner: QueryRunner | undefined): Entry {
    const entry: Entry = {
      askedAt: 0,
      settled: this.select(statement, runner).then(
        ([row]) =>
          Object.assign(entry, {
            askedAt: Date.now(),
            outcome: { text: row && String(row.text ?? '') },
          }),
        (error: unknown) => Object.assign(entry, { askedAt: Date.now(), outcome: { error } }),
      ),
    };
    return entry;
  }

  private async select(
    [sql, values]: ReturnType<LookUp>,
    given: QueryRunner | undefined,
  ): Promise<ObjectLiteral[]> {
    const runner = given ?? this.dataSource.createQueryRunner();
    try {
      return await sendChecked<ObjectLiteral[]>(runner, sql, values);
    } finally {
      if (!given) await runner.release();
    }
  }
}
