import {
  paginate,
  paginateRaw,
  paginateRawAndEntities,
  PaginationTypeEnum,
} from 'nestjs-typeorm-paginate';
import { type Boards, Card, idsOf, RULES, startBoards } from './boards.js';

describe.each(RULES)('nestjs-typeorm-paginate under %p', (rule) => {
  let world: Boards;
  const second = { page: 2, limit: 1 };
  const builder = () => world.manager.createQueryBuilder(Card, 'card').orderBy('card.id');

  beforeAll(async () => {
    world = await startBoards(rule);
  });
  afterAll(() => world.app.close());

  const ways = {
    'a repository': () =>
      paginate(world.manager.getRepository(Card), second, { order: { id: 'ASC' } }),
    'a builder': () => paginate(builder(), second),
    'a builder with a join': () =>
      paginate(
        builder()
          .leftJoinAndSelect('card.board', 'board')
          .where('card.points > :least', { least: 0 }),
        {
          ...second,
          paginationType: PaginationTypeEnum.TAKE_AND_SKIP,
        },
      ),
    'raw rows': () => paginateRaw(builder().select('card.id', 'id'), second),
    'raw rows and entities': async () => (await paginateRawAndEntities(builder(), second))[0],
  };

  test.each(Object.entries(ways))(
    "pages and counts each user's own cards from %s",
    async (_, page) => {
      const pages = await Promise.all([1, 2].map((user) => world.as(user, page)));
      expect(pages.map(({ items, meta }) => [idsOf(items), meta.totalItems])).toEqual([
        [[3], 3],
        [[4], 2],
      ]);
    },
  );
});
