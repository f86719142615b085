import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { groupBy } from '../../../util/lists.js';
import type { RelationMetadata } from '../../internals/metadata.js';
import { membersOf } from '../../internals/object-graph.js';
import type { Subject } from '../../internals/persistence.js';
import type { ChangeSet } from '../checks/change-set.js';
import { look } from '../checks/sight.js';
import type { WriteRules } from '../checks/write-rules.js';
import { byValues } from '../rows/named-rows.js';
import { identify, storedValue } from '../rows/values.js';

/** Denies a save of a hidden row even if nothing would change: success would confirm its values. */
export async function requireVisible(
  set: ChangeSet,
  viewer: WriteRules,
  subjects: readonly Subject[],
): Promise<void> {
  const { connection, rules } = set;
  const { catalog } = rules;
  const stored = subjects.filter(({ databaseEntity }) => databaseEntity);
  for (const [metadata, group] of groupBy(stored, (subject) => subject.metadata)) {
    const sight = await connection.answer(() => rules.before(metadata, 'VIEW'));
    if (sight.isAlways) continue;
    const { primaryColumns: key } = metadata;
    const keys = group.map(({ databaseEntity }) =>
      key.map((one) => storedValue(one, databaseEntity!, catalog)),
    );
    const rows = await byValues(key, keys).find(set.query(metadata).select(key, 'raw').test(sight));
    const visible = rows.filter((row) => row.meets(sight) || set.isNew(row));
    if (visible.length === rows.length) continue;

    // A row that a cascade leads to may be visible through that relation alone, as an owner is.
    const seen = new Set(visible.map((row) => row.objectIdentity(key, catalog)));
    const hidden = group.filter(
      ({ databaseEntity }) => !seen.has(identify(key, databaseEntity!, catalog)),
    );
    for (const [relation, some] of groupBy(hidden, cascadeTo)) {
      if (!relation) throw new AccessDeniedError('EDIT', metadata.name);
      const via = { parent: some[0]!.parentSubject!.metadata, relation };
      const shown = await connection.answer(() => viewer.shown(via));
      const objects = some.map(({ databaseEntity }) => databaseEntity!);
      const sees = await look(set, metadata, key, objects, shown);
      if (!objects.every((object) => sees(object, shown)))
        throw new AccessDeniedError('EDIT', metadata.name);
    }
  }
}

function cascadeTo({ parentSubject, entity }: Subject): RelationMetadata | undefined {
  return parentSubject?.metadata.relations.find((relation) =>
    membersOf(parentSubject.entity!, relation).includes(entity!),
  );
}
