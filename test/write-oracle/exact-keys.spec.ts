import { Comparison, Path } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { type DatabaseName, DATABASES, SERVER_DATABASES } from '../support/databases.js';
import { is, outcomeOf, useStage } from './support/stage.js';

// MariaDB compares values of different types as doubles. Then one key equals several.

@Entity()
class Parcel {
  @PrimaryColumn({ type: 'decimal', precision: 30, scale: 0 }) id!: string;
  @Column() ownerId!: number;
}

@Entity()
class Receipt {
  @PrimaryColumn({ type: 'decimal', precision: 30, scale: 0 }) id!: string;
}

@Entity()
class Posting {
  @PrimaryColumn({ type: 'bigint' }) id!: string;
  @PrimaryColumn() no!: number;
  @Column() ownerId!: number;
  @Column() name!: string;
}

@Entity()
class Crate {
  @PrimaryColumn() id!: string;
  @Column() ownerId!: number;
}

@Entity()
class Sticker {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Crate) crate!: Crate | null;
}

const own = (entityClass: any, permission?: string | string[]) =>
  rule({ entityClass, permission }, (criteria) => criteria.andExpression(is('ownerId', 1)));

const [HIDDEN, MINE, ALSO_MINE] = [2, 3, 5].map((last) => `1234567890123456789012${last}`);
const [THEIR_POSTING, MY_POSTING] = ['9007199254740992', '9007199254740993'];

function keysOfManyDigits(name: DatabaseName) {
  const listed = rule({ entityClass: Receipt }, (criteria) => {
    const { operator = 'IN' } = criteria.user as any;
    criteria.andExpression(new Comparison(new Path('id'), operator, [`${MINE}.0`, '1']));
  });
  const stage = useStage(name, {
    entities: [Parcel, Receipt, Posting],
    rules: [own([Parcel, Posting]), listed],
    rows: {},
  });
  const stored = (sql: string) =>
    stage.dataSource.query(sql).then((rows: any[]) => rows.map((row) => row.text));
  const parcels = () => stored("SELECT CONCAT(id, '') AS text FROM parcel ORDER BY id");

  beforeEach(async () => {
    for (const values of [
      `parcel VALUES (1, 1), (${HIDDEN}, 2), (${MINE}, 1), (${ALSO_MINE}, 1)`,
      `receipt VALUES (${HIDDEN}), (${MINE})`,
      `posting VALUES (1, 1, 1, 'old'), (${THEIR_POSTING}, 1, 2, 'old'), (${MY_POSTING}, 1, 1, 'old')`,
    ]) {
      await stage.dataSource.query(`INSERT INTO ${values}`);
    }
  });

  const remove = (ids: string[]) => (manager: EntityManager) =>
    manager.remove(ids.map((id) => manager.create(Parcel, { id })));

  test.each([
    [
      ['1', MINE],
      [HIDDEN, ALSO_MINE],
    ],
    [
      [MINE, ALSO_MINE],
      ['1', HIDDEN],
    ],
  ])('a removal of %j takes those rows alone', async (ids, left) => {
    await stage.as(remove(ids));
    expect(await parcels()).toEqual(left);
  });

  test('an update leaves the neighbour of a composite key alone', async () => {
    await stage.as((manager) => manager.update(Posting, { no: 1 }, { ownerId: 1, name: 'new' }));
    expect(await stored('SELECT name AS text FROM posting ORDER BY id')).toEqual([
      'new',
      'old',
      'new',
    ]);
  });

  test.each([
    ['IN', MINE],
    ['NIN', HIDDEN],
  ])('%s in a rule tells neighbours apart', async (operator, id) => {
    const found = await stage.as((manager) => manager.find(Receipt), { id: 1, operator });
    expect(found.map((one) => one.id)).toEqual([id]);
  });
}

for (const name of SERVER_DATABASES)
  describe(`keys of many digits on ${name}`, () => keysOfManyDigits(name));

describe.each(DATABASES)('an update of a link on %s', (name) => {
  const stage = useStage(name, {
    entities: [Crate, Sticker],
    rules: [own(Crate, 'VIEW')],
    rows: {
      crate: [
        ...['0', '1', 'false', 'true'].map((id) => ({ id, ownerId: 2 })),
        ...['abc', '1st'].map((id) => ({ id, ownerId: 1 })),
      ],
      sticker: [{ id: 1, crateId: null }],
    },
  });
  const link = (id: any) => (manager: EntityManager) =>
    manager.update(Sticker, 1, { crate: { id } });

  test.each([false, true, 0, 1])('to the text key %j of a hidden row is denied', async (id) => {
    expect(await outcomeOf(stage.as(link(id)))).toBe('denied');
    expect(await stage.column('sticker', 'crateId')).toEqual([null]);
  });

  test('to a hidden row that its transaction has made is written', async () => {
    const { affected } = await stage.as((outer) =>
      outer.transaction(async (manager) => {
        await manager.insert(Crate, { id: 'new', ownerId: 2 });
        return link('new')(manager);
      }),
    );
    expect([affected, await stage.column('sticker', 'crateId')]).toEqual([1, ['new']]);
  });
});
