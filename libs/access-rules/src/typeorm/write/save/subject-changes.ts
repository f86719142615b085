import type { EntityMetadata } from 'typeorm';
import { groupBy, identityOf } from '../../../util/lists.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { type ColumnMetadata, endsOf } from '../../internals/metadata.js';
import type { Subject } from '../../internals/persistence.js';
import type { Change, Linking, Removal, Update } from '../checks/change.js';
import type { WriteRules } from '../checks/write-rules.js';
import { distinct, isAmong, referencedBy } from '../rows/columns.js';
import { byValues, type NamedRows } from '../rows/named-rows.js';
import { storedValue, type Values, valuesIn } from '../rows/values.js';
import type { SetClause } from '../statements/statement-values.js';
import { columnsOf, valuesOf } from './foreseen-values.js';

/** What the SQL among a subject's values sets, if it has any. */
export type SqlReader = (subject: Subject) => SetClause | undefined;

/** TypeORM's subjects as a list of changes, with all of a table's rows of one kind in one entry. */
export function changesOf(
  subjects: readonly Subject[],
  rules: WriteRules,
  sqlOf: SqlReader,
): Change[] {
  const { catalog } = rules;
  return [...groupBy(subjects, ({ metadata }) => metadata)].flatMap(
    ([metadata, group]): Change[] => {
      if (metadata.isJunction) return linkingsOf(metadata, group, catalog);
      const inserted = group.filter(({ mustBeInserted }) => mustBeInserted);
      const updated = group.filter((subject) => subject.mustBeUpdated && !subject.mustBeInserted);
      const values = inserted.map((subject) => valuesOf(subject, catalog));
      return [
        ...(values.length > 0
          ? [{ kind: 'insert', metadata, assigned: metadata.columns, values } as const]
          : []),
        ...updatesOf(metadata, updated, rules, sqlOf),
        ...removalsOf(group, catalog),
      ];
    },
  );
}

export function removalsOf(subjects: readonly Subject[], catalog: Catalog): Removal[] {
  const removed = subjects.filter(
    (one) =>
      !one.metadata.isJunction &&
      (one.mustBeRemoved || one.mustBeSoftRemoved || one.mustBeRecovered),
  );
  return [...groupBy(removed, ({ metadata }) => metadata)].map(([metadata, group]) => ({
    kind: 'delete',
    metadata,
    rows: rowsOf(metadata, group, catalog),
    passesOver: 'none',
    needsSight: false,
  }));
}

function updatesOf(
  metadata: EntityMetadata,
  subjects: readonly Subject[],
  rules: WriteRules,
  sqlOf: SqlReader,
): Update[] {
  if (subjects.length === 0) return [];
  const { catalog } = rules;
  const hidable = rules.fields(metadata, 'VIEW').map(({ column }) => column);
  const entries = subjects.map((subject) => {
    const sql = sqlOf(subject);
    const values = valuesOf(subject, catalog, sql?.columns);
    const named = subject.changeMaps.flatMap(columnsOf);
    const assigned = [...named.filter(({ isUpdate }) => isUpdate), ...(sql?.columns ?? [])];
    const isMoved = (column: ColumnMetadata): boolean =>
      identityOf([values.of(column)]) !==
      identityOf([storedValue(column, subject.identifier!, catalog)]);
    const movedKey = metadata.primaryColumns.filter(
      (column) => isAmong(column, assigned) && isMoved(column),
    );
    return { subject, values, assigned, movedKey, derived: sql?.derived ?? [] };
  });
  // Rows are judged apart only where it matters what exactly each of them sets.
  const groups = groupBy(entries, ({ assigned, movedKey, derived, values }) =>
    identityOf([
      ...hidable.map((column) => `${isAmong(column, assigned)} ${isAmong(column, derived)}`),
      ...movedKey.flatMap((column) => [column.databaseName, values.of(column)]),
    ]),
  );
  return [...groups.values()].map((group) => ({
    kind: 'update',
    metadata,
    assigned: distinct(group.flatMap(({ assigned }) => assigned)),
    values: group.map(({ values }) => values),
    movedKey: group[0]!.movedKey,
    derived: group[0]!.derived,
    rows: rowsOf(
      metadata,
      group.map(({ subject }) => subject),
      catalog,
    ),
    passesOver: 'none',
    needsSight: true,
  }));
}

function linkingsOf(
  metadata: EntityMetadata,
  subjects: readonly Subject[],
  catalog: Catalog,
): Linking[] {
  const [owning, other] = endsOf(metadata);
  const added = subjects
    .filter(({ mustBeInserted }) => mustBeInserted)
    .map((one) => valuesOf(one, catalog));
  // The links of a row that is removed go with it.
  const removed = subjects
    .filter(({ mustBeRemoved, parentSubject }) => mustBeRemoved && !parentSubject?.mustBeRemoved)
    .map(({ identifier }) => valuesIn(() => identifier!, catalog));
  if (added.length + removed.length === 0) return [];
  const keysOf = (end: readonly ColumnMetadata[], rows: readonly Values[]): unknown[][] =>
    rows.map((row) => end.map((column) => row.of(column)));
  const ends = { owners: keysOf(owning, added), targets: keysOf(other, added) };
  const owners = byValues(referencedBy(owning), [...ends.owners, ...keysOf(owning, removed)]);
  return [{ kind: 'link', metadata, owners, added: ends }];
}

/** Their count is left open if TypeORM may take a key for more rows than we do. */
function rowsOf(
  metadata: EntityMetadata,
  subjects: readonly Subject[],
  catalog: Catalog,
): NamedRows {
  const { primaryColumns } = metadata;
  const identifiers = subjects.map(({ identifier }) => identifier).filter((id) => !!id);
  const keys = identifiers.map((id) =>
    primaryColumns.map((column) => storedValue(column, id, catalog)),
  );
  const isLoose = identifiers.some((id, index) =>
    primaryColumns.some((column, at) => {
      const strict = keys[index]![at];
      return (
        typeof strict === 'symbol' ||
        (typeof strict === 'string' && typeof column.getEntityValue(id, true) === 'number')
      );
    }),
  );
  const { count, find } = byValues(primaryColumns, keys);
  return { count: isLoose ? undefined : count, find };
}
