import { groupBy } from '../../../util/lists.js';
import type { Subject } from '../../internals/persistence.js';
import type { ChangeSet } from '../checks/change-set.js';
import { Presets } from '../checks/presets.js';
import { blankHidden, look } from '../checks/sight.js';

/** Gives the new objects their presets. Returns what takes them out again. */
export async function fillPresets(
  { connection, rules }: ChangeSet,
  subjects: readonly Subject[],
): Promise<(() => void)[]> {
  const created = subjects.filter(({ mustBeInserted, entity }) => mustBeInserted && entity);
  const groups = [...groupBy(created, ({ metadata }) => metadata)];
  const presets = await connection.answer(() =>
    groups.map(([metadata]) => new Presets(rules, metadata)),
  );
  return groups.flatMap(([, group], index) =>
    presets[index]!.columns.length === 0
      ? []
      : group.flatMap(({ entity, changeMaps }) => {
          const supplied = changeMaps.flatMap(({ relation }) => relation ?? []);
          return presets[index]!.fill(entity!, supplied).undo;
        }),
  );
}

/** Takes the hidden values out of what TypeORM has read back, before it gives that to the objects. */
export async function blankReadBack(set: ChangeSet, subjects: readonly Subject[]): Promise<void> {
  const read = subjects.filter(({ entity, generatedMap }) => entity && generatedMap);
  for (const [metadata, group] of groupBy(read, (subject) => subject.metadata)) {
    const fields = set.rules
      .fields(metadata, 'VIEW')
      .filter(({ column }) =>
        group.some(({ generatedMap }) => column.getEntityValue(generatedMap!) !== undefined),
      );
    const ids = group.map(({ identifier }) => identifier ?? {});
    const requirements = fields.map(({ requirement }) => requirement);
    const sees = await look(set, metadata, metadata.primaryColumns, ids, requirements);
    group.forEach(({ generatedMap }, at) =>
      blankHidden(generatedMap!, ids[at]!, fields, sees, set.rules.catalog),
    );
  }
}

/** TypeORM sets and clears the keys of a chunk's objects before later chunks are judged. */
export function keepKeys(subjects: readonly Subject[]): () => void {
  const keys = subjects.map(({ entity, metadata }) =>
    entity
      ? metadata.primaryColumns.map((one): unknown => one.isVirtual || one.getEntityValue(entity))
      : [],
  );
  return () =>
    subjects.forEach(({ entity, metadata }, index) =>
      keys[index]!.forEach((value, at) => {
        const column = metadata.primaryColumns[at]!;
        if (!column.isVirtual && column.getEntityValue(entity!) !== value)
          column.setEntityValue(entity!, value);
      }),
    );
}
