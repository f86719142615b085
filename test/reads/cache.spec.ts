import { Comparison, Path } from 'nestjs-access-rules';
import { DATABASES } from '../support/databases.js';
import { Post, Project, Tag } from './support/entities.js';
import { canonical } from './support/tables.js';
import { ids, type Kit, kitOf, useTwins } from './support/twins.js';

const HOUR = 3_600_000;

describe.each(DATABASES)('the result cache on %s', (name) => {
  describe.each([
    ['on request', false, (builder: any) => builder.cache(true)],
    ['under an id', false, (builder: any) => builder.cache('list', HOUR)],
    ['always', true, (builder: any) => builder],
  ])('%s', (_title, alwaysEnabled, cached) => {
    // Users 1 and 3 differ only in a letter's case, which a MySQL cache table does not tell apart.
    const words = { 1: 'open', 2: 'secret', 3: 'OPEN' };
    const twins = useTwins(name, {
      options: { cache: { duration: HOUR, alwaysEnabled } },
      process: (criteria) =>
        criteria.andExpression(
          new Comparison(new Path('name'), 'CONTAINS', words[(criteria.user as any).id]),
        ),
    });
    beforeEach(() => twins.source.queryResultCache!.clear());

    const page = ({ from }: Kit) =>
      cached(from(Post, 'p').leftJoinAndSelect('p.tags', 't').orderBy('p.id').take(2));

    test.each<[string, (kit: Kit) => Promise<unknown>, unknown[]]>([
      [
        'getMany',
        ({ from }) => cached(from(Tag, 't')).getMany().then(ids),
        [[1, 3, 5], [2, 4, 6], []],
      ],
      ['getCount', ({ from }) => cached(from(Tag, 't').where('t.id < 4')).getCount(), [2, 1, 0]],
      [
        'getExists',
        ({ from }) => cached(from(Tag, 't').where('t.id = 1')).getExists(),
        [true, false, false],
      ],
      [
        'a page and its count',
        (kit) =>
          page(kit)
            .getManyAndCount()
            .then(([rows, count]) => `${ids(rows)} of ${count}`),
        ['1,3 of 5', '2,4 of 5', ' of 0'],
      ],
      [
        'follow-ups',
        ({ from }) =>
          cached(from(Project, 'p'))
            .setFindOptions({ relations: { tasks: true }, relationLoadStrategy: 'query' })
            .getMany()
            .then((rows) => rows.flatMap(({ taskIds }) => taskIds).sort()),
        [[1, 3, 7], [6], []],
      ],
    ])('%s never passes between users', async (_method, query, expected) => {
      await query(kitOf(twins.source));
      for (const isAsync of [false, true]) {
        for (const id of [1, 2, 3])
          expect(canonical(await twins.as(id, query, isAsync))).toEqual(expected[id - 1]);
      }
    });

    test('a plain query does not get a protected result', async () => {
      await twins.as(1, (kit) => page(kit).getMany());
      expect(ids(await page(kitOf(twins.source)).getMany())).toEqual([1, 2]);
    });

    test('the same user is served from it', async () => {
      const query = async (kit: Kit) => ({
        page: await page(kit).getManyAndCount(),
        next: await page(kit).skip(2).getMany(),
      });
      const first = await twins.as(1, query);
      expect(ids(first.next)).toEqual([5, 7]);
      await twins.source.query('UPDATE post SET id = id + 100');
      const again = await twins
        .as(1, query, true)
        .finally(() => twins.source.query('UPDATE post SET id = id - 100'));
      expect(again).toEqual(first);
    });
  });
});
