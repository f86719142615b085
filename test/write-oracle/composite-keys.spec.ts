import { Related } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, useStage } from './support/stage.js';

@Entity()
class Sheet {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
}

@Entity()
class Cell {
  @PrimaryColumn() line!: number;
  @PrimaryColumn() heading!: string;
  @Column({ default: 'old' }) content!: string;
  @ManyToOne(() => Sheet) sheet!: Sheet;
}

@Entity()
class Route {
  @PrimaryColumn() day!: number;
  @PrimaryColumn('int', { array: true }) stops!: number[];
  @Column() ownerId!: number;
}

@Entity()
class Stock {
  @PrimaryColumn('bigint') tenant!: string;
  @PrimaryColumn() depot!: string;
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
  @Column({ default: 0 }) count!: number;
}

const cell = (line: number, content: string) => ({
  line,
  heading: `é "${line % 7}", {`,
  content,
  sheet: { id: 1 },
});

describe.each(DATABASES)('on %s, a table with a composite key', (name) => {
  const stage = useStage(name, {
    entities: [Sheet, Cell, Stock, ...(name === 'postgres' ? [Route] : [])],
    rules: [
      rule({ entityClass: Cell }, (criteria) =>
        criteria.andExpression(new Related('sheet', is('ownerId', 1))),
      ),
      rule({ entityClass: [Route, Stock] }, (criteria) => criteria.andExpression(is('ownerId', 1))),
    ],
    rows: {
      sheet: [1, 2].map((id) => ({ id, ownerId: id })),
      cell: [{ line: 0, heading: cell(0, '').heading, sheetId: 2 }],
    },
  });
  const upsert = (rows: object[]) => (manager: EntityManager) =>
    manager.upsert(Cell, rows, ['line', 'heading']);

  // With a comparison for each row, PostgreSQL does not finish compiling the check.
  test('takes an upsert that is near the limit on parameters', async () => {
    // On SQLite TypeORM cannot read many more back.
    const count = name === 'sqlite' ? 400 : 15_000;
    const cells = (content: string) =>
      Array.from({ length: count }, (_, at) => cell(at + 1, content));
    await upsert(cells('old'))(stage.dataSource.manager);
    await stage.denied(upsert([...cells('new'), cell(0, 'new')]));
    await stage.as(upsert(cells('new')));
    expect(await stage.dataSource.manager.countBy(Cell, { content: 'new' })).toBe(count);
  }, 120_000);

  test.each([1, 2, 120])(
    'tells rows apart that repeat parts of it, in %i depots',
    async (depots) => {
      // As doubles, which is how SQLite's driver reads them, the two large tenants would be equal.
      const tenants = name === 'sqlite' ? ['1', '2'] : ['9007199254740992', '9007199254740993'];
      const stock = tenants.flatMap((tenant, side) =>
        Array.from({ length: 240 }, (_, at) => ({
          tenant,
          depot: `d${at % depots}`,
          id: Math.floor(at / depots),
          ownerId: (at + side) % 3 ? 1 : 2,
        })),
      );
      const plain = stage.dataSource.manager;
      for (const half of [stock.slice(0, 240), stock.slice(240)]) await plain.insert(Stock, half);
      const own = stock.filter(({ ownerId }) => ownerId === 1);
      const counted = (rows: object[]) => (manager: EntityManager) =>
        manager.save(
          Stock,
          rows.map((row) => ({ ...row, count: 1 })),
        );
      await stage.denied(counted([...own, stock[0]]));
      await stage.as(counted(own));
      expect(await plain.countBy(Stock, { count: 1, ownerId: 1 })).toBe(own.length);
      expect(await plain.countBy(Stock, { count: 1 })).toBe(own.length);
    },
  );

  if (name === 'mariadb') {
    test.each(['utf16', 'latin1'])('may have a text in %s', async (charset) => {
      await stage.dataSource.query(
        `ALTER TABLE cell MODIFY heading varchar(40) CHARSET ${charset}`,
      );
      const plain = stage.dataSource.manager;
      const cells = (content: string) => [cell(1, content), cell(2, content)];
      await stage.as((manager) => manager.save(Cell, cells('old')));
      await stage.as((manager) => manager.save(Cell, cells('new')));
      expect(await plain.countBy(Cell, { content: 'new' })).toBe(2);
      await stage.as((manager) => manager.remove(Cell, cells('new') as Cell[]));
      expect(await plain.count(Cell)).toBe(1);
    });
  }

  if (name !== 'postgres') return;

  test('may have a column whose domain forbids NULL', async () => {
    await stage.dataSource.query('CREATE DOMAIN filled AS text NOT NULL');
    await stage.dataSource.query('ALTER TABLE cell ALTER content TYPE filled');
    await stage.as((manager) => manager.save(Cell, [cell(1, 'old'), cell(2, 'old')]));
    await stage.as((manager) => manager.save(Cell, [cell(1, 'new'), cell(2, 'new')]));
    expect(await stage.column('cell', 'content')).toEqual(['old', 'new', 'new']);
  });

  test('may have an array in it', async () => {
    const routes = [1, 2].map((day) => ({ day, stops: [day, 3], ownerId: 1 }));
    await stage.dataSource.manager.insert(Route, routes);
    const hand = (ownerId: string) => (manager: EntityManager) =>
      manager
        .createQueryBuilder()
        .update(Route)
        .set({ ownerId: () => ownerId })
        .where('day IN (SELECT id FROM sheet)')
        .execute();
    await stage.denied(hand('day'));
    expect((await stage.as(hand('1'))).affected).toBe(2);
  });
});
