import { defineAbility } from '@casl/ability';
import { Test } from '@nestjs/testing';
import { CaslAclModule } from 'nestjs-access-rules/casl';
import request from 'supertest';
import { AppModule } from './app.module.js';
import { Note } from './note.entity.js';

test('an ability narrows what the other rules allow', async () => {
  const casl = CaslAclModule.forRoot({
    entities: [Note],
    abilityFor: (user) =>
      defineAbility((can, cannot) => {
        // This compiles only if the entry point knows the app's AccessUser.
        can('manage', 'Note', { authorId: user?.id });
        cannot('read', 'Note', { language: { $ne: 'en' } });
        cannot('create', 'Note', { text: '' });
      }),
  });
  const module = await Test.createTestingModule({ imports: [AppModule, casl] }).compile();
  const app = await module.createNestApplication().init();
  const http = () => request(app.getHttpServer());

  await http().get('/notes').set('x-user', '1').expect(200, [1, 4]);
  await http().get('/notes').set('x-user', '2').expect(200, [2]);
  const note = { id: 5, authorId: 1, language: 'en', text: '' };
  await http().post('/notes').set('x-user', '1').send(note).expect(403);
  await http()
    .post('/notes')
    .set('x-user', '1')
    .send({ ...note, text: 'plums' })
    .expect(201);
  await app.close();
});
