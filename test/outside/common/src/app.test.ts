import type { INestApplication } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import request from 'supertest';
import { DataSource } from 'typeorm';
import { AppModule } from './app.module.js';
import { Note } from './note.entity.js';

let app: INestApplication;
const http = () => request(app.getHttpServer());

beforeEach(async () => {
  app = (
    await Test.createTestingModule({ imports: [AppModule] }).compile()
  ).createNestApplication();
  await app.listen(0, '127.0.0.1');
});
afterEach(() => app.close());

test('each user gets their own notes, and nobody gets none', async () => {
  await http().get('/notes').set('x-user', '1').expect(200, [1, 3, 4]);
  await http().get('/notes').set('x-user', '2').expect(200, [2]);
  await http().get('/notes').expect(200, []);
});

test('a request-scoped rule sees its own request among many at once', async () => {
  const expected = { en: [1, 4], fr: [3], de: [] };
  const cases = Array.from({ length: 10 }, () => Object.entries(expected)).flat();
  await Promise.all(
    cases.map(([language, ids]) =>
      http().get('/notes').set({ 'x-user': '1', 'x-language': language }).expect(200, ids),
    ),
  );
});

test('a denied write is a 403 and changes nothing', async () => {
  const note = { id: 5, authorId: 2, language: 'en', text: 'demo plums' };
  await http().post('/notes').set('x-user', '1').send(note).expect(403);
  expect(await app.get(DataSource).manager.existsBy(Note, { id: 5 })).toBe(false);

  await http().post('/notes').set('x-user', '2').send(note).expect(201);
  await http().get('/notes').set('x-user', '2').expect(200, [2, 5]);
});
