import { Crud } from '@dataui/crud';
import { TypeOrmCrudService } from '@dataui/crud-typeorm';
import { Controller, Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import request from 'supertest';
import { Repository } from 'typeorm';
import { type Boards, Card, idsOf, RULES, startBoards } from './boards.js';

@Injectable()
class CardsService extends TypeOrmCrudService<Card> {
  constructor(@InjectRepository(Card) cards: Repository<Card>) {
    super(cards);
  }
}

@Crud({
  model: { type: Card },
  validation: false,
  query: { join: { board: {}, 'board.cards': { alias: 'siblings' } } },
})
@Controller('cards')
class CardsController {
  constructor(readonly service: CardsService) {}
}

describe.each(RULES)("@dataui/crud's stock service under %p", (rule) => {
  let world: Boards;
  const send = (user: number, method: 'get' | 'post' | 'patch' | 'put' | 'delete', path: string) =>
    request(world.app.getHttpServer())[method](`/cards${path}`).set('x-user', String(user));

  beforeEach(async () => {
    world = await startBoards(rule, { controllers: [CardsController], providers: [CardsService] });
  });
  afterEach(() => world.app.close());

  test.each([
    [1, [1, 3, 5], 2],
    [2, [2, 4], 1],
  ])('user %d lists and pages their own cards', async (user, ids, hidden) => {
    expect(idsOf((await send(user, 'get', '').expect(200)).body)).toEqual(ids);
    const { body } = await send(user, 'get', '?sort=id,ASC&limit=1&page=2&join=board').expect(200);
    expect([idsOf(body.data), body.total]).toEqual([[ids[1]], ids.length]);
    await send(user, 'get', `/${hidden}`).expect(404);
    await send(user, 'get', `?filter=id||$eq||0&or=id||$eq||${hidden}`).expect(200, []);
  });

  test('joins hold only visible rows', async () => {
    const { body } = await send(1, 'get', '?sort=id,ASC&join=board&join=board.cards').expect(200);
    const siblings = (body as Card[]).map(({ board }) => board && idsOf(board.cards));
    expect(siblings).toEqual([[1, 5], null, [1, 5]]);
    await send(1, 'get', '?join=board&filter=board.ownerId||$eq||2').expect(200, []);
  });

  test("writes reach only the user's own cards", async () => {
    await send(1, 'post', '').send({ id: 6, ownerId: 1, points: 6 }).expect(201);
    await send(1, 'patch', '/1').send({ points: 7 }).expect(200);
    await send(1, 'delete', '/3').expect(200);

    await send(1, 'patch', '/2').send({ points: 0 }).expect(404);
    await send(1, 'delete', '/2').expect(404);
    await send(1, 'put', '/2').send({ ownerId: 1, points: 0 }).expect(403);
    await send(1, 'patch', '/1').send({ ownerId: 2 }).expect(403);
    const bulk = [1, 2].map((ownerId) => ({ id: 10 + ownerId, ownerId, points: 0 }));
    await send(1, 'post', '/bulk').send({ bulk }).expect(403);
    expect(await world.points()).toEqual({ 1: 7, 2: 20, 4: 40, 5: 5, 6: 6 });
  });
});
