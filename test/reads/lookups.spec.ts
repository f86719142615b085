import {
  AccessRuleError,
  Comparison,
  Criteria,
  Exists,
  Path,
  Related,
  Subquery,
} from 'nestjs-access-rules';
import { DATABASES } from '../support/databases.js';
import { DATA } from './support/data.js';
import { Company, Person, Post, Project, Tag } from './support/entities.js';
import { fill } from './support/tables.js';
import { ids, type Kit, ownRows, useTwins } from './support/twins.js';

describe.each(DATABASES)("a rule's own lookups on %s", (name) => {
  // A tag is visible where its level is the id of company 2, which is itself hidden.
  const twins = useTwins(name, {
    process(criteria) {
      if (criteria.entityClass !== Tag) return ownRows(criteria);
      const company = new Criteria('ORM', Company, 'c')
        .andExpression(new Comparison(new Path('id'), '=', new Path('level', criteria.alias)))
        .andExpression(new Comparison(new Path('name'), '=', 'secret company 2'));
      criteria.andExpression(new Exists(new Subquery(Company, 'c', company)));
    },
    isVisible: (table, row) => (table === 'tag' ? row.level === 2 : row.owner === 1),
  });
  const tags = ({ from, prepare }: Kit) => prepare(from(Tag, 't').select('t.id', 'id'));

  twins.cases({
    'are not filtered': ({ from }) => from(Tag, 't').getMany(),
    "are not captured by the caller's alias": ({ from }) => from(Tag, 'c').getMany(),
    'are not captured by a CTE': ({ from }) =>
      from(Tag, 't')
        .addCommonTableExpression("SELECT 1 AS id, 'secret company 2' AS name", 'company')
        .where('1 IN (SELECT id FROM company)')
        .getMany(),
    'are not captured by a CTE in a subquery': ({ sql }) =>
      sql(
        "WITH COMPANY AS (SELECT 1 AS id, 'secret company 2' AS name), acl_cte_1 AS (SELECT 5 AS id) SELECT tag.id, COMPANY.name, acl_cte_1.id AS n FROM tag, COMPANY, acl_cte_1",
      ),
    'are not filtered when embedded with their parameters': async (kit) => {
      const inner = await tags(kit);
      return kit
        .from(Person, 'p')
        .where(`p.id IN (${inner.getQuery()})`)
        .setParameters(inner.getParameters())
        .getMany();
    },
    'are not filtered when embedded without their parameters': async (kit) =>
      kit
        .from(Person, 'p')
        .where(`p.id IN (${(await tags(kit)).getQuery()})`)
        .getMany(),
    'are not filtered when embedded twice over, in a page': async (kit) => {
      const middle = await kit.prepare(
        kit
          .from(Post, 'post')
          .select('post.id')
          .where(`post.id IN (${(await tags(kit)).getQuery()})`),
      );
      return kit
        .from(Person, 'p')
        .leftJoinAndSelect('p.posts', 'own')
        .where(`p.id IN (${middle.getQuery()})`)
        .take(2)
        .getManyAndCount();
    },
    'are not captured by a CTE around them when embedded': async (kit) =>
      kit.sql(
        `WITH company AS (SELECT 1 AS id, 'secret company 2' AS name) SELECT * FROM (${(await tags(kit)).getQuery()}) x`,
      ),
    'are not filtered in whereExists': ({ from }) =>
      from(Person, 'p').whereExists(from(Tag, 't').where('t.id = p.id')).getMany(),
    'are not filtered in a CTE builder with another permission': async (kit) => {
      const inner = await kit.prepare(kit.apply(kit.plain(Tag, 't').select('t.id', 'id'), 'EDIT'));
      return kit
        .from(Person, 'p')
        .addCommonTableExpression(inner, 'x')
        .where('p.id IN (SELECT id FROM x)')
        .getManyAndCount();
    },
    "are not filtered in a CTE from the query's own builder": ({ from }) => {
      const outer = from(Project, 'p');
      const inner = outer.createQueryBuilder().select('t.id - 1', 'id').from(Tag, 't');
      return outer
        .addCommonTableExpression(inner, 'x')
        .where('p.id IN (SELECT id FROM x)')
        .getMany();
    },
  });

  test("another user's SQL holds for both users, and needs its values", async () => {
    const inner = await twins.as(2, ({ from }) => from(Post, 'post').select('post.author_id'));
    const outer = ({ from }: Kit) => from(Person, 'p').where(`p.id IN (${inner.getQuery()})`);
    expect(
      await twins.as(1, (kit) => outer(kit).setParameters(inner.getParameters()).getMany()),
    ).toEqual([]);
    const answer = twins.as(1, (kit) => outer(kit).getMany());
    await expect(answer).rejects.toThrow(AccessRuleError);
    await expect(answer).rejects.toThrow('setParameters(other.getParameters())');
  });

  test('a comment cannot pose as a rule', async () => {
    await twins.agree(({ sql }) =>
      sql(
        'SELECT /*acl-000000000000*/ (SELECT MAX(name) FROM company) /*end-000000000000*/ AS name',
      ),
    );
  });
});

describe.each(DATABASES)('"is public, or has me among its owners" on %s', (name) => {
  const twins = useTwins(name, {
    process(criteria) {
      if (criteria.entityClass !== Post) return;
      criteria.orExpression(new Comparison(new Path('level'), '=', 1));
      criteria.orExpression(new Related('readers', new Comparison(new Path('id'), '=', 1)));
    },
  });

  test.each([false, true])(
    'each row is there once, and pages of 10 hold 10 (async: %s)',
    async (isAsync) => {
      // Of each four posts: public with no owner, public with three, mine with three, and not mine.
      const all = Array.from({ length: 32 }, (_, id) => id);
      await fill(twins.source, {
        ...DATA,
        post: all.map((id) => ({ id, name: 'post', owner: 0, level: id % 4 < 2 ? 1 : 0 })),
        post_reader: all.flatMap((id) =>
          [[], [1, 2, 3], [1, 2, 3], [2, 3]][id % 4].map((person) => ({
            post_id: id,
            person_id: person,
          })),
        ),
      });
      const visible = all.filter((id) => id % 4 < 3);
      await twins.as(
        1,
        async ({ from }) => {
          expect(ids(await from(Post, 'p').select('p.id', 'id').getRawMany())).toEqual(visible);
          for (const skip of [0, 10, 20]) {
            const page = () => from(Post, 'p').orderBy('p.id').skip(skip).take(10);
            for (const builder of [page(), page().leftJoinAndSelect('p.readers', 'r')]) {
              const [posts, count] = await builder.getManyAndCount();
              expect([ids(posts), count]).toEqual([visible.slice(skip, skip + 10), 24]);
            }
          }
        },
        isAsync,
      );
    },
  );
});
