import { Related } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, JoinTable, ManyToMany, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, useStage } from './support/stage.js';

@Entity()
class Guest {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
}

@Entity()
class Party {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column() hostId!: number;
  @ManyToMany(() => Guest) @JoinTable({ name: 'invitation' }) guests!: Guest[];
}

/** Party 3 and guest 3 are hidden, and party 2 has another host. */
const ROWS = {
  guest: [1, 2, 3, 4].map((id) => ({ id, tenant: id === 3 ? 2 : 1 })),
  party: [1, 2, 3].map((id) => ({ id, tenant: id === 3 ? 2 : 1, hostId: id === 2 ? 2 : 1 })),
  invitation: [1, 2, 3].flatMap((partyId) => [1, 2, 3].map((guestId) => ({ partyId, guestId }))),
};

const guestsOf = (manager: EntityManager, parties: number[]) =>
  manager.createQueryBuilder().relation(Party, 'guests').of(parties);

describe.each(DATABASES)('on %s, taking many-to-many links away', (name) => {
  const stage = useStage(name, {
    entities: [Guest, Party],
    rules: [
      rule({ entityClass: [Guest, Party] }, (criteria) => criteria.andExpression(is('tenant', 1))),
      rule({ entityClass: Party, permission: 'EDIT' }, (criteria) => {
        const { edits } = criteria.user as any;
        if (edits === 'as host') criteria.andExpression(is('hostId', 1));
        if (edits === 'as guest') criteria.andExpression(new Related('guests', is('id', 1)));
      }),
    ],
    rows: ROWS,
  });
  const links = async () =>
    (await stage.rows('invitation'))
      .map((row) => `${row.partyId}${row.guestId}`)
      .sort()
      .join(' ');

  test('leaves those of hidden rows, at either end', async () => {
    const sent: string[] = [];
    stage.subscribe({ beforeQuery: ({ query }) => void sent.push(query) });
    await stage.as((manager) => guestsOf(manager, [1, 2, 3]).remove([1, 3]));
    if (name === 'postgres') expect(sent).toHaveLength(1);
    expect(await links()).toBe('12 13 22 23 31 32 33');
  });

  test('is denied where a visible row may not be edited', async () => {
    const host = { id: 1, edits: 'as host' };
    await stage.denied((manager) => guestsOf(manager, [1, 2]).remove(1), host);
    await stage.as((manager) => guestsOf(manager, [1, 3]).remove(1), host);
    expect(await links()).toBe('12 13 21 22 23 31 32 33');
  });

  test('passes over such a row in a delete of the link table', async () => {
    const { affected } = await stage.as(
      (manager) => manager.createQueryBuilder().delete().from('invitation').execute(),
      { id: 1, edits: 'as host' },
    );
    expect(affected).toBe(2);
    expect(await links()).toBe('13 21 22 23 31 32 33');
  });

  test('is judged by the links as they were', async () => {
    const guest = { id: 1, edits: 'as guest' };
    await stage.as((manager) => guestsOf(manager, [1]).addAndRemove([4], [1, 2]), guest);
    expect(await links()).toBe('13 14 21 22 23 31 32 33');
    await stage.denied((manager) => guestsOf(manager, [1]).remove(4), guest);
  });
});
