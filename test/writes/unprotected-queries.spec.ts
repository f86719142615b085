import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { DATABASES } from '../support/databases.js';
import { Contact, MANAGER, Note, useCrm } from './crm.js';

describe.each(DATABASES)('on %s', (target) => {
  describe("with unprotectedQueries: 'throw'", () => {
    const crm = useCrm(target, { isAsync: true, moduleOptions: { unprotectedQueries: 'throw' } });
    const plain = () => crm.dataSource.manager;

    test.each<[string, () => Promise<unknown>]>([
      ['find', () => plain().find(Contact)],
      [
        'a subquery',
        () =>
          plain().createQueryBuilder().select('1').from('(SELECT id FROM note)', 'n').getRawMany(),
      ],
      ['raw SQL', () => plain().query('select * from contact_tag')],
      ['an update', () => plain().update(Contact, 5, { name: 'x' })],
      ['an insert', () => plain().insert(Note, { name: 'x' })],
      ['a save', () => plain().save(Contact, { id: 5, name: 'x' })],
      [
        "a query in a protected manager's transaction",
        () => crm.manager.transaction((manager) => manager.queryRunner!.manager.find(Contact)),
      ],
    ])('%s on behalf of a user is refused', async (_, work) => {
      await expect(crm.as(work)).rejects.toThrow(/unprotected query touches.*runAsSystem/s);
      await crm.expectState();
    });

    test('the system, nobody, and other tables are left alone', async () => {
      expect(await crm.as(() => crm.app.context.runAsSystem(() => plain().count(Contact)))).toBe(5);
      expect(await plain().count(Contact)).toBe(5);
      expect(await crm.as(() => plain().query("SELECT 'contact' AS name"))).toEqual([
        { name: 'contact' },
      ]);
    });

    test('nothing that is protected trips it', () =>
      crm.as(async () => {
        const { manager } = crm;
        for (const relationLoadStrategy of ['join', 'query'] as const) {
          const [, count] = await manager.findAndCount(Contact, {
            relations: { tags: true, account: true },
            take: 2,
            relationLoadStrategy,
          });
          expect(count).toBe(4);
        }
        expect(await manager.existsBy(Contact, { id: 5 })).toBe(false);
        expect(
          await manager.createQueryBuilder().relation(Contact, 'tags').of(1).loadMany(),
        ).toHaveLength(1);
        const saved = await manager.save(
          manager.create(Contact, {
            name: 'x',
            ownerId: 1,
            tags: [{ id: 1 }],
            notes: [{ name: 'x' }],
          }),
        );
        expect(await crm.checker.isGranted('EDIT', saved)).toBe(true);
        await manager.remove(saved);
        await manager.update(Contact, 2, { ownerId: 2 });

        const inner = await crm.app.acl.prepare(
          manager.createQueryBuilder(Contact, 'c').select('c.id'),
        );
        const wrapper = plain()
          .createQueryBuilder()
          .select('*')
          .from(`(${inner.getQuery()})`, 'page')
          .setParameters(inner.getParameters());
        expect(await wrapper.getRawMany()).toHaveLength(3);
        await expect(wrapper.addFrom(Note, 'n').getRawMany()).rejects.toThrow(/touches Note/);
      }, MANAGER));
  });

  describe("with unprotectedQueries: 'warn'", () => {
    const crm = useCrm(target, { moduleOptions: { unprotectedQueries: 'warn' } });

    test('the query runs, and one warning names it', async () => {
      const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
      expect(await crm.as(() => crm.dataSource.manager.count(Contact))).toBe(5);
      expect(await crm.as(() => crm.manager.count(Contact))).toBe(4);
      expect(warn.mock.calls).toEqual([[expect.stringContaining('touches Contact')]]);
      warn.mockRestore();
    });
  });
});
