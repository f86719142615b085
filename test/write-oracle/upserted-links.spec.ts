import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { keyOf, Tariff } from './support/sharing.js';
import { is, useStage } from './support/stage.js';

@Entity()
class Plan {
  @PrimaryColumn() id!: number;
  @Column() secret!: boolean;
}

/** Its link shares the column `tenant`. */
@Entity()
class Booking {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column({ type: 'varchar', nullable: true, unique: true }) code!: string | null;
  @Column({ default: '' }) name!: string;
  @ManyToOne(() => Tariff)
  @JoinColumn(keyOf('tariffId'))
  tariff!: Tariff | null;
}

/** Its key has a property, which a load leaves out. */
@Entity()
class Quote {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) name!: string;
  @Column({ type: 'int', nullable: true, select: false }) planId!: number | null;
  @ManyToOne(() => Plan) plan!: Plan | null;
}

/** One property is both the column and the relation. */
@Entity()
class Lease {
  @PrimaryColumn() id!: number;
  @Column({ default: '' }) name!: string;
  @Column({ name: 'planId', type: 'int', nullable: true })
  @ManyToOne(() => Plan)
  @JoinColumn({ name: 'planId' })
  plan!: Plan | null;
}

const linked = (key: string, more = {}) => [1, 2].map((id) => ({ id, [key]: 3 - id, ...more }));

describe.each(DATABASES)('an upsert on %s', (name) => {
  const stage = useStage(name, {
    entities: [Plan, Tariff, Booking, Quote, Lease],
    rules: [
      rule({ entityClass: [Plan, Tariff] }, (criteria) =>
        criteria.andExpression(is('secret', false)),
      ),
    ],
    rows: {
      plan: [1, 2].map((id) => ({ id, secret: id === 2 })),
      tariff: [1, 2].flatMap((tenant) => [1, 2].map((id) => ({ tenant, id, secret: id === 2 }))),
      booking: linked('tariffId', { tenant: 1 }),
      quote: linked('planId'),
      lease: linked('planId'),
    },
  });

  describe.each<[string, any, string]>([
    ['booking', Booking, 'tariff'],
    ['quote', Quote, 'plan'],
    ['lease', Lease, 'plan'],
  ])('of each loaded %s', (table, entity, relation) => {
    const upsert = (changes: object) =>
      stage.as(async (manager) => {
        const loaded = await manager.find(entity, { relations: { [relation]: true } });
        await manager.upsert(
          entity,
          loaded.map((one) => ({ ...one, ...changes })),
          ['id'],
        );
      });

    test('keeps the hidden link', async () => {
      await upsert({ name: 'new' });
      expect(await stage.column(table, 'name')).toEqual(['new', 'new']);
      expect(await stage.column(table, `${relation}Id`)).toEqual([2, 1]);
    });

    if (entity === Quote) return;
    test('clears the visible link alone', async () => {
      await upsert({ [relation]: null });
      expect(await stage.column(table, `${relation}Id`)).toEqual([2, null]);
    });
  });

  test('clears a hidden link whose own key property is given as null', async () => {
    await stage.as((manager) => manager.upsert(Quote, { id: 1, planId: null }, ['id']));
    expect(await stage.column('quote', 'planId')).toEqual([null, 1]);
  });

  test('keeps a hidden link with a shared part when it moves the row', async () => {
    await stage.reset({ booking: [{ id: 1, tenant: 1, tariffId: 2, code: 'a' }] });
    const moved = { id: 9, code: 'a', tenant: 1, tariff: null };
    await stage.denied((manager) => manager.upsert(Booking, { ...moved, tenant: 2 }, ['code']));
    await stage.as((manager) => manager.upsert(Booking, moved, ['code']));
    expect(await stage.rows('booking')).toMatchObject([{ id: 9, tenant: 1, tariffId: 2 }]);
  });

  test('does not point the kept part of a key at another hidden row', () =>
    stage.denied((manager) => manager.upsert(Booking, { id: 1, tenant: 2, tariff: null }, ['id'])));
});
