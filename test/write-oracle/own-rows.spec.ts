import { Column, Entity, type EntityManager, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, outcomeOf, useStage } from './support/stage.js';

/** Anybody may write one, but it is shown only once it is published. */
@Entity()
class Draft {
  @PrimaryColumn() id!: number;
  @Column() text!: string;
  @Column({ default: false }) isPublished!: boolean;
}

describe.each(DATABASES)('on %s, a hidden row that its transaction has made', (name) => {
  const stage = useStage(name, {
    entities: [Draft],
    rules: [
      rule({ entityClass: Draft, permission: 'VIEW' }, (criteria) =>
        criteria.andExpression(is('isPublished', true)),
      ),
    ],
    rows: { draft: [{ id: 1, text: 'theirs' }] },
  });
  const after = (write: (manager: EntityManager) => Promise<unknown>) =>
    stage.as((outer) =>
      outer.transaction(async (manager) => {
        await manager.insert(Draft, { id: 2, text: 'first' });
        return outcomeOf(write(manager));
      }),
    );
  const upsert =
    (...ids: number[]) =>
    (manager: EntityManager) =>
      manager.upsert(
        Draft,
        ids.map((id) => ({ id, text: 'second' })),
        ['id'],
      );

  test('can be saved', async () => {
    expect(await after((manager) => manager.save(Draft, { id: 2, text: 'second' }))).toBe('done');
    expect(await stage.column('draft', 'text')).toEqual(['theirs', 'second']);
  });

  test.each([[[2]], [[2, 3]], [[1, 2]]])('is denied to an upsert of %j', async (ids) => {
    expect(await after(upsert(...ids))).toBe('denied');
    expect(await stage.column('draft', 'text')).toEqual(['theirs', 'first']);
  });
});
