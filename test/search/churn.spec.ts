import { insert, remove, search, update } from '@orama/orama';
import { where } from 'nestjs-access-rules';
import { EntitySchema, LessThan, MoreThanOrEqual, Not } from 'typeorm';
import { rule } from '../support/app.js';
import { openDatabase } from '../support/databases.js';
import { indexOf, sortedIds, startSearch } from './fixture.js';

const Deal = new EntitySchema<any>({
  name: 'Deal',
  columns: { id: { type: Number, primary: true }, owner: { type: Number } },
});

test('a rule on a number field stays exact while documents are updated and removed', async () => {
  let state = 12;
  const random = (below: number) => (state = (state * 48271) % 2147483647) % below;
  const { dataSource, close } = await openDatabase('sqlite', [Deal]);
  try {
    const app = await startSearch(
      [dataSource],
      [rule({}, (criteria) => criteria.andExpression(where(criteria.user)))],
    );
    const draw = (key: number) => ({ id: `${key}`, key, serial: key, owner: random(400) });
    const documents = new Map(Array.from({ length: 600 }, (_, key) => [key, draw(key)]));
    const index = await indexOf({ key: 'enum', serial: 'number', owner: 'number' }, [
      ...documents.values(),
    ]);
    let wrongInOrama = 0;

    for (let step = 1; step <= 4000; step++) {
      const key = random(600);
      const isNew = !documents.has(key);
      if (isNew || random(2)) {
        const document = draw(key);
        documents.set(key, document);
        await (isNew ? insert(index, document) : update(index, document.id, document));
      } else {
        documents.delete(key);
        await remove(index, `${key}`);
      }
      if (step % 100 > 0) continue;

      const bound = random(400);
      const tests: [any, (owner: number) => boolean][] = [
        [bound, (owner) => owner === bound],
        [Not(bound), (owner) => owner !== bound],
        [LessThan(bound), (owner) => owner < bound],
        [MoreThanOrEqual(bound), (owner) => owner >= bound],
      ];
      for (const [owner, holds] of tests) {
        const expected = sortedIds([...documents.values()].filter((one) => holds(one.owner)));
        const { hits, count } = await app.find(
          { owner },
          { index, entityClass: Deal, idField: 'key' },
        );
        expect([sortedIds(hits), count]).toEqual([expected, expected.length]);
      }
      const { hits } = await search(index, { where: { owner: { gte: bound } }, limit: 1000 });
      wrongInOrama += hits.filter((hit: any) => hit.document?.owner < bound).length;
    }
    // Once this fails Orama is mended, and its own number filters can be used.
    expect(wrongInOrama).toBeGreaterThan(0);

    const bySerial = { index, entityClass: Deal, idField: 'serial' };
    await expect(app.find({ owner: Not(0) }, bySerial)).rejects.toThrow(
      /Make the idField an 'enum'/,
    );
  } finally {
    await close();
  }
});
