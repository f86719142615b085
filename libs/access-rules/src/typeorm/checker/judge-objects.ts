import type { EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { chunks, identityOf } from '../../util/lists.js';
import { rootOf } from '../internals/metadata.js';
import { Parameters } from '../conditions/parameters.js';
import { mapSettled, whenSettled } from '../conditions/pending-rules.js';
import type { Protection } from '../conditions/protection.js';
import { selectRows } from '../conditions/select-rows.js';
import { storedKeyOf } from '../conditions/stored-key.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { isRoundedInLists } from '../conditions/sql/column-kind.js';
import { and, asFlag, or } from '../../sql/condition.js';
import { type Question, subjectOf } from './questions.js';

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

interface Table extends Place {
  readonly questions: readonly Question[];
  readonly rows: Map<string, Asked>;
}

/**
 * For each object, the answers to the questions about its table, by their names. Of an object whose
 * row is not stored nothing holds. `questionsFor` may throw `PendingRules`.
 */
export async function judgeObjects(
  protection: Protection,
  objects: readonly { readonly object: ObjectLiteral; readonly place: Place }[],
  questionsFor: (root: EntityMetadata) => readonly Question[],
): Promise<Record<string, boolean>[]> {
  const tables = new Map<EntityMetadata, Table>();
  const answers: Record<string, boolean>[] = [];
  for (const { object, place } of objects) {
    const key = storedKeyOf(object, place.metadata, place.catalog);
    const metadata = rootOf(place.metadata);
    if (!tables.has(metadata)) {
      const questions = await whenSettled(() => questionsFor(metadata));
      tables.set(metadata, { ...place, metadata, questions, rows: new Map() });
    }
    const { rows, questions } = tables.get(metadata)!;
    const answer = Object.fromEntries(questions.map(({ name }) => [name, false]));
    answers.push(answer);
    if (!key || questions.length === 0) continue;
    const id = identityOf(key);
    if (!rows.has(id)) rows.set(id, { key, answers: [] });
    rows.get(id)!.answers.push(answer);
  }

  for (const table of tables.values()) {
    for (const batch of chunks([...table.rows.values()], ROWS_PER_QUERY)) {
      await judgeRows(protection, table, batch);
    }
  }
  return answers;
}

async function judgeRows(
  protection: Protection,
  { catalog, metadata, runner, questions }: Table,
  rows: readonly Asked[],
): Promise<void> {
  const qualifier = catalog.escape('judged');
  const parameters = new Parameters();
  const firstLike = questions.map((one) =>
    questions.find(({ permission, part }) => permission === one.permission && part === one.part)!,
  );
  const distinct = [...new Set(firstLike)];
  const conditions = await whenSettled(() =>
    mapSettled(distinct, ({ permission, part }) => {
      const options = { rows: rows.length, part };
      return protection.compile(
        catalog,
        subjectOf(metadata, permission),
        qualifier,
        options,
        parameters,
      );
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
    columns.length > 1 || isRoundedInLists(metadata.primaryColumns[0]!, catalog.dataSource)
      ? or(isRow)
      : catalog.dialect.inList(
          columns[0]!,
          rows.map(({ key }) => key[0]),
          false,
          parameters.bind,
        );
  const sql =
    `SELECT CASE ${isRow.map((condition, index) => `WHEN ${condition} THEN ${index}`).join(' ')} END AS asked, ` +
    conditions.map(({ sql }, index) => `${asFlag(sql)} AS p${index}`).join(', ') +
    ` FROM ${catalog.table(metadata)} ${qualifier} WHERE ${isAny}`;

  const records = await selectRows(catalog.dataSource, sql, parameters, runner);
  for (const record of records) {
    for (const answer of rows[Number(record.asked)]!.answers) {
      questions.forEach(({ name }, index) => {
        answer[name] = Number(record[`p${distinct.indexOf(firstLike[index]!)}`]) === 1;
      });
    }
  }
}
