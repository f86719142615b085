import { Comparison, Path } from 'nestjs-access-rules';
import { type DataSource, EntitySchema } from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

const columns = { id: { type: Number, primary: true }, source: { type: String } };
const Lead = new EntitySchema<any>({ name: 'Lead', tableName: 'leads', columns });
const Slot = new EntitySchema<any>({ name: 'Slot', tableName: 'slots', columns });
const ROWS = [1, 2, 3, 4].map((id) => ({ id, source: id % 2 ? 'call' : 'web' }));

const ids = (rows: any[]) => rows.map(({ id }) => id).sort();

describe.each(DATABASES)('a protected builder inside another query, on %s', (name) => {
  let database: TestDatabase;
  let dataSource: DataSource;
  const apps = {} as Record<'sync' | 'async', TestApp>;

  beforeAll(async () => {
    database = await openDatabase(name, [Lead, Slot]);
    ({ dataSource } = database);
    for (const entity of [Lead, Slot]) await dataSource.manager.insert(entity, ROWS);
    // It speaks of root queries only, so no outer query can make up for a lost protection.
    const calls = (criteria: any) =>
      criteria.isRoot && criteria.andExpression(new Comparison(new Path('source'), '=', 'call'));
    apps.sync = await startApp([rule({ entityClass: Lead }, calls)]);
    apps.async = await startApp([rule({ entityClass: Lead }, async (criteria) => calls(criteria))]);
  });
  afterAll(() => database.close());

  const leads = () => dataSource.createQueryBuilder(Lead, 'l').select('l.id', 'id');
  const slots = () => dataSource.createQueryBuilder(Slot, 's');

  describe.each(['sync', 'async'] as const)('under a %s rule', (kind) => {
    test('keeps its own rules in whereExists, also on a page, in a clone and run again', async () => {
      const { acl } = apps[kind];
      const inner = acl.apply(leads()).where('l.id = s.id AND l.id > :least', { least: 0 });
      const outer = acl
        .apply(slots())
        .whereExists(inner)
        .leftJoin(Slot, 'twin', 'twin.id = s.id')
        .take(4);
      inner.where('1 = 0');
      expect(ids(await outer.clone().getMany())).toEqual([1, 3]);
      expect(ids(await outer.getMany())).toEqual([1, 3]);
      expect(await outer.setParameter('least', 1).getCount()).toBe(1);
    });

    test('keeps its own rules as a CTE', async () => {
      const { acl } = apps[kind];
      const outer = acl.apply(slots()).addCommonTableExpression(acl.apply(leads()), 'calls');
      expect(ids(await outer.where('s.id IN (SELECT id FROM calls)').getMany())).toEqual([1, 3]);
    });

    test('reads a list when the query is started', async () => {
      const batch = [1, 2];
      const running = apps[kind].acl
        .apply(leads())
        .where('l.id IN (:...batch)', { batch })
        .getRawMany();
      batch.splice(0, 2, 3);
      expect(ids(await running)).toEqual([1]);
    });
  });

  test("a subQuery() passes its rules' values to a plain parent", async () => {
    const { acl } = await startApp([
      rule({ entityClass: Lead }, (criteria) =>
        criteria.andExpression(new Comparison(new Path('source'), '=', 'call')),
      ),
    ]);
    const outer = slots();
    const inner = outer
      .subQuery()
      .select('l.id')
      .from(Lead, 'l')
      .where('l.source = :source OR 1 = 1', { source: 'web' });
    expect(ids(await outer.where(`s.id IN ${acl.apply(inner).getQuery()}`).getMany())).toEqual([
      1, 3,
    ]);
  });

  test("a plain query that lacks the rules' values fails, and never takes others for them", async () => {
    const text = apps.sync.acl.apply(leads()).getQuery();
    const outer = slots().where(`s.id IN (${text}) AND s.source <> :source`, { source: 'web' });
    await expect(outer.getMany()).rejects.toThrow(/syntax/);
  });

  test('getParameters() fits an earlier getQuery() after the builder has run', async () => {
    const inner = apps.sync.acl.apply(leads());
    const text = inner.getQuery();
    await inner.getRawMany();
    await inner.getRawMany();
    expect(ids(await slots().where(`s.id IN (${text})`, inner.getParameters()).getMany())).toEqual([
      1, 3,
    ]);
  });
});
