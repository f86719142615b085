import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { rootOf } from '../internals/metadata.js';
import { Parameters } from '../conditions/parameters.js';
import { mapSettled, whenSettled } from '../conditions/pending-rules.js';
import type { Protection } from '../conditions/protection.js';
import { selectRows } from '../conditions/select-rows.js';
import { storedKeyOf } from '../conditions/stored-key.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { and, or } from '../../sql/condition.js';
import { chunks, identityOf } from '../internals/lists.js';

const ROWS_PER_QUERY = 1_000;

/** Where an entity's rows are. */
export interface Place {
  readonly catalog: Catalog;
  readonly metadata: EntityMetadata;
  readonly runner?: QueryRunner;
}

/** A stored row, and the answers of all the objects that stand for it. */
interface Asked {
  readonly key: unknown[];
  readonly answers: Record<string, boolean>[];
}

/** An object whose row is not stored is granted nothing. */
export async function judgeObjects<P extends string>(
  protection: Protection,
  permissions: readonly P[],
  objects: readonly { readonly object: ObjectLiteral; readonly place: Place }[],
): Promise<Record<P, boolean>[]> {
  const tables = new Map<EntityMetadata, { place: Place; rows: Map<string, Asked> }>();
  const answers = objects.map(({ object, place }) => {
    const answer = Object.fromEntries(permissions.map((permission) => [permission, false]));
    const key = storedKeyOf(object, place.metadata, place.catalog);
    if (!key) return answer;
    const metadata = rootOf(place.metadata);
    if (!tables.has(metadata))
      tables.set(metadata, { place: { ...place, metadata }, rows: new Map() });
    const { rows } = tables.get(metadata)!;
    const id = identityOf(key);
    if (!rows.has(id)) rows.set(id, { key, answers: [] });
    rows.get(id)!.answers.push(answer);
    return answer;
  });

  for (const { place, rows } of permissions.length > 0 ? tables.values() : []) {
    for (const batch of chunks([...rows.values()], ROWS_PER_QUERY)) {
      await judgeRows(protection, permissions, place, batch);
    }
  }
  return answers as Record<P, boolean>[];
}

async function judgeRows(
  protection: Protection,
  permissions: readonly string[],
  { catalog, metadata, runner }: Place,
  rows: readonly Asked[],
): Promise<void> {
  const qualifier = catalog.escape('judged');
  const parameters = new Parameters();
  const conditions = await whenSettled(() =>
    mapSettled(permissions, (permission) => {
      const subject = { metadata, alias: metadata.name, permission, isRoot: true };
      return protection.compile(catalog, subject, qualifier, { rows: rows.length }, parameters);
    }),
  );

  // The database says which row is which, as only it knows when two keys are equal.
  const columns = metadata.primaryColumns.map(
    ({ databaseName }) => `${qualifier}.${catalog.escape(databaseName)}`,
  );
  const isRow = rows.map(({ key }) =>
    and(columns.map((sql, index) => `${sql} = ${parameters.bind(key[index])}`)),
  );
  const isAny =
    columns.length > 1
      ? or(isRow)
      : catalog.dialect.inList(
          columns[0]!,
          rows.map(({ key }) => key[0]),
          false,
          parameters.bind,
        );
  const sql =
    `SELECT CASE ${isRow.map((condition, index) => `WHEN ${condition} THEN ${index}`).join(' ')} END AS asked, ` +
    conditions
      .map(({ sql }, index) => `CASE WHEN ${sql} THEN 1 ELSE 0 END AS p${index}`)
      .join(', ') +
    ` FROM ${catalog.table(metadata)} ${qualifier} WHERE ${isAny}`;

  const records = await selectRows(catalog.dataSource, sql, parameters, runner);
  for (const record of records) {
    for (const answer of rows[Number(record.asked)]!.answers) {
      permissions.forEach(
        (permission, index) => (answer[permission] = Number(record[`p${index}`]) === 1),
      );
    }
  }
}
