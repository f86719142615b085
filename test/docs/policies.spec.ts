import type { Type } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  Column,
  CreateDateColumn,
  type DataSource,
  Entity,
  type EntityManager,
  In,
  ManyToOne,
  MoreThan,
  MoreThanOrEqual,
  PrimaryColumn,
  type Relation,
  VirtualColumn,
} from 'typeorm';
import {
  AccessContext,
  AccessDenied,
  AccessDeniedError,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  AclHelper,
  Comparison,
  Criteria,
  Negation,
  Now,
  Path,
  Previous,
  Subquery,
  where,
  WithinTree,
} from 'nestjs-access-rules';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

declare module 'nestjs-access-rules' {
  interface AccessUser {
    id: number;
    tenantId: number;
    email: string;
  }
}

@Entity()
class Folder {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) readerId!: number;
  @Column({ default: true }) inherits!: boolean;
  @ManyToOne(() => Folder) parent!: Relation<Folder> | null;
}

@Entity()
class Doc {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) tenantId!: number;
  @Column({ default: 'draft' }) status!: string;
  @Column({ default: 10 }) amount!: number;
  @Column({ type: 'varchar', nullable: true }) text!: string | null;
  @Column({ type: 'simple-json', nullable: true }) settings!: { visibility?: string } | null;
  @CreateDateColumn() createdAt!: Date;
  @ManyToOne(() => Folder) folder!: Folder | null;
  @VirtualColumn({ type: 'int', query: (doc) => `SELECT length(${doc}.text)` }) size!: number;
}

@AccessRule({ entityClass: Doc, permission: 'EDIT', message: 'Only drafts can be edited' })
class DraftsRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.requireBefore(where<Doc>({ status: 'draft' }));
    criteria.requireAfter(where<Doc>({ status: In(['draft', 'submitted']) }));
  }
}

@AccessRule({ entityClass: Doc, permission: 'EDIT', message: 'An amount cannot fall' })
class RisingAmountRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.requireAfter(where<Doc>({ amount: MoreThanOrEqual(new Previous('amount')) }));
  }
}

@AccessRule({ entityClass: Doc })
class TenantRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { user } = criteria;
    if (!user) return void criteria.restrict(new AccessDenied());
    criteria.restrict(where<Doc>({ tenantId: user.tenantId }));
    criteria.preset('tenantId', user.tenantId);
  }
}

const user = { id: 1, tenantId: 7, email: 'a_b@example.test' };

describe.each(DATABASES)('policies on %s', (name) => {
  let database: TestDatabase;
  let source: DataSource;
  beforeAll(async () => {
    database = await openDatabase(name, [Folder, Doc]);
    source = database.dataSource;
  });
  afterAll(() => database.close());

  /** Stores the rows, numbered from 1, and runs `work` as the user under the rules. */
  async function under<T>(
    rules: Type[],
    rows: object[],
    work: (manager: EntityManager) => Promise<T>,
  ) {
    await source.query('DELETE FROM doc');
    await source.manager.insert(
      Doc,
      rows.map((row, index) => ({ id: index + 1, tenantId: 7, ...row })),
    );
    const module = await Test.createTestingModule({
      imports: [AccessRuleModule.forRoot()],
      providers: rules,
    }).compile();
    return module
      .get(AccessContext)
      .run(user, () => work(module.get(AclHelper).manager(source.manager)));
  }

  function ruleOf(process: (criteria: Criteria) => void, permission = 'VIEW'): Type {
    @AccessRule({ entityClass: Doc, permission })
    class Rule {
      process = process;
    }
    return Rule;
  }
  const shown = (rows: object[], process: (criteria: Criteria) => void) =>
    under([ruleOf(process)], rows, async (manager) =>
      (await manager.find(Doc, { order: { id: 'ASC' } })).map(({ id }) => id),
    );
  const stored = async (field: keyof Doc) =>
    (await source.manager.find(Doc, { order: { id: 'ASC' } })).map((doc) => doc[field]);

  test('a draft may be submitted, but never turned back', async () => {
    await under(
      [DraftsRule, TenantRule],
      [{}, { tenantId: 8, status: 'submitted' }],
      async (manager) => {
        await expect(manager.update(Doc, 1, { status: 'approved' })).rejects.toThrow(
          AccessDeniedError,
        );
        await manager.save(Doc, { id: 1, status: 'submitted' });
        await expect(manager.save(Doc, { id: 1, status: 'draft' })).rejects.toThrow(
          'Only drafts can be edited',
        );
        expect((await manager.update(Doc, 1, { status: 'draft' })).affected).toBe(0);
        await expect(manager.save(Doc, { id: 2, status: 'draft' })).rejects.toThrow(
          /^Access denied/,
        );
      },
    );
    expect(await stored('status')).toEqual(['submitted', 'submitted']);
  });

  test('an amount may rise but not fall', async () => {
    await under([RisingAmountRule], [{}], async (manager) => {
      await manager.increment(Doc, { id: 1 }, 'amount', 5);
      await expect(manager.save(Doc, { id: 1, amount: 14 })).rejects.toThrow(
        'An amount cannot fall',
      );
      await expect(manager.update(Doc, 1, { amount: () => 'amount - 1' })).rejects.toThrow(
        'An amount cannot fall',
      );
    });
    expect(await stored('amount')).toEqual([15]);
  });

  test('a new row gets its tenant', async () => {
    await under([TenantRule], [{}], async (manager) => {
      await manager.save(Doc, { id: 2 });
      await manager.insert(Doc, [{ id: 3 }, { id: 4, tenantId: 7 }]);
      await manager.upsert(Doc, { id: 5, text: 'new' }, ['id']);
      await expect(manager.save(Doc, { id: 6, tenantId: 8 })).rejects.toThrow(AccessDeniedError);
    });
    expect(await stored('tenantId')).toEqual([7, 7, 7, 7, 7]);
  });

  test('editable for 15 minutes', async () => {
    const rule = ruleOf((criteria) => {
      criteria.requireBefore(where<Doc>({ createdAt: MoreThan(new Now(-15 * 60)) }));
    }, 'EDIT');
    await under([rule], [{}, {}], async (manager) => {
      await source.manager.update(Doc, 2, { createdAt: () => "'2020-01-01 00:00:00'" });
      await manager.update(Doc, { id: In([1, 2]) }, { text: 'edited' });
    });
    expect(await stored('text')).toEqual(['edited', null]);
  });

  const texts = (...all: (string | null)[]) => all.map((text) => ({ text }));

  test('an address in any letter case', async () => {
    const rows = texts('A_B@Example.test', 'aXb@example.test', 'a_b@example.test ');
    const ids = await shown(rows, (criteria) => {
      const isTheirs = new Comparison(new Path('text'), Comparison.EQ_IGNORE_CASE, user.email);
      criteria.andExpression(isTheirs);
    });
    expect(ids).toEqual([1]);
  });

  test('files under a path', async () => {
    const ids = await shown(texts('a_b/c', 'aXb/c', 'A_b/c', 'a_b'), (criteria) => {
      criteria.andExpression(new Comparison(new Path('text'), Comparison.STARTS_WITH, 'a_b/'));
    });
    expect(ids).toEqual([1]);
  });

  test('a key in a JSON column', async () => {
    const rows = [{ visibility: 'public' }, { visibility: 'private' }, {}, null].map(
      (settings) => ({ settings }),
    );
    const ids = await shown(rows, (criteria) => {
      criteria.andExpression(new Comparison(new Path('settings.visibility'), '=', 'public'));
    });
    expect(ids).toEqual([1]);
  });

  test('all but some, with NULLs', async () => {
    const ids = await shown(texts('secret', 'open', null), (criteria) => {
      criteria.andExpression(new Negation(where<Doc>({ text: 'secret' })));
    });
    expect(ids).toEqual([2, 3]);
  });

  test('a grant passes down until a folder switches inheritance off', async () => {
    const folders = [
      { readerId: 1, inherits: false },
      {},
      { inherits: false },
      {},
      { readerId: 1 },
      {},
    ];
    for (const [index, folder] of folders.entries()) {
      await source.manager.insert(Folder, {
        id: index + 1,
        parent: index ? { id: index } : null,
        ...folder,
      });
    }
    const rows = folders.map((_, index) => ({ folder: { id: index + 1 } }));
    const ids = await shown(rows, (criteria) => {
      const granted = new Criteria('ORM', Folder, 'granted');
      granted.andExpression(where<Folder>({ readerId: user.id }));
      const roots = new Subquery(Folder, 'granted', granted, 'id');
      const inherits = where<Folder>({ inherits: true });
      criteria.andExpression(new WithinTree(new Path('folder'), roots, 'parent', inherits));
    });
    expect(ids).toEqual([1, 2, 5, 6]);
  });

  test('a virtual column', async () => {
    const ids = await shown(texts('long enough', 'no'), (criteria) => {
      criteria.andExpression(where<Doc>({ size: MoreThan(3) }));
    });
    expect(ids).toEqual([1]);
  });
});
