import { getQueryServiceToken, type QueryService, SortDirection } from '@ptc-org/nestjs-query-core';
import { NestjsQueryTypeOrmModule } from '@ptc-org/nestjs-query-typeorm';
import { AccessDeniedError } from 'nestjs-access-rules';
import { Board, type Boards, Card, idsOf, RULES, startBoards } from './boards.js';

describe.each(RULES)("nestjs-query's stock service under %p", (rule) => {
  let world: Boards;
  let cards: QueryService<Card>;
  let boards: QueryService<Board>;
  const [first, second] = [{ id: 1 }, { id: 2 }] as Board[];
  const sum = { sum: [{ field: 'points' as const, args: {} }] };

  beforeEach(async () => {
    world = await startBoards(rule, {
      imports: [NestjsQueryTypeOrmModule.forFeature([Board, Card])],
    });
    cards = world.app.get(getQueryServiceToken(Card));
    boards = world.app.get(getQueryServiceToken(Board));
  });
  afterEach(() => world.app.close());

  test.each([
    [1, [1, 3, 5], 9, 2],
    [2, [2, 4], 60, 1],
  ])('user %d queries, counts and sums their own cards', (user, ids, points, hidden) =>
    world.as(user, async () => {
      expect(idsOf(await cards.query({}))).toEqual(ids);
      const sorting = [{ field: 'id' as const, direction: SortDirection.ASC }];
      expect(idsOf(await cards.query({ sorting, paging: { offset: 1, limit: 1 } }))).toEqual([
        ids[1],
      ]);
      expect(await cards.count({})).toBe(ids.length);
      expect(await cards.aggregate({}, sum)).toEqual([{ sum: { points } }]);
      expect(await cards.findById(hidden)).toBeUndefined();
      expect(await boards.query({ filter: { cards: { id: { eq: hidden } } } as never })).toEqual(
        [],
      );
    }),
  );

  test('relations hold only visible rows', () =>
    world.as(1, async () => {
      expect(idsOf(await boards.queryRelations(Card, 'cards', first, {}))).toEqual([1, 5]);
      expect(idsOf(await boards.queryRelations(Card, 'pins', first, {}))).toEqual([1]);
      expect(await boards.countRelations(Card, 'cards', first, {})).toBe(2);
      const batch = await boards.queryRelations(Card, 'pins', [first, second], {});
      expect([...batch.values()].map(idsOf)).toEqual([[1], []]);
      expect(await cards.findRelation(Board, 'board', { id: 3 } as Card)).toBeFalsy();
    }));

  test.each([
    [1, [6, 3], [2, 1]],
    [2, [20, 40], [1, 1]],
  ])('relation aggregates count what user %d sees', (user, sums, counts) =>
    world.as(user, async () => {
      const expected = sums.map((points) => [{ sum: { points } }]);
      expect(await boards.aggregateRelations(Card, 'cards', first, {}, sum)).toEqual(expected[0]);
      const batch = await boards.aggregateRelations(Card, 'cards', [first, second], {}, sum);
      expect([...batch.values()]).toEqual(expected);
      const counted = await boards.countRelations(Card, 'cards', [first, second], {});
      expect([...counted.values()]).toEqual(counts);
    }),
  );

  test("writes reach only the user's own cards", async () => {
    await world.as(1, async () => {
      await cards.createOne({ id: 6, ownerId: 1, points: 6 });
      await cards.updateOne(1, { points: 7 });
      await cards.deleteOne(3);
      const many = await cards.updateMany({ points: 8 }, { id: { in: [4, 5] } });
      expect(many).toEqual({ updatedCount: 1 });
      expect(await cards.deleteMany({ points: { gt: 10 } })).toEqual({ deletedCount: 0 });

      await expect(cards.updateOne(2, { points: 0 })).rejects.toThrow('Unable to find Card');
      await expect(cards.deleteOne(2)).rejects.toThrow('Unable to find Card');
      await expect(cards.updateOne(1, { ownerId: 2 })).rejects.toThrow(AccessDeniedError);
      await expect(cards.createOne({ id: 2, ownerId: 1, points: 0 })).rejects.toThrow(
        AccessDeniedError,
      );
      const batch = [1, 2].map((ownerId) => ({ id: 10 + ownerId, ownerId, points: 0 }));
      await expect(cards.createMany(batch)).rejects.toThrow(AccessDeniedError);
    });
    expect(await world.points()).toEqual({ 1: 7, 2: 20, 4: 40, 5: 8, 6: 6 });
  });

  test('setting a relation keeps its hidden links', async () => {
    await world.as(1, async () => {
      await boards.setRelations('pins', 1, [5]);
      await boards.addRelations('pins', 1, [3]);
      await expect(boards.removeRelations('pins', 1, [2])).rejects.toThrow('Unable to find');
    });
    const board = await world.asSystem(() =>
      world.manager.findOneOrFail(Board, { where: { id: 1 }, relations: { pins: true } }),
    );
    expect(idsOf(board.pins)).toEqual([2, 3, 5]);
  });
});
