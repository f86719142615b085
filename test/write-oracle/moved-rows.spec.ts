import { AccessDenied } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, Index, ManyToOne, PrimaryColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, outcomeOf, useStage } from './support/stage.js';

// What is hidden or fixed in a row stays so when an upsert meets it by another key than its own.

@Entity()
class Vault {
  @PrimaryColumn() id!: number;
  @Column({ unique: true }) code!: number;
  @Column() secret!: boolean;
}

/** Nobody sees its pin or changes its role. */
@Entity()
class Holder {
  @PrimaryColumn() id!: number;
  @Column({ unique: true }) email!: string;
  @Column({ default: 'user' }) role!: string;
  @Column({ type: 'int', nullable: true }) pin!: number | null;
  @ManyToOne(() => Vault) vault!: Vault | null;
}

@Entity()
class Deposit {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Vault, { nullable: false }) vault!: Vault;
}

@Entity()
@Index(['email'], { unique: true, where: 'gone = 0' })
class Alias {
  @PrimaryColumn() id!: number;
  @Column() email!: string;
  @Column() gone!: number;
  @Column() role!: string;
}

@Entity()
class Rate {
  @PrimaryColumn('decimal') step!: string;
  @Column() role!: string;
}

const STORED = { id: 1, email: 'a', role: 'user', pin: 7, vaultId: 0 };

const upsert =
  (...rows: object[]) =>
  (manager: EntityManager) =>
    manager.upsert(Holder, rows, ['email']);

describe.each(DATABASES)('on %s', (name) => {
  const stage = useStage(name, {
    entities: [Vault, Holder, Deposit, ...(name === 'postgres' ? [Alias, Rate] : [])],
    rules: [
      rule({ entityClass: Vault, permission: 'VIEW' }, (criteria) =>
        criteria.andExpression(is('secret', false)),
      ),
      rule({ entityClass: Holder, permission: 'VIEW' }, (criteria) =>
        criteria.restrictField('pin', new AccessDenied()),
      ),
      rule({ entityClass: [Holder, Alias, Rate], permission: 'EDIT' }, (criteria) =>
        criteria.restrictField('role', new AccessDenied()),
      ),
    ],
    rows: { vault: [0, 1, 2].map((id) => ({ id, code: id, secret: id === 0 })), holder: [STORED] },
  });

  test.each([1, 2])('an update of two rows to one key judges row %i too', async (id) => {
    const holder = [1, 2].map((one) => ({
      id: one,
      email: `${one}`,
      role: one === id ? 'user' : 'admin',
    }));
    await stage.reset({ holder });
    await stage.denied((manager) => manager.update(Holder, [1, 2], { id: 5, role: 'admin' }));
  });

  describe('an upsert that gives a row a new key', () => {
    test('keeps its hidden link and value', async () => {
      await stage.as(upsert({ id: 9, email: 'a', role: 'user', pin: null, vault: null }));
      expect(await stage.rows('holder')).toEqual([{ ...STORED, id: 9 }]);
    });

    test('may not change a fixed field', async () => {
      await stage.denied(upsert({ id: 9, email: 'a', role: 'admin' }));
    });

    test.each([{ role: 'admin' }, { role: 'user' }, { pin: null }, { vault: null }])(
      'is refused in a batch that sets %j',
      async (values) => {
        const write = upsert({ id: 9, email: 'a', ...values }, { id: 1, email: 'b', ...values });
        expect(await outcomeOf(stage.as(write))).toMatch('cannot be compared with what they were');
        expect(await stage.rows('holder')).toEqual([STORED]);
      },
    );

    test('cannot hide that row behind a new one with its old keys', async () => {
      const write = upsert(
        { id: () => '1', email: 'z', role: 'user' },
        { id: 9, email: 'z', role: 'admin' },
        { id: () => '1', email: 'a', role: 'user' },
      );
      expect(await outcomeOf(stage.as(write))).not.toBe('done');
      expect(await stage.rows('holder')).toEqual([STORED]);
    });
  });

  test.each([
    ['a permission', 'EDIT', undefined],
    ['options', undefined, { checkRelations: false }],
  ])('an upsert under %s keeps a link that VIEW hides', async (_, permission, options) => {
    const write = upsert({ id: 1, email: 'a', vault: null });
    await stage.as(() => write(stage.under(permission, options)));
    expect(await stage.rows('holder')).toEqual([STORED]);
  });

  test('a batch that moves a row does not make its stored rows new', async () => {
    const vaults = [
      { id: 1, code: 1, secret: true },
      { id: 9, code: 2, secret: false },
    ];
    await stage.denied((outer) =>
      outer.transaction(async (manager) => {
        expect(await outcomeOf(manager.upsert(Vault, vaults, ['code']))).toBe('done');
        await manager.insert(Deposit, { id: 1, vault: { id: 1 } });
      }),
    );
  });

  if (name === 'postgres') {
    test('one row is followed also beside one that a partial index leaves out', async () => {
      const alias = (id: number, gone: number) => ({ id, email: 'a', gone, role: 'user' });
      await stage.reset({ alias: [alias(1, 0), alias(2, 1)] });
      const how = { conflictPaths: ['email'], indexPredicate: 'gone = 0' };
      await stage.denied((manager) =>
        manager.upsert(Alias, { ...alias(9, 0), role: 'admin' }, how),
      );
      await stage.as((manager) => manager.upsert(Alias, alias(9, 0), how));
      expect(await stage.rows('alias')).toEqual([alias(2, 1), alias(9, 0)]);
    });

    test('a number that is spelt otherwise is the same key', async () => {
      await stage.reset({ rate: [{ step: 1, role: 'user' }] });
      await stage.as((manager) => manager.upsert(Rate, { step: '1.0', role: 'user' }, ['step']));
      expect(await stage.dataSource.manager.find(Rate)).toEqual([{ step: '1.0', role: 'user' }]);
    });

    test('a new row is not taken for one that a partial index leaves out', async () => {
      await stage.reset({ alias: [{ id: 1, email: 'a', gone: 1, role: 'user' }] });
      const how = { conflictPaths: ['email'], indexPredicate: 'gone = 0' };
      const row = { id: 9, email: 'a', gone: 0, role: 'admin' };
      await stage.as((manager) => manager.upsert(Alias, row, how));
      expect(await stage.column('alias', 'role')).toEqual(['user', 'admin']);
    });
  }

  if (name === 'mariadb') {
    test('a key that is met in another case is the same row', async () => {
      await stage.as(upsert({ id: 9, email: 'A', role: 'user' }));
      expect(await stage.rows('holder')).toEqual([{ ...STORED, id: 9, email: 'A' }]);
    });

    test('a default that the entity does not declare may fill a link', async () => {
      await stage.reset({ vault: [{ id: 1, code: 1, secret: false }], holder: [] });
      const alter = (how: string) =>
        stage.dataSource.query(`ALTER TABLE deposit ALTER vaultId ${how}`);
      await alter('SET DEFAULT 1');
      await stage
        .as((manager) => manager.insert(Deposit, { id: 1 }))
        .finally(() => alter('DROP DEFAULT'));
      expect(await stage.rows('deposit')).toEqual([{ id: 1, vaultId: 1 }]);
    });

    test('IGNORE does not turn a null into a link to the hidden row 0', async () => {
      const row = { id: 1, vault: null as any };
      await stage.denied((manager) =>
        manager.createQueryBuilder().insert().into(Deposit).values(row).orIgnore().execute(),
      );
    });
  }
});
