import { AccessDenied } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { Defaulted, keyOf, Org, OrgFirst, TARGETS, Tariff } from './support/sharing.js';
import { is, outcomeOf, useStage } from './support/stage.js';

// An upsert keeps what is hidden, so a composite link can end up part stored and part given.

/** Its `tenant` is a hidden field. */
@Entity()
class Veiled {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) step!: number;
  @Column({ type: 'int', nullable: true }) tenant!: number | null;
  @Column({ type: 'int', nullable: true }) tariffId!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
}

@Entity()
class Plain {
  @PrimaryColumn() id!: number;
  @Column({ unique: true }) code!: string;
  @Column({ default: 0 }) step!: number;
  @Column({ type: 'int', nullable: true }) tenant!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
}

const upsert =
  (entity: any, rows: object, by = 'id') =>
  (manager: EntityManager) =>
    manager.upsert(entity, structuredClone(rows), [by]);

describe.each(DATABASES)('an upsert on %s', (name) => {
  const stage = useStage(name, {
    entities: [Org, Tariff, Veiled, Defaulted, OrgFirst, Plain],
    rules: [
      rule({ entityClass: [Org, Tariff] }, (criteria) =>
        criteria.andExpression(is('secret', false)),
      ),
      rule({ entityClass: [Veiled, Defaulted], permission: 'VIEW' }, (criteria) =>
        criteria.restrictField('tenant', new AccessDenied()),
      ),
    ],
    rows: {
      ...TARGETS,
      veiled: [{ id: 1, tenant: 3, tariffId: 1 }],
      defaulted: [{ id: 1, tenant: 3, tariffId: 1 }],
      org_first: [{ id: 1, tenant: 3, tariffId: 1 }],
      plain: [{ id: 1, code: 'a', tenant: 2, tariffId: null }],
    },
  });

  describe.each([
    ['a hidden row', 3],
    ['no row', 9],
  ])('is denied if a kept part and a given one name %s', (_, id) => {
    test.each([Veiled, Defaulted])('beside the hidden field of %p', (entity) =>
      stage.denied(async (manager) => {
        const loaded = await manager.findOneByOrFail<object>(entity, { id: 1 });
        await upsert(entity, { ...loaded, tariffId: id })(manager);
      }),
    );

    test('beside a hidden link', () =>
      stage.denied(upsert(OrgFirst, { id: 1, org: null, tariff: { tenant: 3, id } })));
  });

  test('keeps the hidden part beside one that stays the same', async () => {
    await stage.as(upsert(Veiled, { id: 1, step: 1, tenant: null, tariffId: 1 }));
    expect(await stage.rows('veiled')).toEqual([{ id: 1, step: 1, tenant: 3, tariffId: 1 }]);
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
    ['nulls over a visible link', OrgFirst, [{ id: 1, org: null, tariff: null }], 'id'],
    [
      'nulls under new keys',
      Plain,
      ['a', 'b'].map((code, at) => ({ id: 5 + at, code, tenant: 1, tariff: null })),
      'code',
    ],
  ])('takes an empty link for no hidden one, and writes %s', async (_, entity, rows, by) => {
    const reset = () => stage.reset({ org_first: [{ id: 1, tenant: 1, tariffId: null }] });
    await reset();
    await upsert(entity, rows, by)(stage.dataSource.manager);
    const expected = await stage.tables();
    await reset();
    await stage.as(upsert(entity, rows, by));
    expect(await stage.tables()).toEqual(expected);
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
