import { randomUUID } from 'node:crypto';
import {
  AccessDeniedError,
  AccessRuleError,
  AuthorizationChecker,
  Comparison,
  Path,
  Related,
} from 'nestjs-access-rules';
import {
  ChildEntity,
  Column,
  type DataSource,
  Entity,
  EntitySchema,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
  TableInheritance,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { ON_TYPEORM_0_3_20 } from '../support/typeorm.js';
import { dump, openTarget, TARGETS } from './crm.js';

const is = (field: string, value: unknown) => new Comparison(new Path(field), '=', value);

async function using(
  target: string,
  entities: any[],
  rules: any[],
  work: (app: any, dataSource: DataSource) => Promise<void>,
  options = {},
) {
  const { dataSource, close } = await openTarget(target, entities, options);
  try {
    const app = await startApp(rules);
    await work({ ...app, manager: app.acl.manager(dataSource.manager) }, dataSource);
  } finally {
    await close();
  }
}

describe.each(TARGETS)('on %s', (target) => {
  const binary = { sqlite: { type: 'blob' }, postgres: { type: 'bytea' } }[target] ?? {
    type: 'varbinary',
    length: 8,
  };
  const wrapped = { to: (key?: string) => key && `k-${key}`, from: (key: string) => key?.slice(2) };
  const KEYS: [string, object, (n: number) => object][] = [
    [
      'uuid',
      { id: { type: 'uuid', primary: true } },
      (n) => ({ id: `00000000-0000-4000-8000-00000000000${n}` }),
    ],
    ['binary', { id: { ...binary, primary: true } }, (n) => ({ id: Buffer.from([0xff, 0, n]) })],
    [
      'transformed',
      { id: { type: String, primary: true, transformer: wrapped } },
      (n) => ({ id: `it's ${n}` }),
    ],
    [
      'composite',
      { region: { type: String, primary: true }, id: { type: Number, primary: true } },
      (n) => ({ region: n % 2 ? 'a' : 'b', id: n >> 1 }),
    ],
  ];
  // sql.js reads a larger integer back inexactly, with or without this library.
  if (target !== 'sqlite')
    KEYS.push([
      'bigint',
      { id: { type: 'bigint', primary: true } },
      (n) => ({ id: `900719925474099${n + 1}` }),
    ]);

  test.each(KEYS)('rows with a %s key', async (kind, key, keyOf) => {
    // TypeORM gives a join column no transformer unless it is declared.
    const nextId = kind === 'transformed' && { type: String, nullable: true, transformer: wrapped };
    const Item = new EntitySchema<any>({
      name: 'Item',
      tableName: 'item',
      columns: { ...key, ...(nextId && { nextId }), n: { type: Number }, level: { type: Number } },
      relations: { next: { type: 'many-to-one', target: 'Item', nullable: true } },
    });
    const rules = [
      rule({ entityClass: Item }, (criteria) =>
        criteria.andExpression(new Comparison(new Path('level'), '<', 5)),
      ),
    ];
    await using(target, [Item], rules, async ({ manager, module }, dataSource) => {
      const item = (n: number, level = 0) => ({ ...keyOf(n), n, level });
      const denied = (work: Promise<unknown>) => expect(work).rejects.toThrow(AccessDeniedError);
      await dataSource.manager.insert(Item, item(2, 9));
      await manager.insert(Item, [item(1), item(3)]);
      await denied(manager.insert(Item, [item(4), item(5, 9)]));
      const updateAll = (sql: string) =>
        ON_TYPEORM_0_3_20
          ? manager.update(Item, {}, { level: () => sql })
          : manager.updateAll(Item, { level: () => sql });
      expect((await updateAll('level + 1')).affected).toBe(2);
      await denied(updateAll('level + n + 1'));
      await denied(manager.upsert(Item, item(2), Object.keys(key)));
      await manager.upsert(Item, [item(3, 2), item(4)], Object.keys(key));
      await denied(manager.save(Item, item(2)));
      await denied(manager.save(Item, { ...item(1), next: keyOf(2) }));
      await manager.save(Item, { ...item(1, 3), next: keyOf(3) });
      await manager.remove(Item, keyOf(4));

      const stored = await dataSource.manager.find(Item, {
        order: { n: 'ASC' },
        relations: { next: true },
      });
      expect(stored.map(({ n, level, next }) => [n, level, next?.n])).toEqual([
        [1, 3, 3],
        [2, 9, undefined],
        [3, 2, undefined],
      ]);
      const granted = await module
        .get(AuthorizationChecker)
        .grants(['EDIT'], [1, 2, 3, 4].map(keyOf), { entityClass: Item });
      expect(granted.map(({ EDIT }: any) => EDIT)).toEqual([true, false, true, false]);
    });
  });

  test('generated uuids, versions, self-references, lazy relations and inheritance', async () => {
    @Entity('doc')
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
    class Doc {
      @PrimaryGeneratedColumn('uuid') id!: string;
      @Column({ default: 0 }) level!: number;
      @VersionColumn() version!: number;
      @UpdateDateColumn() updatedAt!: Date;
      @ManyToOne(() => Doc, { cascade: true }) source!: Doc | null;
      @OneToMany(() => Doc, (doc) => doc.source) copies!: Promise<Doc[]>;
    }
    @ChildEntity()
    class Memo extends Doc {}

    const below = (level: number) => (criteria: any) =>
      criteria.andExpression(new Comparison(new Path('level'), '<', level));
    await using(
      target,
      [Doc, Memo],
      [rule({ entityClass: Doc }, below(5)), rule({ entityClass: Memo }, below(2))],
      async ({ manager }, dataSource) => {
        const memo = await manager.save(
          manager.create(Memo, { level: 1, source: manager.create(Doc, { level: 3 }) }),
        );
        await expect(manager.insert(Memo, { level: 3 })).rejects.toThrow(AccessDeniedError);
        await expect(manager.update(Doc, memo.id, { level: 3 })).rejects.toThrow(AccessDeniedError);
        await manager.save(Object.assign(memo, { level: 0 }));
        expect(memo.version).toBe(2);

        const [first, second] = [randomUUID(), randomUUID()];
        await manager.insert(Doc, [{ id: first }, { id: second, source: { id: first } }]);
        await dataSource.manager.insert(Memo, { level: 4, source: { id: first } } as any);
        expect((await manager.create(Doc, { id: first }).copies).map(({ id }: Doc) => id)).toEqual([
          second,
        ]);
        expect((await dump(dataSource, 'doc')).map(({ level }) => level).sort()).toEqual([
          0, 0, 0, 3, 4,
        ]);
      },
    );
  });

  describe('with rules that look at links', () => {
    @Entity()
    class Member {
      @PrimaryGeneratedColumn() id!: number;
      @Column() name!: string;
      @ManyToOne(() => Project, (project) => project.staff) home!: Relation<Project> | null;
    }
    @Entity()
    class Project {
      @PrimaryGeneratedColumn() id!: number;
      @Column() name!: string;
      @ManyToMany(() => Member) @JoinTable({ name: 'lead' }) leads!: Member[];
      @OneToMany(() => Member, (member) => member.home) staff!: Member[];
    }
    const mine = rule({ entityClass: Project }, (criteria) =>
      criteria
        .andExpression(new Related('leads', is('name', 'me')))
        .orExpression(new Related('staff', is('name', 'me'))),
    );

    test('a save is judged as a whole, and no link grants itself', () =>
      using(target, [Member, Project], [mine], async ({ manager }, dataSource) => {
        const [me, other] = await manager.save(Member, [{ name: 'me' }, { name: 'other' }]);
        const theirs = await dataSource.manager.save(Project, { name: 'theirs', leads: [other] });
        const project = await manager.save(Project, { name: 'mine', leads: [me] });

        for (const work of [
          () => manager.save(Project, { name: 'x', leads: [other] }),
          () => manager.update(Member, me.id, { home: { id: theirs.id } }),
          () => manager.insert(Member, { name: 'me', home: { id: theirs.id } }),
          () => manager.createQueryBuilder().relation(Project, 'leads').of(theirs.id).add(me.id),
        ]) {
          await expect(work()).rejects.toThrow(AccessDeniedError);
        }
        const fromSql = manager.update(Member, me.id, { home: () => `${theirs.id}` });
        await expect(fromSql).rejects.toThrow(AccessRuleError);

        await manager.remove(Project, project);
        expect(await dump(dataSource, 'project')).toEqual([{ id: theirs.id, name: 'theirs' }]);
        expect(await dump(dataSource, 'lead')).toEqual([
          { projectId: theirs.id, memberId: other.id },
        ]);
        expect((await dump(dataSource, 'member')).map(({ homeId }) => homeId)).toEqual([
          null,
          null,
        ]);
      }));

    test('rules that query the database do not drain a small pool', async () => {
      let source: DataSource;
      const slow = rule({}, async (criteria) => {
        await source.query('SELECT 1');
        criteria.andExpression(new Comparison(new Path('name'), '<>', 'hidden'));
      });
      await using(
        target,
        [Member, Project],
        [slow],
        async ({ manager }, dataSource) => {
          source = dataSource;
          const cycle = async (name: string) => {
            const member = await manager.save(Member, { name });
            const project = await manager.save(Project, { name, leads: [member], staff: [member] });
            await manager.update(Member, member.id, { name: `${name}!`, home: { id: project.id } });
            await manager
              .createQueryBuilder()
              .relation(Project, 'leads')
              .of(project.id)
              .remove(member.id);
            await manager.save(Project, { id: project.id, staff: [] });
            await manager.remove(Project, project);
          };
          await Promise.all(['a', 'b', 'c'].map(cycle));
          expect((await dump(dataSource, 'member')).map(({ name }) => name).sort()).toEqual([
            'a!',
            'b!',
            'c!',
          ]);
        },
        target === 'sqlite' ? {} : { poolSize: 1 },
      );
    });
  });
});
