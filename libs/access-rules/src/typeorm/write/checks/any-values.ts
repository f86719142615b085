import type { EntityMetadata } from 'typeorm';
import { byKeys } from '../rows/named-rows.js';
import { storedColumnsOf } from '../rows/columns.js';
import type { Check } from './change.js';
import type { ChangeSet } from './change-set.js';
import { InsertCheck } from './insert-check.js';
import { UpdateCheck } from './update-check.js';

/** The check of a change that sets every column. Once it can be made, so can that of any other. */
export function askAboutAnyValues(
  set: ChangeSet,
  metadata: EntityMetadata,
  kind: 'insert' | 'update',
): Check {
  const assigned = storedColumnsOf(metadata);
  if (kind === 'insert') return new InsertCheck(set, { kind, metadata, assigned });
  const rows = byKeys(metadata.primaryColumns, []);
  const naming = { rows, passesOver: 'none', needsSight: true, mayKeep: true } as const;
  return new UpdateCheck(set, { kind, metadata, assigned, ...naming });
}
