import { AccessDeniedError } from 'nestjs-access-rules';
import {
  Account,
  Contact,
  contact,
  drop,
  MANAGER,
  Note,
  row,
  Tag,
  TARGETS,
  useCrm,
} from './crm.js';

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
  const contacts = () => crm.manager.getRepository(Contact);
  const relations = { account: true, tags: true, notes: true, badge: true, owner: true };
  const load = (id: number) => contacts().findOneOrFail({ where: { id }, relations });
  const denied = async (work: () => Promise<unknown>, user?: object) => {
    await expect(crm.as(work, user)).rejects.toThrow(AccessDeniedError);
    await crm.expectState();
  };

  test('saving a row keeps every link that its user cannot see', async () => {
    await crm.as(async () => {
      const one = await load(1);
      expect([one.account, one.badge, one.tags.length, one.notes.length]).toEqual([
        null,
        null,
        1,
        2,
      ]);
      one.name = 'renamed';
      await contacts().save(one);
      expect(one.account).toBeNull();
    });
    await crm.expectState((state) => (row(state.contact, 1).name = 'renamed'));
  });

  test('a hidden link with a key column of its own is kept too', async () => {
    await crm.dataSource.manager.update(Note, 1, { contactId: 5 });
    await crm.as(async () => {
      const note = await crm.manager.findOneOrFail(Note, {
        where: { id: 1 },
        relations: { contact: true },
      });
      expect([note.contact, note.contactId]).toEqual([null, 5]);
      await crm.manager.save(Object.assign(note, { name: 'renamed' }));
    });
    await crm.expectState((state) =>
      Object.assign(row(state.note, 1), { name: 'renamed', contactId: 5 }),
    );
  });

  test('emptying a relation takes away its visible members only', async () => {
    await crm.as(async () => {
      await contacts().save([
        { id: 1, tags: [], notes: [] },
        { id: 2, account: null },
      ]);
    });
    await crm.expectState((state) => {
      drop(state.contact_tag, (link) => link.contactId === 1 && link.tagId === 1);
      row(state.note, 1).contactId =
        row(state.note, 3).contactId =
        row(state.contact, 2).accountId =
          null;
    });
  });

  test('the key of a hidden row is denied, even if nothing would change', async () => {
    await denied(() => contacts().save({ id: 5, name: 'mine', ownerId: 1 }));
    await denied(() => contacts().save({ id: 5, name: 'contact 5' }));
    await denied(() => contacts().remove(contacts().create({ id: 5 })));
    await denied(() => contacts().softRemove({ id: 5 }));
    expect(await crm.as(() => contacts().preload({ id: 5 }))).toBeUndefined();
  });

  test('one bad row undoes the batch, also across chunks', async () => {
    const batch = () => [
      { name: 'new', ownerId: 1 },
      { id: 1, name: 'x' },
      { id: 4, name: 'x' },
      { id: 2, name: 'x' },
    ];
    await denied(() => contacts().save(batch()));
    await denied(() => contacts().save(batch(), { chunk: 1, transaction: false }));
    await denied(() =>
      contacts().save([
        { id: 1, name: 'x' },
        { id: 2, status: 'locked' },
      ]),
    );
    await denied(() => contacts().remove([2, 4].map((id) => contacts().create({ id }))));
  });

  test('a denied save leaves no id on the object', async () => {
    const stranger = contacts().create({ name: 'new', ownerId: 2 });
    await denied(() => contacts().save(stranger));
    expect(stranger.id).toBeUndefined();
  });

  test('cascades and links are checked', async () => {
    await denied(() => contacts().save({ id: 2, tags: [{ id: 2 }] }));
    await denied(() => contacts().save({ id: 2, tags: [{ name: 'new', secret: true }] }));
    await denied(() => contacts().save({ id: 2, notes: [{ id: 2 }] }));
    await denied(() => contacts().save({ id: 2, account: { id: 2 } }));
    await denied(() => contacts().save({ id: 2, badge: { id: 2 } }));
    await denied(() => contacts().save({ id: 1, notes: [{ id: 1, secret: true }, { id: 3 }] }));
    await denied(() => contacts().save({ id: 4, tags: [{ id: 1 }, { id: 3 }] }));
    await denied(() => contacts().save({ id: 4, tags: [] }));
    await denied(() => crm.manager.save(Tag, { id: 3, contacts: [{ id: 4 }] }));
    await denied(() => crm.manager.save(Tag, { id: 3, contacts: [{ id: 5 }] }));
    await denied(() => crm.manager.save(Account, { id: 3, contacts: [{ id: 5 }] }));
  });

  test('a new row with its children and links needs only CREATE', async () => {
    const saved = await crm.as(() =>
      contacts().save({
        name: 'new',
        status: 'locked',
        ownerId: 1,
        account: { id: 1 },
        tags: [{ id: 1 }, { name: 'fresh' }],
      }),
    );
    const { id, notes } = await crm.as(() =>
      contacts().save({ name: 'open', ownerId: 1, notes: [{ name: 'first' }] }),
    );
    await crm.expectState((state) => {
      state.contact.push(
        contact(saved.id, 1, { name: 'new', status: 'locked', accountId: 1 }),
        contact(id, 1, { name: 'open' }),
      );
      state.tag.push({ id: saved.tags[1].id, name: 'fresh', secret: 0 });
      state.contact_tag.push(...saved.tags.map((tag) => ({ contactId: saved.id, tagId: tag.id })));
      state.note.push({ id: notes[0].id, name: 'first', secret: 0, contactId: id });
    });
  });

  test('a row can be reassigned and relinked in one save', async () => {
    await denied(() => contacts().save({ id: 1, owner: { id: 2 } }));
    await crm.as(() => contacts().save({ id: 1, owner: { id: 2 }, tags: [{ id: 3 }] }), MANAGER);
    await crm.expectState((state) => {
      row(state.contact, 1).ownerId = 2;
      state.contact_tag[0].tagId = 3;
    });
  });

  test('remove, softRemove and recover', async () => {
    await denied(() => contacts().softRemove({ id: 4 }));
    await crm.as(async () => {
      await contacts().softRemove([{ id: 2 }, { id: 3 }]);
      await contacts().recover({ id: 2 });
      await contacts().remove(await load(1));
    });
    await crm.expectState((state) => {
      row(state.contact, 3).deletedAt = 1;
      drop(state.contact, ({ id }) => id === 1);
      for (const rows of [state.note, state.badge, state.contact_tag])
        drop<any>(rows, ({ contactId }) => contactId === 1);
    });
  });

  test('subscribers are checked too, and hear only of what is allowed', async () => {
    const heard: unknown[] = [];
    const subscriber = {
      listenTo: () => Contact,
      beforeInsert: async ({ entity, manager }: any) => {
        if (entity.name === 'given away') entity.ownerId = 2;
        await manager.update(Account, 3, { name: 'audited' });
      },
      beforeUpdate: ({ entity }: any) =>
        void (entity.name === 'given away' && (entity.ownerId = 2)),
      afterInsert: ({ entity, queryRunner }: any) =>
        void heard.push([entity.name, queryRunner.data.why]),
      afterUpdate: () => void heard.push('update'),
    };
    crm.dataSource.subscribers.push(subscriber);
    try {
      await denied(() => contacts().save({ name: 'given away', ownerId: 1 }));
      await denied(() => contacts().insert({ name: 'given away', ownerId: 1 }));
      await denied(() => contacts().update(1, { name: 'given away' }));
      await denied(() => contacts().save({ id: 1, name: 'given away' }));
      expect(heard).toEqual([]);
      await crm.as(() => contacts().save({ name: 'kept', ownerId: 1 }, { data: { why: 'test' } }));
      expect(heard).toEqual([['kept', 'test']]);
    } finally {
      crm.dataSource.subscribers.pop();
    }
  });
});
