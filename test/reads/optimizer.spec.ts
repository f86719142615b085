import { Comparison, Criteria, Path, Related, Subquery } from 'nestjs-access-rules';
import { DATABASES } from '../support/databases.js';
import { Person, Post } from './support/entities.js';
import { fill } from './support/tables.js';
import { useTwins } from './support/twins.js';

// MariaDB 10.11 rewrites NOT EXISTS as NOT IN, and under some plans then returns rows that fail it.
describe.each(DATABASES)('a negated lookup inside a subquery on %s', (name) => {
  const twins = useTwins(name, {
    process(criteria) {
      if (criteria.entityClass !== Person) return;
      const unread = new Criteria('ORM', Post, 'post').andExpression(
        new Related('readers', new Comparison(new Path('company'), 'NIN', [4, 4]), true),
      );
      const owners = new Subquery(Post, 'post', unread, 'owner');
      criteria.andExpression(new Comparison(new Path('mentor'), '<', 3));
      criteria.andExpression(
        new Related('profile', new Comparison(new Path('owner'), 'IN', owners)),
      );
    },
  });

  test('grants nothing when every post has a reader', async () => {
    const row = (id: number, owner: number, more: object) => ({ id, name: '', owner, ...more });
    await fill(twins.source, {
      person: [3, 3, 1, 1].map((mentor_id, at) =>
        row(at + 1, 2, { mentor_id, company_id: [1, 3, 1, 2][at] }),
      ),
      profile: [
        row(1, 3, { person_id: 4 }),
        row(6, 2, { person_id: 3 }),
        row(4, 3, { person_id: 2 }),
      ],
      post: [row(1, 3, {}), row(2, 3, {}), row(3, 2, {})],
      post_reader: [
        [3, 3],
        [1, 2],
        [2, 4],
        [3, 1],
        [2, 1],
        [1, 4],
      ].map(([post_id, person_id]) => ({ post_id, person_id })),
    });
    await twins.as(1, async ({ from }) => {
      const people = () => from(Person, 'p');
      const joined = () => people().leftJoinAndSelect('p.profile', 'f');
      const rule =
        'f.owner IN (SELECT owner FROM post WHERE NOT EXISTS (SELECT 1 FROM post_reader WHERE post_id = post.id))';
      for (const builder of [
        people(),
        joined(),
        people().leftJoinAndSelect('p.profile', 'f', rule),
      ]) {
        expect(await builder.getMany()).toEqual([]);
      }
    });
  });
});
