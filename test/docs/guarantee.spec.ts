import { type AclHelper, Comparison, Path } from 'nestjs-access-rules';
import {
  Column,
  type DataSource,
  Entity,
  PrimaryColumn,
  type Repository,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

@Entity()
class Account {
  @PrimaryColumn('int') id!: number;
}

@Entity()
class Contact {
  @PrimaryColumn('int') id!: number;
  @Column('int') account_id!: number;
  @Column('varchar') source!: string;
}

@ViewEntity({ expression: 'SELECT source FROM contact' })
class OpenView {
  @ViewColumn() source!: string;
}

@ViewEntity({ expression: 'SELECT source FROM contact' })
class RuledView {
  @ViewColumn() source!: string;
}

describe.each(DATABASES)('the guarantee on %s', (name) => {
  let database: TestDatabase;
  let dataSource: DataSource;
  let accounts: Repository<Account>;
  let acl: AclHelper;

  beforeAll(async () => {
    database = await openDatabase(name, [Account, Contact, OpenView, RuledView], { cache: true });
    dataSource = database.dataSource;
    accounts = dataSource.getRepository(Account);
    await accounts.insert([{ id: 1 }, { id: 2 }]);
    await dataSource.manager.insert(Contact, [
      { id: 1, account_id: 1, source: 'call' },
      { id: 2, account_id: 2, source: 'web' },
    ]);
    ({ acl } = await startApp([
      rule({ entityClass: [Contact, RuledView] }, (criteria) =>
        criteria.andExpression(new Comparison(new Path('source'), '=', 'call')),
      ),
    ]));
  });
  afterAll(() => database.close());

  test('a subquery typed by hand is filtered', async () => {
    const withContacts = await acl
      .apply(accounts.createQueryBuilder('account'))
      .where('account.id IN (SELECT account_id FROM contact)')
      .getMany();
    expect(withContacts).toEqual([{ id: 1 }]);
  });

  test('a view has only its own rules', async () => {
    expect(await acl.apply(dataSource.createQueryBuilder(OpenView, 'v')).getRawMany()).toHaveLength(
      2,
    );
    expect(
      await acl.apply(dataSource.createQueryBuilder(RuledView, 'v')).getRawMany(),
    ).toHaveLength(1);
  });

  test('the text of subQuery() is not protected in a plain query', async () => {
    const text = acl
      .apply(accounts.createQueryBuilder())
      .subQuery()
      .select('c.account_id')
      .from(Contact, 'c')
      .getQuery();
    expect(await accounts.createQueryBuilder('a').where(`a.id IN ${text}`).getCount()).toBe(2);
  });

  test('a cached result is reached by clear(), not by remove()', async () => {
    const count = () =>
      acl.apply(accounts.createQueryBuilder('a')).cache('accounts', 3_600_000).getCount();
    expect(await count()).toBe(2);
    await accounts.insert({ id: 3 });
    await dataSource.queryResultCache!.remove(['accounts']);
    expect(await count()).toBe(2);
    await dataSource.queryResultCache!.clear();
    expect(await count()).toBe(3);
  });
});
