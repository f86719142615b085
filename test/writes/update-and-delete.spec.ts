import { AccessDeniedError, AccessRuleError } from 'nestjs-access-rules';
import { In, TypeORMError } from 'typeorm';
import { ON_TYPEORM_0_3_20, TYPEORM_VERSION } from '../support/typeorm.js';
import { Contact, drop, MANAGER, Note, row, TARGETS, useCrm } from './crm.js';

describe.each(
  TARGETS.flatMap(
    (target) =>
      [
        [target, false],
        [target, true],
      ] as const,
  ),
)('on %s, async rules: %s', (target, isAsync) => {
  const crm = useCrm(target, { isAsync });
  const builder = () => crm.dataSource.createQueryBuilder();
  const apply = (query: any, ...rest: any[]) => crm.as(() => crm.app.acl.apply(query, ...rest));
  const denied = async (work: () => Promise<unknown>, user?: object) => {
    await expect(crm.as(work, user)).rejects.toThrow(AccessDeniedError);
    await crm.expectState();
  };

  test.each([
    ['a column that no rule reads', { name: 'x' }],
    ['a column that a rule reads', { name: 'x', status: 'open' }],
  ])('an update of %s touches only editable rows, whatever the ORs', async (_, values) => {
    const result = await apply(
      builder().update(Contact).set(values).where('id = 5').orWhere('id > 0'),
    ).execute();
    expect(result.affected).toBe(2);
    await crm.expectState((state) => [1, 2].forEach((id) => (row(state.contact, id).name = 'x')));
  });

  test('an update without a WHERE, and an increment', async () => {
    await apply(builder().update(Contact).set({ score: 5 })).execute();
    const { affected } = await crm.as(() =>
      crm.manager.increment(Contact, { id: In([1, 3, 5]) }, 'score', 2),
    );
    await crm.as(() => crm.manager.decrement(Contact, { id: In([2, 4]) }, 'score', 1));
    expect(affected).toBe(1);
    await crm.expectState((state) => {
      row(state.contact, 1).score = 7;
      row(state.contact, 2).score = 4;
    });
  });

  test('delete, soft delete and restore obey DELETE', async () => {
    await crm.dataSource.manager.softDelete(Contact, 4);
    expect((await crm.as(() => crm.manager.softDelete(Contact, [2, 3, 5]))).affected).toBe(2);
    expect((await crm.as(() => crm.manager.restore(Contact, [3, 4]))).affected).toBe(1);
    expect(
      (await apply(builder().delete().from(Note).where('id = 2').orWhere('id = 3')).execute())
        .affected,
    ).toBe(1);
    await crm.expectState((state) => {
      row(state.contact, 2).deletedAt = row(state.contact, 4).deletedAt = 1;
      drop(state.note, ({ id }) => id === 3);
    });
  });

  test('a select that becomes a write stays protected, and VIEW never allows one', async () => {
    const select = () => crm.dataSource.getRepository(Contact).createQueryBuilder();
    expect((await apply(select()).update().set({ score: 1 }).execute()).affected).toBe(2);
    expect(
      (await apply(select(), 'VIEW').clone().delete().where('id > 2').execute()).affected,
    ).toBe(1);
    await crm.expectState((state) => {
      row(state.contact, 1).score = row(state.contact, 2).score = 1;
      drop(state.contact, ({ id }) => id === 3);
    });
  });

  (ON_TYPEORM_0_3_20 ? test.skip : test)("TypeORM's refusal of empty criteria holds", async () => {
    for (const work of [
      () => crm.manager.update(Contact, {}, { name: 'x' }),
      () => crm.manager.delete(Contact, {}),
    ]) {
      await expect(crm.as(work)).rejects.toThrow(TypeORMError);
    }
    if (process.env.TYPEORM !== '0.3' && TYPEORM_VERSION !== '1.0.0') {
      for (const values of [{ name: 'x' }, { status: 'open' }]) {
        await expect(
          apply(builder().update(Contact).set(values).where({})).execute(),
        ).rejects.toThrow(/Empty criteria/);
      }
    }
    await crm.expectState();
  });

  test('what a write reads obeys VIEW', async () => {
    const values = { score: () => '(SELECT COUNT(*) FROM tag)', status: 'open' };
    await apply(
      builder()
        .update(Contact)
        .set(values)
        .where(`id IN (SELECT id FROM ${crm.dataSource.driver.escape('account')})`),
    ).execute();
    await crm.expectState((state) => (row(state.contact, 1).score = 2));
  });

  test('a row must still pass EDIT afterwards', async () => {
    await denied(() => crm.manager.update(Contact, 1, { status: 'locked' }));
    const status = () => "CASE WHEN id = 2 THEN 'locked' ELSE 'open' END";
    await denied(() => crm.manager.update(Contact, [1, 2], { name: 'x', status }));
    await denied(() => crm.manager.update(Contact, 1, { name: () => "'x', status = 'locked'" }));
  });

  test('changing the owner takes ASSIGN before and after, in place of EDIT afterwards', async () => {
    await denied(() => crm.manager.update(Contact, 1, { owner: { id: 2 } }));
    await denied(() => crm.manager.update(Contact, 1, { ownerId: 3 }), MANAGER);
    await denied(() => crm.manager.update(Contact, 1, { ownerId: 2 }), { id: 1, assigns: [2] });
    await crm.as(() => crm.manager.update(Contact, 2, { ownerId: 1, name: 'same owner' }));
    await crm.as(() => crm.manager.update(Contact, [1, 5], { owner: { id: 2 } }), MANAGER);
    await crm.expectState((state) => {
      row(state.contact, 1).ownerId = 2;
      row(state.contact, 2).name = 'same owner';
    });
  });

  test('a relation may not be pointed at a hidden row, and a missing one looks the same', async () => {
    for (const account of [{ id: 2 }, { id: 99 }, 2, () => '1 + 1', () => '99']) {
      await denied(() => crm.manager.update(Contact, 2, { account } as any));
    }
    await denied(() => crm.manager.update(Note, 1, { contactId: 5 }));
    await crm.as(async () => {
      await crm.manager.update(Contact, 1, { account: { id: 2 }, name: 'link as it was' });
      await crm.manager.update(Contact, 2, { account: () => '1 + 2' } as any);
      await crm.manager.update(Note, 1, { contactId: 4 });
      await crm.manager.update(Note, 3, { contact: null });
    });
    await crm.expectState((state) => {
      row(state.contact, 1).name = 'link as it was';
      row(state.contact, 2).accountId = 3;
      row(state.note, 1).contactId = 4;
      row(state.note, 3).contactId = null;
    });
  });

  test('a row is followed to its new primary key', async () => {
    await denied(() => crm.manager.update(Contact, 2, { id: 50, status: 'locked' }));
    await expect(
      crm.as(() => crm.manager.update(Contact, 2, { id: () => 'id + 50', status: 'locked' })),
    ).rejects.toThrow(/primary key/);
    await crm.as(() => crm.manager.update(Contact, 2, { id: 50, status: 'open' }));
    await crm.expectState((state) => (row(state.contact, 2).id = 50));
  });

  test('a table name is as good as the entity', async () => {
    await apply(builder().update('contact').set({ name: 'x' }).where('id IN (2, 5)')).execute();
    await crm.expectState((state) => (row(state.contact, 2).name = 'x'));
  });

  test('SQL that hides what a write changes is refused', async () => {
    const query = builder()
      .update(Contact)
      .set({ name: () => "'x'; DELETE FROM note" });
    await expect(apply(query).execute()).rejects.toThrow(AccessRuleError);
    await crm.expectState();
  });

  test('nobody may write nothing, and the system anything', async () => {
    expect((await crm.manager.update(Contact, [1, 5], { name: 'x' })).affected).toBe(0);
    await crm.app.context.runAsSystem(() => crm.manager.update(Contact, 5, { status: 'locked' }));
    await crm.expectState((state) => (row(state.contact, 5).status = 'locked'));
  });

  if (target === 'postgres') {
    test('RETURNING and a CTE work in a checked update', async () => {
      const { raw } = await apply(
        builder()
          .addCommonTableExpression(
            crm.dataSource.createQueryBuilder(Note, 'n').select('n.id', 'id'),
            'seen',
          )
          .update(Contact)
          .set({ status: 'open', score: 9 })
          .where('id IN (SELECT id FROM seen)')
          .returning(['id', 'score']),
      ).execute();
      expect(raw).toEqual([{ id: 1, score: 9 }]);
      await crm.expectState((state) => (row(state.contact, 1).score = 9));
    });
  }

  if (target === 'mariadb') {
    test('ORDER BY and LIMIT count editable rows only', async () => {
      await apply(
        builder().update(Contact).set({ status: 'open', score: 9 }).orderBy('id', 'DESC').limit(1),
      ).execute();
      await crm.expectState((state) => (row(state.contact, 2).score = 9));
    });
  }
});
