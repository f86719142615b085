import { AccessDeniedError } from 'nestjs-access-rules';
import { type EntityManager } from 'typeorm';
import { DATABASES, SERVER_DATABASES } from '../support/databases.js';
import { ON_TYPEORM_0_3_20 } from '../support/typeorm.js';
import { Account, Contact, contact, dump, MANAGER, row, useCrm } from './crm.js';

const tick = (milliseconds = 20) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const outcomes = async (work: Promise<unknown>[]) =>
  (await Promise.allSettled(work)).map((result) =>
    result.status === 'fulfilled'
      ? 'done'
      : result.reason instanceof AccessDeniedError
        ? 'denied'
        : result.reason.message,
  );

describe.each(DATABASES)('on %s', (target) => {
  const crm = useCrm(target, { isAsync: true });
  const transactions = {
    "the caller's own": (work: (manager: EntityManager) => Promise<unknown>) =>
      crm.dataSource.transaction((manager) => work(crm.app.acl.manager(manager))),
    "a protected manager's": (work: (manager: EntityManager) => Promise<unknown>) =>
      crm.manager.transaction(work),
  };

  describe.each(Object.entries(transactions))('in %s transaction', (_, transaction) => {
    test('a denied write leaves earlier and later work intact', async () => {
      await crm.as(() =>
        transaction(async (manager) => {
          await manager.update(Contact, 1, { name: 'earlier' });
          await expect(
            manager.save(Contact, [
              { id: 2, name: 'x' },
              { id: 1, status: 'locked' },
            ]),
          ).rejects.toThrow(AccessDeniedError);
          await expect(
            manager.upsert(Contact, { email: 'five@example.com', name: 'x', ownerId: 1 }, [
              'email',
            ]),
          ).rejects.toThrow(AccessDeniedError);
          await manager.update(Contact, 2, { score: 1 });
          expect(await manager.count(Contact)).toBe(4);
          expect(
            await crm.checker.isGranted('EDIT', manager.create(Contact, { id: 1 }), { manager }),
          ).toBe(true);
        }),
      );
      await crm.expectState((state) => {
        row(state.contact, 1).name = 'earlier';
        row(state.contact, 2).score = 1;
      });
    });

    test('writes that run side by side keep their own outcomes', async () => {
      const work = (manager: EntityManager) => [
        manager.update(Contact, 1, { status: 'locked' }),
        manager.save(Contact, { id: 2, name: 'kept' }),
        manager.insert(Contact, { name: 'x', ownerId: 2 }),
        manager.update(Account, 1, { name: 'kept' }),
      ];
      expect(await crm.as(() => transaction((manager) => outcomes(work(manager))))).toEqual([
        'denied',
        'done',
        'denied',
        'done',
      ]);
      await crm.expectState(
        (state) => (row(state.contact, 2).name = row(state.account, 1).name = 'kept'),
      );
    });

    test('its rollback takes along the writes that were still on their way', async () => {
      const work = (manager: EntityManager) =>
        Promise.all([
          manager.update(Contact, 1, { status: 'locked' }),
          manager.save(Contact, { id: 2, name: 'x' }),
          manager.save(Account, { id: 1, name: 'x' }),
        ]);
      await expect(crm.as(() => transaction(work))).rejects.toThrow(AccessDeniedError);
      await tick();
      await crm.expectState();
    });

    test("its rollback does not undo another request's write", async () => {
      let other: Promise<unknown>;
      let hasWritten: () => void;
      const written = new Promise<void>((resolve) => (hasWritten = resolve));
      const failing = crm.as(() =>
        transaction(async (manager) => {
          await manager.update(Contact, 1, { name: 'undone' });
          hasWritten();
          await tick();
          throw new Error('changed my mind');
        }),
      );
      await written.then(
        () =>
          void (other = crm.as(() => crm.manager.save(Contact, { id: 5, name: 'kept' }), {
            id: 2,
          })),
      );
      expect(await outcomes([failing, other!])).toEqual(['changed my mind', 'done']);
      await crm.expectState((state) => (row(state.contact, 5).name = 'kept'));
    });
  });

  test('of many writers at once, the denied undo only their own', async () => {
    const writes = Array.from({ length: 60 }, async (_, index) => {
      await tick(index % 7);
      const name = `new ${index}`;
      if (index % 3 === 0)
        return crm.as(() =>
          crm.manager.save(Contact, [
            { name, ownerId: 1 },
            { name, ownerId: 2 },
          ]),
        );
      if (index % 3 === 1) return crm.as(() => crm.manager.save(Contact, { name, ownerId: 1 }));
      return crm.dataSource.manager.insert(Contact, { name, ownerId: 3 });
    });
    expect(await outcomes(writes)).toEqual(
      writes.map((_, index) => (index % 3 === 0 ? 'denied' : 'done')),
    );
    const names = (await dump(crm.dataSource, 'contact')).slice(5).map(({ name }) => name);
    expect(names.sort()).toEqual(
      writes.flatMap((_, index) => (index % 3 === 0 ? [] : `new ${index}`)).sort(),
    );
  });

  test('a plain write that waits in line does not fall into a transaction ahead of it', async () => {
    crm.dataSource.subscribers.push({ beforeInsert: () => tick(100) });
    const slow = crm.as(() => crm.manager.save(Account, { name: 'slow', secret: true }));
    const results = [outcomes([slow])];
    await tick();
    const failing = async () => {
      await tick(50);
      throw new Error('changed my mind');
    };
    results.push(outcomes([crm.as(() => crm.manager.transaction(failing))]));
    await tick();
    results.push(
      outcomes([crm.as(() => crm.dataSource.manager.update(Account, 1, { name: 'kept' }))]),
    );
    expect((await Promise.all(results)).flat()).toEqual(['denied', 'changed my mind', 'done']);
    crm.dataSource.subscribers.pop();
    await crm.expectState((state) => (row(state.account, 1).name = 'kept'));
  });

  test('a transaction started by hand can be passed on, and only its own commit is announced', async () => {
    const commits: unknown[] = [];
    crm.dataSource.subscribers.push({
      afterTransactionCommit: ({ queryRunner }) => void commits.push(queryRunner.data.why),
    });
    const runner = crm.dataSource.createQueryRunner();
    await crm.app.context.runAsSystem(() => runner.startTransaction());
    await crm.as(() =>
      crm.app.acl.manager(runner.manager).save(Contact, { id: 1, name: 'undone' }),
    );
    await runner.rollbackTransaction();
    await runner.release();
    await crm.as(() =>
      crm.manager.save(Contact, { id: 2, name: 'kept' }, { data: { why: 'test' } }),
    );
    crm.dataSource.subscribers.pop();
    expect(commits).toEqual(['test']);
    await crm.expectState((state) => (row(state.contact, 2).name = 'kept'));
  });

  test('concurrent checked increments lose nothing', async () => {
    const values = { score: () => 'score + 1', status: 'open' };
    await Promise.all(
      Array.from({ length: 40 }, () =>
        crm.as(() => crm.manager.update(Contact, [1, 2, 5], values)),
      ),
    );
    await crm.expectState(
      (state) => (row(state.contact, 1).score = row(state.contact, 2).score = 40),
    );
  });

  test('of two users who upsert one new key at once, one gets the row', async () => {
    for (let round = 0; round < 10; round++) {
      const email = `${round}@example.com`;
      const upsert = (id: number) =>
        crm.as(
          () => crm.manager.upsert(Contact, { email, name: `by ${id}`, ownerId: id }, ['email']),
          { id },
        );
      const results = await outcomes([upsert(1), upsert(2), upsert(1)]);
      const { ownerId, name } = await crm.dataSource.manager.findOneByOrFail(Contact, { email });
      expect(results).toEqual([1, 2, 1].map((id) => (id === ownerId ? 'done' : 'denied')));
      expect(name).toBe(`by ${ownerId}`);
    }
  });
});

for (const target of SERVER_DATABASES) {
  describe(`on ${target}`, () => {
    const crm = useCrm(target);

    /** Starts `write` while another transaction holds a change, which it commits a moment later. */
    const racing = async (
      change: (manager: EntityManager) => Promise<unknown>,
      write: () => Promise<unknown>,
    ) => {
      let running: Promise<PromiseSettledResult<any>[]>;
      await crm.dataSource.transaction(async (manager) => {
        await change(manager);
        running = Promise.allSettled([write()]);
        await tick(150);
      });
      const [result] = await running!;
      return result.status === 'fulfilled' ? result.value : result.reason;
    };
    const giveAway = (manager: EntityManager) => manager.update(Contact, 2, { ownerId: 3 });

    test.each<[string, () => Promise<any>]>([
      ['a plain update', () => crm.manager.update(Contact, 2, { name: 'x' })],
      ['a reassignment', () => crm.manager.update(Contact, 2, { ownerId: 2 })],
      ['a delete', () => crm.manager.delete(Contact, 2)],
    ])('%s misses a row that is given away meanwhile', async (_, write) => {
      expect(await racing(giveAway, () => crm.as(write, MANAGER))).toMatchObject({ affected: 0 });
      await crm.expectState((state) => (row(state.contact, 2).ownerId = 3));
    });

    test.each<[string, () => Promise<any>]>([
      ['a save', () => crm.manager.save(Contact, { id: 2, name: 'x' })],
      ['a new link', () => crm.manager.save(Contact, { id: 2, tags: [{ id: 1 }] })],
      ['a removal', () => crm.manager.remove(crm.manager.create(Contact, { id: 2 }))],
    ])('%s is denied a row that is given away meanwhile', async (_, write) => {
      expect(await racing(giveAway, () => crm.as(write))).toBeInstanceOf(AccessDeniedError);
      await crm.expectState((state) => (row(state.contact, 2).ownerId = 3));
    });

    test('an upsert does not take over a row that is inserted meanwhile', async () => {
      const theirs = { email: 'new@example.com', name: 'theirs', ownerId: 2 };
      const upsert = () =>
        crm.manager.upsert(Contact, { email: theirs.email, name: 'mine', ownerId: 1 }, ['email']);
      expect(
        await racing(
          (manager) => manager.insert(Contact, { ...theirs }),
          () => crm.as(upsert),
        ),
      ).toBeInstanceOf(AccessDeniedError);
      const { id } = await crm.dataSource.manager.findOneByOrFail(Contact, { email: theirs.email });
      await crm.expectState((state) => state.contact.push(contact(id, 2, theirs)));
    });

    test("a link is judged by the latest rows, not by the caller's snapshot", async () => {
      const { snapshotIsolation } = JSON.parse(process.env.LEG_EXPECTS ?? '{}');
      await crm.as(() =>
        crm.manager.transaction(async (manager) => {
          await manager.count(Account);
          await crm.dataSource.manager.update(Account, 3, { secret: true });
          await expect(manager.update(Contact, 2, { account: { id: 3 } })).rejects.toThrow(
            snapshotIsolation ? /changed since last read/ : AccessDeniedError,
          );
        }),
      );
      await crm.expectState((state) => (row(state.account, 3).secret = 1));
    });

    test("after a deadlock the caller's runner can be rolled back and used again", async () => {
      let arrived = 0;
      let meet: () => void;
      const met = new Promise<void>((resolve) => (meet = resolve));
      const cross = async (id: number) => {
        const runner = crm.dataSource.createQueryRunner();
        const manager = crm.app.acl.manager(runner.manager);
        await runner.startTransaction();
        await manager.save(Contact, { id, name: 'first' });
        if (++arrived === 2) meet();
        await met;
        const [outcome] = await outcomes([manager.save(Contact, { id: 3 - id, name: 'second' })]);
        await runner.rollbackTransaction();
        await runner.startTransaction();
        await manager.update(Account, 1, { name: 'undone' });
        await runner.rollbackTransaction();
        await runner.release();
        return outcome;
      };
      expect(String(await crm.as(() => Promise.all([1, 2].map(cross))))).toMatch(/deadlock/i);
      await crm.expectState();
    });

    // TypeORM 0.3.20 sends the commit without waiting for the subscriber.
    test.each(ON_TYPEORM_0_3_20 ? [1] : [1, 2])(
      'a connection that is killed after write %i of a save leaves nothing behind',
      async (after) => {
        let writes = 0;
        const subscriber = {
          async beforeQuery({ query, queryRunner }: any) {
            if (writes !== after) return void (writes += +query.startsWith('UPDATE'));
            writes = NaN;
            const connection = await queryRunner.connect();
            await crm.dataSource.query(
              target === 'postgres'
                ? `SELECT pg_terminate_backend(${connection.processID})`
                : `KILL ${connection.threadId}`,
            );
            await tick(50);
          },
        };
        crm.dataSource.subscribers.push(subscriber);
        const save = () =>
          crm.as(() =>
            crm.manager.save(
              Contact,
              [1, 2].map((id) => ({ id, name: 'x' })),
            ),
          );
        await expect(save().finally(() => crm.dataSource.subscribers.pop())).rejects.toThrow();
        await crm.expectState();
        await save();
        await crm.expectState(
          (state) => (row(state.contact, 1).name = row(state.contact, 2).name = 'x'),
        );
      },
    );
  });
}
