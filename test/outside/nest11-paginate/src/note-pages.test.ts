import type { INestApplication } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { AccessContext, AccessRuleModule, AclHelper } from 'nestjs-access-rules';
import { paginate } from 'nestjs-paginate';
import request from 'supertest';
import { DataSource } from 'typeorm';
import { AppModule } from './app.module.js';
import { NotePagesController } from './note-pages.controller.js';
import { Note } from './note.entity.js';

let app: INestApplication;

beforeAll(async () => {
  const module = await Test.createTestingModule({
    imports: [AppModule, AccessRuleModule.forFeature([Note])],
    controllers: [NotePagesController],
  }).compile();
  app = await module.createNestApplication().init();
});
afterAll(() => app.close());

test.each([
  ['limit=2', [1, 3], 3],
  ['limit=2&page=2', [4], 3],
  ['sortBy=id:DESC', [4, 3, 1], 3],
  ['search=apples', [1], 1],
  ['filter.language=en', [1, 4], 2],
  ['filter=language=$eq:en OR language=$eq:fr', [1, 3, 4], 3],
])('?%s pages and counts only visible notes', async (query, ids, total) => {
  const { body } = await request(app.getHttpServer())
    .get(`/note-pages?${query}`)
    .set('x-user', '1')
    .expect(200);
  expect(body.data.map(({ id }: Note) => id)).toEqual(ids);
  expect(body.meta.totalItems).toBe(total);
});

test('a protected builder can be paginated too', async () => {
  const builder = app.get(DataSource).createQueryBuilder(Note, 'note');
  const page = await app
    .get(AccessContext)
    .run({ id: 2 }, () =>
      paginate({ path: '/' }, app.get(AclHelper).apply(builder), { sortableColumns: ['id'] }),
    );
  expect(page.data.map(({ id }) => id)).toEqual([2]);
  expect(page.meta.totalItems).toBe(1);
});
