import {
  AccessLevel,
  accessLevelsByRole,
  Comparison,
  Owned,
  OwnershipModule,
  Path,
} from 'nestjs-access-rules';
import { Column, DataSource, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

const { NONE, BASIC, GLOBAL } = AccessLevel;

@Owned({ by: 'user', owner: 'id', fields: ['phone'] })
@Entity('app_user')
class User {
  @PrimaryColumn() id!: number;
  @Column() phone!: string;
}

@Owned({ by: 'user', owner: 'owner', fields: ['amount', 'margin'] })
@Entity()
class Deal {
  @PrimaryColumn() id!: number;
  @Column() amount!: number;
  @Column() margin!: number;
  @ManyToOne(() => User) owner!: User;
}

const accessLevels = accessLevelsByRole({
  seller: [{ level: BASIC }],
  reader: [{ level: GLOBAL }],
  clerk: [
    { level: GLOBAL },
    { entityClass: Deal, field: 'amount', level: BASIC },
    { entityClass: Deal, field: ['margin'], level: NONE },
    { entityClass: User, field: 'phone', level: BASIC },
  ],
  auditor: [{ entityClass: Deal, field: 'amount', level: GLOBAL }],
});

describe.each(DATABASES)('levels for fields on %s', (name) => {
  let db: TestDatabase;
  beforeAll(async () => {
    db = await openDatabase(name, [User, Deal]);
    await db.dataSource.manager.insert(
      User,
      [1, 2].map((id) => ({ id, phone: `phone ${id}` })),
    );
    const deals = [1, 2].map((id) => ({ id, amount: 100 * id, margin: id, owner: { id } }));
    await db.dataSource.manager.insert(Deal, deals);
  });
  afterAll(() => db.close());

  async function seenBy(roles: string[], levels: any = accessLevels, rules: any[] = []) {
    const { acl, context } = await startApp(
      [{ provide: DataSource, useValue: db.dataSource }, ...rules],
      {
        imports: [OwnershipModule.forRoot({ user: { entity: User }, accessLevels: levels })],
      },
    );
    const deals = await context.run({ id: 1, roles }, () =>
      acl
        .manager(db.dataSource.manager)
        .find(Deal, { relations: { owner: true }, order: { id: 'ASC' } }),
    );
    return deals.map(({ amount, margin, owner }) => [amount, margin, owner.phone]);
  }
  const [own, others] = [
    [100, 1, 'phone 1'],
    [200, 2, 'phone 2'],
  ];

  test("without a grant of its own a field has the row's level", async () => {
    expect(await seenBy(['seller'])).toEqual([own]);
    expect(await seenBy(['reader'])).toEqual([own, others]);
  });

  test("a field's grant narrows it, also on an owner who is let through", async () => {
    expect(await seenBy(['clerk'])).toEqual([
      [100, null, 'phone 1'],
      [null, null, null],
    ]);
  });

  test("the highest role wins, and a field's grant shows no row", async () => {
    expect(await seenBy(['clerk', 'reader'])).toEqual([own, others]);
    expect(await seenBy(['auditor'])).toEqual([]);
  });

  test('a row that another rule shares keeps the fields that the level does not reach', async () => {
    const sharing = rule({ entityClass: Deal }, (criteria) =>
      criteria.orExpression(new Comparison(new Path('id'), '=', 2)),
    );
    expect(await seenBy(['seller', 'auditor'], accessLevels, [sharing])).toEqual([
      own,
      [200, null, null],
    ]);
  });

  test("a provider gets the field, and no answer means the row's level", async () => {
    class Levels {
      getAccessLevel = (_user, _entity, _permission, field) =>
        field ? (field === 'margin' ? BASIC : undefined) : GLOBAL;
    }
    expect(await seenBy([], Levels)).toEqual([own, [200, null, 'phone 2']]);
  });
});
