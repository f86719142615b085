import type { ObjectLiteral, QueryResult } from 'typeorm';
import { type Amendment, LAST, type Statement } from './statement.js';

/** Runs a statement with a RETURNING of ours. The result's records are the caller's alone. */
export async function runSelecting(
  statement: Statement,
  selection: string,
  amendment: Amendment,
): Promise<{ readonly result: QueryResult; readonly records: ObjectLiteral[] }> {
  const { end, hasReturning } = statement.plan.scan;
  const edits = [
    ...(amendment.edits ?? []),
    // The sqlite3 driver drops the rows of a statement that starts with INSERT.
    { at: 0, rank: 0, write: () => ' ' },
    { at: end, rank: LAST, write: () => `${hasReturning ? ',' : ' RETURNING'} ${selection}` },
  ];
  const result = await statement.run({ ...amendment, edits });
  const records = result.records as ObjectLiteral[];
  result.records = hasReturning ? withoutOurColumns(records) : [];
  return { result, records };
}

function withoutOurColumns(records: readonly ObjectLiteral[]): ObjectLiteral[] {
  const names = Object.keys(records[0] ?? {}).filter((name) => !/^acl_c\d*$/.test(name));
  return records.map((record) => {
    const own: ObjectLiteral = {};
    for (const name of names) own[name] = record[name] as unknown;
    return own;
  });
}
