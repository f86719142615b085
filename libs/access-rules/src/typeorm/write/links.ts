import type { ObjectLiteral } from 'typeorm';
import { AccessDeniedError } from '../../errors/access-denied.error.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { DriverError } from '../../sql/dialects/write/write-dialect.js';
import { type ColumnMetadata, type RelationMetadata, rootOf } from '../internals/metadata.js';
import { TRUE } from '../../sql/condition.js';
import { columnId } from '../conditions/sql/lookups.js';
import type { Key, Ledger, Targets } from './ledger.js';
import { batchesOf, type RowQuery, type StoredRow, storedValue } from './row-query.js';
import { referencedBy } from './table.js';
import type { WriteContext } from './write-context.js';

/** What a statement puts into one relation's columns. */
export interface Proposal {
  readonly relation: RelationMetadata;
  /** The relation's columns that are written, as the statement's own entity has them. */
  readonly columns: readonly ColumnMetadata[];
  /** Absent where SQL decides. */
  readonly values?: readonly unknown[][];
}

/**
 * The proposals for those relations whose targets the user cannot all view. Without `rows`, or
 * where `isComputed` says so of a column in one, the values come from SQL.
 */
export async function limitedLinks(
  context: WriteContext,
  { table }: Ledger,
  written: readonly ColumnMetadata[],
  rows: readonly ObjectLiteral[] | undefined,
  isComputed: (value: unknown, column: ColumnMetadata) => boolean,
): Promise<Proposal[]> {
  const proposals: Proposal[] = [];
  for (const relation of table.links) {
    const columns = relation.joinColumns.flatMap(({ databaseName }) => {
      const own = written.find((column) => column.databaseName === databaseName);
      return own ? [own] : [];
    });
    if (columns.length === 0) continue;
    const isKnown = rows?.every(
      (row) => !columns.some((column) => isComputed(column.getEntityValue(row), column)),
    );
    const values = isKnown
      ? rows!.map((row) => columns.map((column) => storedValue(column, row, context.catalog)))
      : undefined;
    if (values && batchesOf(values).length === 0) continue;

    const { condition, reads } = await context.query(relation.inverseEntityMetadata, (query) => ({
      condition: query.isLinkable(),
      reads: query.reads,
    }));
    if (condition === TRUE) continue;
    if (
      !values &&
      (reads.has('*') || columns.some((column) => reads.has(columnId(table.metadata, column))))
    ) {
      throw new AccessRuleError(
        `${table.metadata.name}.${relation.propertyPath} cannot be set from SQL, since the link ` +
          'itself could make a hidden row visible. Pass a value.',
      );
    }
    proposals.push({ relation, columns, values });
  }
  return proposals;
}

/**
 * Notes which of the proposed targets the user can view. This comes before the write, because a
 * rule may show a row to whoever links to it. Returns the relations with a target that is not.
 */
export async function noteTargets(
  context: WriteContext,
  ledger: Ledger,
  proposals: readonly Proposal[],
): Promise<RelationMetadata[]> {
  const doubtful: RelationMetadata[] = [];
  for (const { relation, columns, values } of proposals) {
    const targets: Targets = ledger.targets.get(relation) ?? {
      visible: new Set(),
      isComputed: false,
    };
    ledger.targets.set(relation, targets);
    if (!values) {
      targets.isComputed = true;
      continue;
    }
    const key = referencedBy(relation.joinColumns);
    const part = columns.map(
      ({ databaseName }) =>
        key[relation.joinColumns.findIndex((column) => column.databaseName === databaseName)]!,
    );
    const visible = await linkableRows(context, key, part, values);
    for (const row of visible) targets.visible.add(row.identity(key));
    if (visible.length < batchesOf(values).flat().length) doubtful.push(relation);
  }
  return doubtful;
}

/** The rows with these values in `columns` that the user can view, or has just made. */
export async function linkableRows(
  context: WriteContext,
  key: readonly ColumnMetadata[],
  columns: readonly ColumnMetadata[],
  values: readonly unknown[][],
): Promise<StoredRow[]> {
  const target = rootOf(key[0]!.entityMetadata);
  const ledger = await context.ledger(target);
  const describe = (query: RowQuery): unknown =>
    query.select(key).flag('visible', query.isLinkable());
  const rows = await context.lookUp(
    target,
    columns,
    values,
    describe,
    context.catalog.dialect.lookupLock,
  );
  return rows.filter((row) => row.holds('visible') || ledger.isCreated(row));
}

/** A foreign key whose target is not yet known to be allowed. */
interface OpenLink {
  readonly key: Key;
  readonly isNew: boolean;
}

/** Throws if a row now points at a target that it did not before, and that the user cannot view. */
export async function verifyTargets(
  context: WriteContext,
  ledger: Ledger,
  rows: readonly { readonly before?: StoredRow; readonly after: StoredRow }[],
): Promise<void> {
  for (const [relation, { visible, isComputed }] of ledger.targets) {
    const { joinColumns, inverseEntityMetadata: target } = relation;
    const open = new Map<string, OpenLink>();
    for (const { before, after } of rows) {
      const [key, identity] = [after.texts(joinColumns), after.identity(joinColumns)];
      if (key.includes(null) || visible.has(identity) || before?.identity(joinColumns) === identity)
        continue;
      open.set(identity, { key, isNew: !before });
    }
    if (open.size === 0) continue;

    const key = referencedBy(joinColumns);
    const targets = await context.ledger(target);
    const lookUp = async (entries: readonly OpenLink[]): Promise<StoredRow[]> =>
      context.query(target, (query) => {
        query.forRows(entries.length);
        query.select([...target.primaryColumns, ...key]).flag('visible', query.isLinkable());
        const isTarget = query.hasKey(
          key,
          entries.map((entry) => entry.key),
        );
        return query.run(context.runner, isTarget, context.catalog.dialect.lookupLock);
      });
    const isAllowed = (row: StoredRow): boolean =>
      visible.has(row.identity(key)) ||
      targets.isCreated(row) ||
      (isComputed && row.holds('visible'));

    for (const row of (await lookUp([...open.values()])).filter(isAllowed))
      open.delete(row.identity(key));
    // Under a collation that ignores case, a key need not be spelt as its target's is.
    for (const entry of open.values()) {
      if ((await lookUp([entry])).some(isAllowed)) continue;
      throw new AccessDeniedError(entry.isNew ? 'CREATE' : 'EDIT', ledger.table.metadata.name);
    }
  }
}

/** A missing target must look like a hidden one, or the difference would tell which ids exist. */
export function disguise(
  error: unknown,
  context: WriteContext,
  denial: AccessDeniedError | undefined,
): unknown {
  const isMissing = context.catalog.dialect.isForeignKeyViolation(driverErrorOf(error));
  return denial && isMissing ? denial : error;
}

export function driverErrorOf(error: unknown): DriverError {
  return (error as { driverError?: DriverError } | undefined)?.driverError ?? {};
}
