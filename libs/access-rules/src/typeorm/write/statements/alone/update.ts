import { and, TRUE } from '../../../../sql/condition.js';
import type { ColumnMetadata } from '../../../internals/metadata.js';
import type { ChangeSet } from '../../checks/change-set.js';
import { LinkCheck } from '../../checks/link-check.js';
import type { UpdateCheck } from '../../checks/update-check.js';
import { judgeValues } from '../../checks/value-check.js';
import { isAmong, isKeptUpToDate } from '../../rows/columns.js';
import { columnsReadBy, partsOf } from '../../rows/requirement.js';
import type { RowSql, RowTest } from '../../rows/row-sql.js';
import { FROM_SQL, plainText } from '../../rows/values.js';
import { assignmentsOf } from '../assignments.js';
import { runSelecting } from '../returning.js';
import type { Amendment, Statement } from '../statement.js';
import type { Attempt } from './run-alone.js';

/** Runs the update so that it raises an error at a changed row that fails the test. */
type Insisting = (test: RowTest, amendment: Amendment & { sql: RowSql }) => ReturnType<Attempt>;

/** For an update that sets what a rule reads. Its WHERE must settle all about the old rows. */
export function updateAlone(
  set: ChangeSet,
  statement: Statement,
  { change, demands, links }: UpdateCheck,
): Attempt | undefined {
  const { metadata, assigned, movedKey } = change;
  const { among } = demands.stored;
  if (!demands.beforehand.every((one) => one.followsFrom(among))) return undefined;
  if (movedKey?.length || links.some(({ isComputed }) => isComputed)) return undefined;

  const parts = partsOf(demands.afterwards);
  if (parts.some((one) => one.isNever || one.previous.length > 0 || one.looksUp(metadata)))
    return undefined;
  const own = parts.filter(({ hasLookups }) => !hasLookups);
  const ahead = parts.filter(
    (part) =>
      part.hasLookups && (!part.followsFrom(among) || set.bearsOn(part, metadata, [change])),
  );
  const run = set.rules.catalog.dialect.setsInOrder
    ? inLastAssignment(statement, columnsReadBy([...own, ...ahead], metadata), change)
    : inReturning(statement);
  if (!run) return undefined;

  const judge = (): Promise<RowTest | undefined> =>
    judgeValues(set, ahead, {
      metadata,
      values: change.values!,
      valueOf: (row, column) => (isAmong(column, assigned) ? row.of(column) : FROM_SQL),
      changed: assigned,
    });
  return async () => {
    if (!(await LinkCheck.areCertain(links))) return undefined;
    const isJudged = ahead.length > 0 ? await judge() : () => TRUE;
    if (!isJudged) return undefined;
    const sql = statement.rowSql();
    const test: RowTest = (row) => and([row.meets(...own), isJudged(row)]);
    return run(test, { sql, condition: sql.narrowsTo(among) });
  };
}

function inReturning(statement: Statement): Insisting {
  return async (test, amendment) =>
    (await runSelecting(statement, `${amendment.sql.insist(test)} AS acl_c`, amendment)).result;
}

/**
 * Sets a column once more, to itself. The server does not promise to work from left to right in
 * every plan, so the row must also hold the given values. If it does, either order is right.
 */
function inLastAssignment(
  statement: Statement,
  read: readonly ColumnMetadata[],
  { assigned, values }: UpdateCheck['change'],
): Insisting | undefined {
  const { catalog } = statement.connection;
  const { dialect } = catalog;
  const columns = read.filter((column) => isAmong(column, assigned));
  const texts = columns.map((column) => plainText(column, values![0]!.of(column), catalog));
  if (columns.length === 0 || texts.includes(undefined) || read.some(isKeptUpToDate))
    return undefined;

  const holdsGiven: RowTest = (row) =>
    and(
      columns.map((column, at) => {
        const { sql, form } = row.column(column);
        const text = texts[at] as string | null;
        if (text === null) return `${sql} IS NULL`;
        if (form !== 'text') return row.hasKey([column], [[text]]);
        return `${dialect.exactText(sql)} = ${dialect.exactText(row.parameters.bind(text))}`;
      }),
    );
  return (test, amendment) => {
    const { name, sql } = amendment.sql.column(columns[0]!);
    const insisted = amendment.sql.insist((row) => and([holdsGiven(row), test(row)]));
    const at = assignmentsOf(statement.plan, dialect.syntax).at(-1)!.end;
    const write = (): string => `, ${name} = IF(${insisted}, ${sql}, NULL)`;
    return statement.run({ ...amendment, edits: [{ at, rank: 2, write }] });
  };
}
