import type { EntityMetadata } from 'typeorm';
import { type ColumnMetadata, familyOf, rootOf } from '../internals/metadata.js';
import type { Syntax } from '../../sql/scanner/syntax.js';
import { nameOf } from '../../sql/scanner/token.js';
import { tokenize } from '../../sql/scanner/tokenizer.js';
import type { Plan } from '../read/walker/plan.js';
import { distinct } from './table.js';

const assignedNames = new WeakMap<Plan, ReadonlySet<string>>();

/** The columns that an UPDATE sets. They are read from the SQL, which a raw value can add to. */
export function assignedColumns(
  plan: Plan,
  metadata: EntityMetadata,
  syntax: Syntax,
): ColumnMetadata[] {
  let names = assignedNames.get(plan);
  if (!names) assignedNames.set(plan, (names = readNames(plan, syntax)));
  // The entity's own come last and win, as they are the ones that can read its values.
  const all = [...familyOf(rootOf(metadata)), metadata].flatMap(({ columns }) => columns);
  return distinct(all.filter(({ databaseName }) => names.has(databaseName.toLowerCase())));
}

function readNames({ sql, scan }: Plan, syntax: Syntax): Set<string> {
  const { site, end } = scan.tables.find(({ role }) => role === 'target')!;
  const until = site!.kind === 'clause' ? site!.start : site!.end;
  const assignments = sql.slice(end, until);
  const { tokens } = tokenize(assignments, syntax);
  const names = new Set<string>();
  let isLeftSide = true;
  for (let index = 1; index < tokens.length; index++) {
    const token = tokens[index]!;
    if (token.key === '=' || token.key === ',') isLeftSide = token.key === ',';
    else if (!isLeftSide) index = Math.max(index, token.close);
    else if (['word', 'name', 'string'].includes(token.type))
      names.add(nameOf(assignments, token).toLowerCase());
  }
  return names;
}
