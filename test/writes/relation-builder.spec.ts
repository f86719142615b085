import { AccessDeniedError } from 'nestjs-access-rules';
import { Account, Contact, drop, row, Tag, TARGETS, useCrm } from './crm.js';

describe.each(TARGETS)('on %s', (target) => {
  const crm = useCrm(target, { isAsync: true });
  const of = (entity: any, relation: string, id: unknown) =>
    crm.as(() =>
      crm.app.acl.apply(crm.dataSource.createQueryBuilder()).relation(entity, relation).of(id),
    );
  const ids = (rows: any[]) => rows.map(({ id }) => id).sort();

  test('loads only visible rows, of visible parents', async () => {
    expect(ids(await of(Contact, 'tags', 1).loadMany())).toEqual([1]);
    expect(ids(await of(Contact, 'notes', 1).loadMany())).toEqual([1, 3]);
    expect(await of(Contact, 'account', 1).loadOne()).toBeUndefined();
    expect(await of(Contact, 'account', 2).loadOne()).toMatchObject({ id: 1 });
    expect(await of(Contact, 'account', 5).loadOne()).toBeUndefined();
    expect(await of(Contact, 'tags', 5).loadMany()).toEqual([]);
  });

  test.each<[string, () => Promise<unknown>]>([
    ['a hidden target', () => of(Contact, 'account', 2).set(2)],
    ['a read-only holder', () => of(Contact, 'account', 4).set(1)],
    ['a hidden holder', () => of(Contact, 'account', 5).set(null)],
    ['one hidden member among others', () => of(Contact, 'tags', 2).add([1, 2])],
    ['a hidden member that is linked already', () => of(Contact, 'tags', 1).add(2)],
    ['a missing member', () => of(Contact, 'tags', 2).add(99)],
    ['a read-only owner', () => of(Contact, 'tags', 4).add(3)],
    ['a read-only owner, from the other side', () => of(Tag, 'contacts', 3).add([2, 4])],
    ["a read-only owner's link", () => of(Contact, 'tags', 4).remove(1)],
    ['a hidden child', () => of(Account, 'contacts', 3).add([2, 5])],
    ['a hidden parent', () => of(Account, 'contacts', 2).add(2)],
    [
      'a removal that comes with a bad addition',
      () => of(Contact, 'tags', 1).addAndRemove([2], [1]),
    ],
  ])('denies %s', async (_, change) => {
    await expect(change()).rejects.toThrow(AccessDeniedError);
    await crm.expectState();
  });

  test('makes allowed changes, and leaves hidden links alone', async () => {
    await of(Contact, 'account', 2).set(3);
    await of(Contact, 'tags', 1).addAndRemove([3], [1, 2]);
    await of(Tag, 'contacts', 1).remove(5);
    await of(Tag, 'contacts', 1).add(2);
    await of(Contact, 'notes', 1).remove([1, 2]);
    await of(Contact, 'badge', 1).set(null);
    await crm.expectState((state) => {
      row(state.contact, 2).accountId = 3;
      state.contact_tag[0].tagId = 3;
      state.contact_tag.push({ contactId: 2, tagId: 1 });
      row(state.note, 1).contactId = null;
    });
  });

  test('the link table itself is checked', async () => {
    const builder = () => crm.as(() => crm.manager.createQueryBuilder());
    const link = (values: object) =>
      builder().insert().into('contact_tag').values(values).execute();
    await expect(link({ contactId: 5, tagId: 3 })).rejects.toThrow(AccessDeniedError);
    await expect(link({ contactId: 2, tagId: () => '2' })).rejects.toThrow(/by value/);
    await expect(builder().update('contact_tag').set({ tagId: 2 }).execute()).rejects.toThrow(
      /by value/,
    );
    expect((await builder().delete().from('contact_tag').execute()).affected).toBe(1);
    await crm.expectState((state) =>
      drop(state.contact_tag, (one) => one.contactId === 1 && one.tagId === 1),
    );
  });
});
