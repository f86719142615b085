import { AccessDenied } from 'nestjs-access-rules';
import type { EntityManager, EntityMetadata } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { Chance } from './drawn/chance.js';
import {
  Defaulted,
  Fixed,
  Org,
  OrgFirst,
  PARTS,
  SHARING,
  TARGETS,
  Tariff,
  TwoTariffs,
  Veiled,
} from './support/sharing.js';
import { is, outcomeOf, useStage } from './support/stage.js';
import { literal, type Row } from './support/tables.js';

const ROUNDS = Number(process.env.WRITE_CASES ?? 480) / 12;
const SEED = process.env.WRITE_SEED ?? '1';
const SEES_ALL = { id: 2 };

const namesOf = ({ columns }: EntityMetadata) => columns.map(({ databaseName }) => databaseName);

function drawRows(chance: Chance, metadata: EntityMetadata): Row[] {
  const parts = () =>
    namesOf(metadata).map((name) => [name, chance.pick([...PARTS, ...PARTS, null])]);
  return [1, 2].map((id) => ({ ...Object.fromEntries(parts()), id, step: 0 }));
}

/** With `isSimple`, it names one link or column and no null, so it cannot contradict itself. */
function drawObject(chance: Chance, metadata: EntityMetadata, id: number, isSimple: boolean): Row {
  const orNull = (value: unknown) => (!isSimple && chance.oneIn(4) ? null : value);
  const columns = metadata.columns
    .filter(({ isVirtual, relationMetadata }) => relationMetadata && !isVirtual)
    .map(({ propertyName }) => [propertyName, orNull(chance.pick(PARTS))]);
  const links = metadata.relations.map(({ propertyName, joinColumns }) => {
    const key = joinColumns.map((one) => [one.referencedColumn!.propertyName, chance.pick(PARTS)]);
    return [propertyName, orNull(Object.fromEntries(key))];
  });
  const all = [...columns, ...links];
  return {
    id,
    step: 1,
    ...Object.fromEntries(isSimple ? [chance.pick(all)] : chance.some(all, 2)),
  };
}

function drawWrite(chance: Chance, metadata: EntityMetadata, isSimple = false) {
  const method = chance.pick(['insert', 'update', 'upsert', 'upsert', 'save', 'save', 'save']);
  const ids = method === 'insert' ? [3] : chance.pick([[1], [1, 2], [1, 2], [1, 3]]);
  const objects = ids.map((id) => drawObject(chance, metadata, id, isSimple));
  const run = async (manager: EntityManager) => {
    const [{ target }, given] = [metadata, structuredClone(objects)];
    if (method === 'update') return manager.update(target, 1, given[0]);
    if (method === 'upsert') return manager.upsert(target, given, ['id']);
    return manager[method as 'save'](target, given);
  };
  return { method, objects, run };
}

/** The links of a row that point at a hidden one, each with its key. */
function hiddenLinksOf({ relations }: EntityMetadata, row: Row = {}): string[] {
  return relations.flatMap(({ propertyName, joinColumns, inverseEntityMetadata }) => {
    const target = TARGETS[inverseEntityMetadata.tableName].find((one) =>
      joinColumns.every(
        (part) => one[part.referencedColumn!.databaseName] === row[part.databaseName],
      ),
    );
    return target?.secret ? [`${propertyName} ${JSON.stringify(target)}`] : [];
  });
}

describe.each(DATABASES)('on %s, where links share a column', (name) => {
  const stage = useStage(name, {
    entities: [Org, Tariff, ...SHARING],
    rules: [
      rule({ entityClass: [Org, Tariff] }, (criteria) => {
        criteria.andExpression(is('secret', false));
        if (criteria.user === SEES_ALL) criteria.orExpression(is('secret', true));
      }),
      rule({ entityClass: [Veiled, Defaulted], permission: 'VIEW' }, (criteria) => {
        if (criteria.user !== SEES_ALL) criteria.restrictField('tenant', new AccessDenied());
      }),
    ],
    rows: TARGETS,
  });

  /** Runs `work` on these rows, and gives its outcome and the rows afterwards. */
  async function on(metadata: EntityMetadata, rows: Row[], work: () => Promise<unknown>) {
    const { dataSource } = stage;
    const [table, ...columns] = [metadata.tableName, ...namesOf(metadata)].map((one) =>
      dataSource.driver.escape(one),
    );
    const values = rows.map((row) => `(${namesOf(metadata).map((one) => literal(row[one]))})`);
    await dataSource.query(`DELETE FROM ${table}`);
    await dataSource.query(`INSERT INTO ${table} (${columns}) VALUES ${values}`);
    const outcome = await outcomeOf(work());
    const left: Row[] = await dataSource.query(`SELECT * FROM ${table} ORDER BY id`);
    return { outcome, rows: left.map((row) => ({ ...row })) };
  }

  describe.each(SHARING)('in %p', (entity) => {
    const start = () => ({
      chance: new Chance(`${SEED} ${name} ${entity.name}`),
      metadata: stage.dataSource.getMetadata(entity),
    });

    test('no drawn write links to a hidden row, and one that fails changes nothing', async () => {
      const { chance, metadata } = start();
      const outcomes = new Set<string>();
      for (let round = 0; round < 2 * ROUNDS; round++) {
        const [stored, write] = [drawRows(chance, metadata), drawWrite(chance, metadata)];
        const { outcome, rows } = await on(metadata, stored, () => stage.as(write.run));
        const made = rows.flatMap((row, at) =>
          hiddenLinksOf(metadata, row).filter(
            (link) => !hiddenLinksOf(metadata, stored[at]).includes(link),
          ),
        );
        expect({ stored, write, made }).toEqual({ stored, write, made: [] });
        if (outcome !== 'done') expect({ write, rows }).toEqual({ write, rows: stored });
        outcomes.add(outcome);
      }
      expect([...outcomes]).toEqual(expect.arrayContaining(['done', 'denied']));
    });

    test('a drawn write equals the plain one for a user who sees all', async () => {
      const { chance, metadata } = start();
      for (let round = 0; round < ROUNDS; round++) {
        const [stored, write] = [drawRows(chance, metadata), drawWrite(chance, metadata, true)];
        const plain = await on(metadata, stored, () => write.run(stage.dataSource.manager));
        if (plain.outcome !== 'done') continue;
        const checked = await on(metadata, stored, () => stage.as(write.run, SEES_ALL));
        expect({ stored, write, ...checked }).toEqual({ stored, write, ...plain });
      }
    });

    test.each(entity === Fixed ? ['save'] : ['save', 'upsert'])(
      'a load and then %s keeps each whole link',
      async (method) => {
        const { chance, metadata } = start();
        const relations = Object.fromEntries(
          metadata.relations.map((one) => [one.propertyName, true]),
        );
        const write = async (manager: EntityManager) => {
          const loaded = await manager.find<any>(entity, { relations });
          for (const object of loaded) object.step = 1;
          await (method === 'save'
            ? manager.save(entity, loaded)
            : manager.upsert(entity, loaded, ['id']));
        };
        for (let round = 0; round < ROUNDS / 2; round++) {
          const stored = drawRows(chance, metadata);
          if (stored.some((row) => Object.values(row).includes(null))) continue;
          expect(await on(metadata, stored, () => stage.as(write))).toEqual({
            outcome: 'done',
            rows: stored.map((row) => ({ ...row, step: 1 })),
          });
        }
      },
    );
  });

  test('one save judges each row by the link through which it sets that column', async () => {
    await stage.reset({ org_first: [1, 2].map((id) => ({ id, tenant: 1, tariffId: 1 })) });
    const save = (id: number) => (manager: EntityManager) =>
      manager.save(OrgFirst, [
        { id: 1, org: { id } },
        { id: 2, tariff: { tenant: 1, id: 2 } },
      ]);
    await stage.denied(save(3));
    await stage.as(save(2));
    expect(await stage.column('org_first', 'tenant')).toEqual([2, 1]);
  });

  test('a change of one link does not read all that the other could point at', async () => {
    const more = Array.from({ length: 50 }, (_, at) => ({ tenant: 1, id: 10 + at, secret: false }));
    await stage.reset({
      tariff: [...TARGETS.tariff, ...more],
      two_tariffs: [{ id: 1, tenant: 1, tariffId: 1, nextId: 2 }],
    });
    const counts: number[] = [];
    stage.subscribe({
      afterQuery: ({ rawResults }) =>
        void counts.push((rawResults?.rows ?? rawResults)?.length ?? 0),
    });
    await stage.as((manager) => manager.update(TwoTariffs, 1, { tariff: { tenant: 1, id: 3 } }));
    if (name !== 'sqlite') expect(Math.max(...counts)).toBe(1);
    expect(await stage.rows('two_tariffs')).toMatchObject([{ tariffId: 3, nextId: 2 }]);
  });
});
