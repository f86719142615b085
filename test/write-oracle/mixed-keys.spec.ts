import { AccessDenied } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { Chance } from './drawn/chance.js';
import { is, outcomeOf, useStage } from './support/stage.js';

// An upsert keeps what is hidden, so a composite link can end up part stored and part given.

const KEY = [
  { name: 'tenant', referencedColumnName: 'tenant' },
  { name: 'tariffId', referencedColumnName: 'id' },
];

@Entity()
class Org {
  @PrimaryColumn() id!: number;
  @Column() secret!: boolean;
}

@Entity()
class Tariff {
  @PrimaryColumn() tenant!: number;
  @PrimaryColumn() id!: number;
  @Column() secret!: boolean;
}

/** Its `tenant` is a hidden field. */
@Entity()
class Veiled {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) step!: number;
  @Column({ type: 'int', nullable: true }) tenant!: number | null;
  @Column({ type: 'int', nullable: true }) tariffId!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(KEY) tariff!: Tariff | null;
}

/** The same, but a NULL is loaded as tenant 1. */
@Entity()
class Defaulted {
  @PrimaryColumn() id!: number;
  @Column({ type: 'int', nullable: true, transformer: { from: (n) => n ?? 1, to: (n) => n } })
  tenant!: number;
  @Column({ type: 'int', nullable: true }) tariffId!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(KEY) tariff!: Tariff | null;
}

/** Its `tenant` is the key of a second link. */
@Entity()
class Shared {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Org) @JoinColumn({ name: 'tenant' }) org!: Org | null;
  @ManyToOne(() => Tariff) @JoinColumn(KEY) tariff!: Tariff | null;
}

@Entity()
class Plain {
  @PrimaryColumn() id!: number;
  @Column({ unique: true }) code!: string;
  @Column({ default: 0 }) step!: number;
  @Column({ type: 'int', nullable: true }) tenant!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(KEY) tariff!: Tariff | null;
}

const upsert =
  (entity: any, rows: object, by = 'id') =>
  (manager: EntityManager) =>
    manager.upsert(entity, structuredClone(rows), [by]);

describe.each(DATABASES)('an upsert on %s', (name) => {
  const stage = useStage(name, {
    entities: [Org, Tariff, Veiled, Defaulted, Shared, Plain],
    rules: [
      rule({ entityClass: [Org, Tariff] }, (criteria) =>
        criteria.andExpression(is('secret', false)),
      ),
      rule({ entityClass: [Veiled, Defaulted], permission: 'VIEW' }, (criteria) =>
        criteria.restrictField('tenant', new AccessDenied()),
      ),
    ],
    rows: {
      org: [1, 2].map((id) => ({ id, secret: id === 2 })),
      tariff: [1, 2].flatMap((tenant) =>
        [1, 2].map((id) => ({ tenant, id, secret: tenant + id === 4 })),
      ),
      veiled: [{ id: 1, tenant: 2, tariffId: 1 }],
      defaulted: [{ id: 1, tenant: 2, tariffId: 1 }],
      shared: [{ id: 1, tenant: 2, tariffId: 1 }],
      plain: [{ id: 1, code: 'a', tenant: 2, tariffId: null }],
    },
  });

  describe.each([
    ['a hidden row', 2],
    ['no row', 9],
  ])('is denied if a kept part and a given one name %s', (_, id) => {
    test.each([Veiled, Defaulted])('beside the hidden field of %p', (entity) =>
      stage.denied(async (manager) => {
        const loaded = await manager.findOneByOrFail<object>(entity, { id: 1 });
        await upsert(entity, { ...loaded, tariffId: id })(manager);
      }),
    );

    test('beside a hidden link', () =>
      stage.denied(upsert(Shared, { id: 1, org: null, tariff: { tenant: 2, id } })));
  });

  test('keeps the hidden part beside one that stays the same', async () => {
    await stage.as(upsert(Veiled, { id: 1, step: 1, tenant: null, tariffId: 1 }));
    expect(await stage.rows('veiled')).toEqual([{ id: 1, step: 1, tenant: 2, tariffId: 1 }]);
  });

  test.each<[string, any, object[], string]>([
    [
      'half a link over another half',
      Plain,
      [
        { id: 1, code: 'a', tariff: { id: 2 } },
        { id: 2, code: 'b', tenant: 2 },
      ],
      'id',
    ],
    ['nulls over a visible link', Shared, [{ id: 1, org: null, tariff: null }], 'id'],
    [
      'nulls under new keys',
      Plain,
      ['a', 'b'].map((code, at) => ({ id: 5 + at, code, tenant: 1, tariff: null })),
      'code',
    ],
  ])('takes an empty link for no hidden one, and writes %s', async (_, entity, rows, by) => {
    const reset = () => stage.reset({ shared: [{ id: 1, tenant: 1, tariffId: null }] });
    await reset();
    await upsert(entity, rows, by)(stage.dataSource.manager);
    const expected = await stage.tables();
    await reset();
    await stage.as(upsert(entity, rows, by));
    expect(await stage.tables()).toEqual(expected);
  });

  test('makes no link to a hidden row with any drawn parts, nor does a save or update', async () => {
    const chance = new Chance('parts');
    const part = () => chance.pick([null, 1, 2]);
    const ends = () => chance.pick([null, { id: part() }, { tenant: part(), id: part() }]);
    const tallies = { moved: 0, denied: 0 };
    for (let round = 0; round < 300; round++) {
      const [entity, table, own] = chance.pick<[any, string, () => object]>([
        [Veiled, 'veiled', () => ({ tenant: part(), tariffId: part() })],
        [Defaulted, 'defaulted', () => ({ tenant: part(), tariffId: part() })],
        [Shared, 'shared', () => ({ org: chance.pick([null, { id: 1 }, { id: 2 }]) })],
      ]);
      const stored = { id: 1, tenant: part(), tariffId: part() };
      const draw = () =>
        Object.fromEntries(chance.some(Object.entries({ ...own(), tariff: ends() }), 2));
      const rows = chance.times(1, 2, draw).map((values, at) => ({ id: at + 1, ...values }));
      const method = chance.pick(['upsert', 'upsert', 'save', 'update']);
      await stage.dataSource.query(`DELETE FROM ${table}`);
      await stage.dataSource.query(
        `INSERT INTO ${table} (id, tenant, ${stage.dataSource.driver.escape('tariffId')}) VALUES (${Object.values(stored).map(String)})`,
      );
      const outcome = await outcomeOf(
        stage.as(async (manager) => {
          if (method === 'upsert') return upsert(entity, rows)(manager);
          return method === 'save'
            ? manager.save(entity, structuredClone(rows))
            : manager.update(entity, 1, rows[0]);
        }),
      );
      const changed = (await stage.dataSource.query(`SELECT * FROM ${table}`)).filter((row: any) =>
        Object.entries(stored).some(([at, value]) => row[at] !== value),
      );
      const forbidden = changed.filter(
        (row: any) => outcome !== 'done' || (row.tenant === 2 && row.tariffId === 2),
      );
      expect({ table, stored, method, rows, forbidden }).toMatchObject({ forbidden: [] });
      if (outcome === 'denied') tallies.denied++;
      if (changed.length > 0) tallies.moved++;
    }
    expect(Math.min(tallies.moved, tallies.denied)).toBeGreaterThan(20);
  });

  if (name !== 'postgres') return;

  test('may pass over a row with a hidden link by its own condition', async () => {
    const stored = { id: 1, code: 'a', step: 5, tenant: 2, tariffId: 2 };
    await stage.reset({ plain: [stored] });
    const write = (manager: EntityManager) =>
      manager
        .createQueryBuilder()
        .insert()
        .into(Plain)
        .values({ id: 1, code: 'a', step: 3, tenant: 2, tariff: null })
        .orUpdate(['tenant', 'tariffId', 'step'], ['id'], {
          overwriteCondition: { where: 'plain.step < EXCLUDED.step' },
        } as any)
        .execute();
    expect(await outcomeOf(stage.as(write))).toBe('done');
    expect(await stage.rows('plain')).toEqual([stored]);
  });
});
