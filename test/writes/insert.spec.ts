import { AccessDeniedError } from 'nestjs-access-rules';
import { Account, Contact, contact, MANAGER, Note, row, TARGETS, useCrm } from './crm.js';

describe.each(TARGETS)('on %s', (target) => {
  const crm = useCrm(target, { isAsync: true });
  const insert = () => crm.manager.createQueryBuilder().insert().into(Contact);
  const idOf = async (name: string) =>
    (await crm.dataSource.manager.findOneByOrFail(Contact, { name })).id;
  const denied = async (work: () => Promise<unknown>, user?: object) => {
    await expect(crm.as(work, user)).rejects.toThrow(AccessDeniedError);
    await crm.expectState();
  };

  test('inserted rows must pass CREATE, each of a batch', async () => {
    await denied(() => crm.manager.insert(Contact, { name: 'a', ownerId: 2 }));
    await denied(() =>
      crm.manager.insert(
        Contact,
        [1, 2, 1].map((ownerId) => ({ name: 'a', ownerId })),
      ),
    );
    await denied(() => crm.manager.insert(Contact, { name: 'a', ownerId: () => '1 + 1' }));
    await denied(() => crm.manager.insert(Note, { name: 'on a read-only contact', contactId: 4 }));
  });

  test('an allowed insert answers as TypeORM does', async () => {
    const one = await crm.as(() => crm.manager.insert(Contact, { name: 'a', ownerId: 1 }));
    await crm.as(() =>
      crm.manager.insert(
        Contact,
        ['b', 'c'].map((name) => ({ name, ownerId: 1, account: { id: 1 } })),
      ),
    );
    const [a, b, c] = [await idOf('a'), await idOf('b'), await idOf('c')];
    expect(one.identifiers).toEqual([{ id: a }]);
    expect(one.generatedMaps[0]).toMatchObject({ id: a, status: 'open' });
    expect(JSON.stringify(one)).not.toContain('acl_');
    await crm.expectState((state) =>
      state.contact.push(
        contact(a, 1, { name: 'a' }),
        contact(b, 1, { name: 'b', accountId: 1 }),
        contact(c, 1, { name: 'c', accountId: 1 }),
      ),
    );
  });

  test('also when TypeORM reads nothing back', async () => {
    await denied(() => insert().values({ name: 'a', ownerId: 2 }).updateEntity(false).execute());
    await crm.as(() => insert().values({ name: 'a', ownerId: 1 }).updateEntity(false).execute());
    const id = await idOf('a');
    await crm.expectState((state) => state.contact.push(contact(id, 1, { name: 'a' })));
  });

  test('a new row may not point at a hidden or missing one', async () => {
    for (const account of [{ id: 2 }, { id: 99 }, () => '2', () => '99']) {
      await denied(() => crm.manager.insert(Contact, { name: 'a', ownerId: 1, account } as any));
    }
  });

  test('an upsert never takes over a hidden or read-only row', async () => {
    await denied(() =>
      crm.manager.upsert(Contact, { email: 'five@example.com', name: 'mine', ownerId: 1 }, [
        'email',
      ]),
    );
    const batch = ['new@example.com', 'one@example.com', 'five@example.com'].map((email) => ({
      email,
      name: 'x',
      ownerId: 1,
    }));
    await denied(() => crm.manager.upsert(Contact, batch, ['email']));
    if (target === 'postgres') return; // where TypeORM leaves a generated key out of the insert
    for (const id of [3, 4, 5]) {
      await denied(() =>
        crm.manager.upsert(Contact, { id, name: 'mine', ownerId: 1, status: 'open' }, ['id']),
      );
    }
  });

  test('an upsert is an update of the rows it meets and an insert of the others', async () => {
    const one = { email: 'one@example.com', name: 'changed', ownerId: 1 };
    await denied(() => crm.manager.upsert(Contact, { ...one, status: 'locked' }, ['email']));
    await denied(() => crm.manager.upsert(Contact, { ...one, ownerId: 2 }, ['email']));
    await denied(
      () =>
        crm.manager.upsert(Contact, { ...one, email: 'new@example.com', ownerId: 2 }, ['email']),
      MANAGER,
    );
    await denied(() =>
      crm.manager.upsert(Contact, { ...one, email: 'new@example.com', account: { id: 2 } }, [
        'email',
      ]),
    );

    const rows = [
      { ...one, account: { id: 2 } },
      { email: 'new@example.com', name: 'a', ownerId: 1, account: { id: 1 } },
    ];
    await crm.as(() =>
      insert()
        .values(rows)
        .orUpdate(['name', 'accountId'], ['email'])
        .updateEntity(false)
        .execute(),
    );
    await crm.as(
      () =>
        insert()
          .values({ ...one, ownerId: 2 })
          .orUpdate(['ownerId'], ['email'])
          .updateEntity(false)
          .execute(),
      MANAGER,
    );
    const id = await idOf('a');
    await crm.expectState((state) => {
      Object.assign(row(state.contact, 1), { name: 'changed', ownerId: 2 });
      state.contact.push(contact(id, 1, { name: 'a', email: 'new@example.com', accountId: 1 }));
    });
  });

  test('orIgnore passes over a conflict with a hidden row, and checks the rest', async () => {
    const rows = (ownerId: number) =>
      ['five@example.com', 'new@example.com'].map((email) => ({ email, name: 'a', ownerId }));
    await denied(() => insert().values(rows(2)).orIgnore().updateEntity(false).execute());
    await crm.as(() => insert().values(rows(1)).orIgnore().updateEntity(false).execute());
    const id = await idOf('a');
    await crm.expectState((state) =>
      state.contact.push(contact(id, 1, { name: 'a', email: 'new@example.com' })),
    );
  });

  if (process.env.TYPEORM !== '0.3') {
    test('an insert from a select reads under VIEW and writes under CREATE', async () => {
      const copy = (owner: string) =>
        crm.manager
          .createQueryBuilder()
          .insert()
          .into(Contact, ['name', 'ownerId'])
          .valuesFromSelect((select) =>
            select.select('a.name').addSelect(owner, 'owner').from(Account, 'a').where('a.id < 3'),
          )
          .execute();
      if (target === 'mysql')
        return expect(crm.as(() => copy('1'))).rejects.toThrow(/MySQL cannot tell/);
      await denied(() => copy('2'));
      await crm.as(() => copy('1'));
      const id = await idOf('account 1');
      await crm.expectState((state) => state.contact.push(contact(id, 1, { name: 'account 1' })));
    });
  }
});
