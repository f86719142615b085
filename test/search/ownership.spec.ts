import { search } from '@orama/orama';
import fc from 'fast-check';
import { OwnershipModule, where } from 'nestjs-access-rules';
import { OramaAclHelper, OramaAclModule } from 'nestjs-access-rules/orama';
import { DataSource, In } from 'typeorm';
import {
  Budget,
  Contact,
  ENTITIES,
  LEVELS,
  Note,
  OPTIONS,
  Organization,
  Policy,
  seed,
  Unit,
  User,
} from '../ownership/fixture.js';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import { indexOf, sortedIds, withoutNulls } from './fixture.js';

const FIELDS = new Map<any, string[]>([
  [Contact, ['owner', 'organization']],
  [Note, ['ownerId', 'organizationId']],
  [Budget, ['unit', 'organization']],
  [Policy, ['organization']],
  [Unit, ['organization']],
  [User, []],
  [Organization, []],
]);

const Sharing = rule({ entityClass: [Contact, Note, Budget] }, (criteria) => {
  const shared = (criteria.user as any)?.shared;
  if (shared) criteria.orExpression(where({ id: In(shared) }));
});

const question = fc.record({
  entityClass: fc.constantFrom(...FIELDS.keys()),
  user: fc.option(
    fc.record({
      id: fc
        .tuple(fc.integer({ min: 1, max: 10 }), fc.boolean())
        .map(([id, isText]) => (isText ? `${id}` : id)),
      organizationId: fc.constantFrom<any>(1, '1', 2),
      level: fc.constantFrom(...LEVELS),
      shared: fc.option(fc.subarray([1001, 1011, 1042, 1061, 1062])),
    }),
    { nil: undefined, freq: 20 },
  ),
  permission: fc.constantFrom('VIEW', 'EDIT', 'ASSIGN'),
  options: fc.constantFrom<any>(undefined, undefined, undefined, {
    aclDisable: true,
    availableOwnerEnable: true,
    availableOwnerTargetEntityClass: Contact,
    availableOwnerCurrentOwner: 7,
  }),
});

test.each(DATABASES)('a search under ownership finds the rows of the query on %s', async (name) => {
  const { dataSource, close } = await openDatabase(name, ENTITIES);
  try {
    await seed(dataSource);
    const { module, acl, context } = await startApp(
      [Sharing, { provide: DataSource, useValue: dataSource }],
      { imports: [OwnershipModule.forRoot(OPTIONS), OramaAclModule] },
    );
    const indexes = new Map<any, any[]>();
    for (const [entityClass, fields] of FIELDS) {
      const relations = fields.filter((field) => !field.endsWith('Id'));
      const rows = await dataSource.manager.find<any>(entityClass, {
        loadRelationIds: { relations },
      });
      const documents = rows.map((row) =>
        withoutNulls({
          ...Object.fromEntries(fields.map((field) => [field, row[field]])),
          id: String(row.id),
          key: row.id,
        }),
      );
      const schema = Object.fromEntries(fields.map((field) => [field, 'enum']));
      indexes.set(entityClass, [
        await indexOf({ key: 'enum', ...schema }, documents),
        await indexOf({ key: 'enum' }, documents),
      ]);
    }

    const sizes = new Set<number>();
    const property = fc.asyncProperty(question, ({ entityClass, user, permission, options }) =>
      context.run(user, async () => {
        const builder = dataSource.createQueryBuilder(entityClass, 'row');
        const rows = await acl.apply(builder, permission, options).getMany();
        sizes.add(rows.length);
        for (const index of indexes.get(entityClass)!) {
          const target = { index, entityClass, idField: 'key' };
          const params = await module
            .get(OramaAclHelper)
            .apply(target, { limit: 99 }, permission, options);
          expect(sortedIds((await search(index, params)).hits)).toEqual(sortedIds(rows));
        }
      }),
    );
    await fc.assert(property, { seed: 4, numRuns: 300 });
    expect(sizes.size).toBeGreaterThan(8);
  } finally {
    await close();
  }
});
