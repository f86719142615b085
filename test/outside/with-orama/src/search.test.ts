import { Test } from '@nestjs/testing';
import { create, insertMultiple, search } from '@orama/orama';
import { AccessContext } from 'nestjs-access-rules';
import { OramaAclHelper, OramaAclModule } from 'nestjs-access-rules/orama';
import { AppModule, NOTES } from './app.module.js';
import { Note } from './note.entity.js';

test('a search finds only the notes of its user', async () => {
  const module = await Test.createTestingModule({ imports: [AppModule, OramaAclModule] }).compile();
  await module.init();
  const index = create({ schema: { key: 'number', authorId: 'number', text: 'string' } as const });
  await insertMultiple(
    index,
    NOTES.map(({ id, authorId, text }) => ({ key: id, authorId, text })),
  );

  const helper = module.get(OramaAclHelper);
  const { hits } = await module.get(AccessContext).run({ id: 2 }, async () => {
    const target = { index, entityClass: Note, idField: 'key' } as const;
    return search(index, await helper.apply(target, { term: 'apples' }));
  });

  expect(hits.map(({ document }) => document.key)).toEqual([2]);
  await module.close();
});
