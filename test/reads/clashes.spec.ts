import { Association, Comparison, Path } from 'nestjs-access-rules';
import { DATABASES } from '../support/databases.js';
import { DATA } from './support/data.js';
import { Company, Person, Post, Tag } from './support/entities.js';
import { useTwins } from './support/twins.js';

describe.each(DATABASES)('names on %s', (name) => {
  // Each entity binds another value, so one that took another's place would show.
  const twins = useTwins(name, {
    process(criteria) {
      if (criteria.entityClass === Person)
        return criteria.andExpression(new Association('company'));
      const word = criteria.entityClass === Tag ? 'secret' : 'open';
      criteria.andExpression(new Comparison(new Path('name'), 'CONTAINS', word));
    },
    isVisible: (table, row) =>
      table === 'person'
        ? DATA.company[row.company_id - 1].owner === 1
        : row.owner === (table === 'tag' ? 2 : 1),
  });

  test.each(['acl_1', 'ACL_1', 'rule_1', 'acl_cte_1', 'company', 'select', 'from', 'é'])(
    'the alias %s',
    async (alias) => {
      await twins.agree(({ from }) => from(Person, alias).getMany());
    },
  );

  test('aliases that the lookups use, side by side', async () => {
    await twins.agree(({ from }) =>
      from(Company, 'acl_1')
        .leftJoinAndSelect('acl_1.people', 'rule_1')
        .leftJoinAndSelect('rule_1.mentor', 'acl_2')
        .getMany(),
    );
  });

  test('long aliases that differ only at their end', async () => {
    const [a, b, c] = ['a', 'b', 'c'].map((end) => 'x'.repeat(62) + end);
    await twins.agree(({ from }) =>
      from(Post, a)
        .leftJoinAndSelect(`${a}.tags`, b)
        .leftJoinAndSelect(`${a}.author`, c)
        .orderBy(`${a}.id`)
        .take(3)
        .getManyAndCount(),
    );
  });

  test('an alias longer than PostgreSQL reads', async () => {
    await twins.agree(({ from }) => from(Person, 'x'.repeat(100)).getMany());
  });

  test('the long aliases of deep relations', async () => {
    const relations = {
      mentor: {
        mentor: { company: { people: { posts: { tags: true, author: { company: true } } } } },
      },
    };
    await twins.agree(({ from }) => from(Person, 'person').setFindOptions({ relations }).getMany());
  });

  test.each(['acl_0', 'orm_param_0', 'name', 'text', 'jsonb', 'value'])(
    'the parameter :%s',
    async (key) => {
      await twins.agree(({ from }) =>
        from(Tag, 't')
          .where(`t.name <> :${key}`, { [key]: 'open' })
          .getMany(),
      );
    },
  );

  test("the caller's values before, between and after the rules'", async () => {
    await twins.agree(({ from }) =>
      from(Post, 'p')
        .leftJoinAndSelect('p.tags', 't', 't.id IN (:...tags)', { tags: [1, 2, 6] })
        .addSelect('CASE WHEN p.name = :title THEN 1 ELSE 0 END', 'n')
        .where('p.name = :title OR p.id = :id', { title: 'open post 1', id: 3 })
        .getRawMany(),
    );
  });
});
