import {
  AccessDenied,
  AccessDeniedError,
  AccessGranted,
  Comparison,
  Path,
} from 'nestjs-access-rules';
import {
  Column,
  type DataSource,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  VersionColumn,
} from 'typeorm';
import { rule, startApp, type TestApp } from '../support/app.js';
import { dump, openTarget, TARGETS } from './crm.js';

/** Its only rule is for VIEW. */
@Entity()
class Vault {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true, default: 'none' }) code!: string;
  @Column({ default: false }) secret!: boolean;
  @Column({ default: 'nothing' }) contents!: string;
  @VersionColumn({ default: 1 }) version!: number;
  @ManyToMany(() => Label) @JoinTable({ name: 'vault_label' }) labels!: Label[];
}

/** Visible unless secret, and never editable or deletable. */
@Entity()
class Label {
  @PrimaryColumn() id!: string;
  @Column({ default: false }) secret!: boolean;
}

@Entity()
class Shelf {
  @PrimaryColumn() id!: number;
  @Column({ default: 'shelf' }) name!: string;
  @ManyToMany(() => Label, { cascade: ['insert'] })
  @JoinTable({ name: 'shelf_label' })
  labels!: Label[];
  @ManyToOne(() => Label) label!: Relation<Label> | null;
  /** Visible through this relation, as an owner is. */
  @ManyToOne(() => Vault, { cascade: true }) keeper!: Relation<Vault> | null;
  @OneToMany(() => Box, (box) => box.shelf, { cascade: ['remove'] }) boxes!: Box[];
}

@Entity()
class Box {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Shelf, (shelf) => shelf.boxes) shelf!: Relation<Shelf>;
  @OneToMany(() => Key, (key) => key.box, { cascade: true }) keys!: Key[];
}

@Entity()
class Key {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Box, (box) => box.keys) box!: Relation<Box>;
  @Column({ type: 'int', nullable: true, default: 2 }) vaultId!: number | null;
  @ManyToOne(() => Vault) @JoinColumn({ name: 'vaultId' }) vault!: Relation<Vault> | null;
  @Column({ type: 'int', nullable: true }) spareId!: number | null;
  @ManyToOne(() => Vault, { lazy: true })
  @JoinColumn({ name: 'spareId' })
  spare!: Promise<Vault | null>;
}

const RULES = [
  rule({ entityClass: [Vault, Label], permission: 'VIEW' }, (criteria) =>
    criteria.andExpression(
      criteria.getOption('aclParentField') === 'keeper'
        ? new AccessGranted()
        : new Comparison(new Path('secret'), '=', false),
    ),
  ),
  rule({ entityClass: Label, permission: ['EDIT', 'DELETE'] }, (criteria) =>
    criteria.andExpression(new AccessDenied()),
  ),
];

describe.each(TARGETS)('on %s', (target) => {
  let dataSource: DataSource;
  let close: () => Promise<void>;
  let app: TestApp;
  let manager: DataSource['manager'];

  beforeAll(async () => {
    ({ dataSource, close } = await openTarget(target, [Vault, Label, Shelf, Box, Key]));
    app = await startApp(RULES);
    manager = app.acl.manager(dataSource.manager);
    await dataSource.manager.insert(Label, { id: 'red' });
    await dataSource.manager.insert(Vault, { code: 'mine' });
    await dataSource.manager.insert(Vault, {
      code: 'theirs',
      secret: true,
      contents: 'gold',
      version: 77,
    });
  });
  afterAll(() => close());

  test("TypeORM's reading back of defaults shows no hidden row", async () => {
    const insert = () => manager.createQueryBuilder().insert().into(Vault);
    const writes: [object, (object: any) => Promise<unknown>][] = [
      [{ code: 'mine' }, (object) => manager.upsert(Vault, object, ['code'])],
      [{ code: 'theirs' }, (object) => insert().values(object).orIgnore().execute()],
      [{ id: 2, code: 'theirs' }, (object) => insert().values(object).orIgnore().execute()],
    ];
    for (const [object, write] of writes) {
      // On MySQL, TypeORM itself fails where an insert yields no id.
      const result = await write(object).catch((error) =>
        expect(error.message).toMatch(/entity id is not set/),
      );
      expect(JSON.stringify([result, object])).not.toMatch(/gold|77/);
    }
  });

  test('a hidden row is not changed by key, even where no rule limits EDIT', async () => {
    const before = await dump(dataSource, 'vault');
    for (const write of [
      () => manager.save(Vault, { id: 2, contents: 'lead' }),
      () => manager.upsert(Vault, { code: 'theirs', contents: 'lead' }, ['code']),
      () => manager.createQueryBuilder().relation(Vault, 'labels').of(2).add('red'),
    ]) {
      await expect(write()).rejects.toThrow(AccessDeniedError);
    }
    expect([await dump(dataSource, 'vault'), await dump(dataSource, 'vault_label')]).toEqual([
      before,
      [],
    ]);
  });

  test("a column's default may not point at a hidden row", async () => {
    await expect(manager.insert(Key, { id: 10 })).rejects.toThrow(AccessDeniedError);
    await expect(manager.save(Key, { id: 10 })).rejects.toThrow(AccessDeniedError);
    await manager.insert(Key, { id: 10, vaultId: null });
    expect(await manager.delete(Key, 10)).toMatchObject({ affected: 1 });
  });

  test('links survive whichever permission a row is loaded and saved under', async () => {
    await dataSource.manager.save(Shelf, { id: 1, labels: [{ id: 'red' }], label: { id: 'red' } });
    const editing = app.acl.manager(dataSource.manager, 'EDIT');
    const find = { where: { id: 1 }, relations: { labels: true, label: true } };
    for (const [loader, saver] of [
      [editing, manager],
      [manager, editing],
      [editing, editing],
    ]) {
      const shelf = await loader.findOneOrFail(Shelf, find);
      expect(shelf.labels).toHaveLength(loader === editing ? 0 : 1);
      await saver.save(Object.assign(shelf, { name: `${shelf.name}!` }));
    }
    expect(await dataSource.manager.findOne(Shelf, find)).toMatchObject({
      name: 'shelf!!!',
      labels: [{ id: 'red' }],
      label: { id: 'red' },
    });
  });

  test('a cascade asks nothing of the rows that it leaves alone', async () => {
    await dataSource.manager.save(Shelf, { id: 2, labels: [{ id: 'red' }], keeper: { id: 2 } });
    const shelf = await manager.findOneOrFail(Shelf, {
      where: { id: 2 },
      relations: { labels: true, keeper: true },
    });
    await manager.save(Object.assign(shelf, { name: 'renamed' }));
    shelf.keeper!.contents = 'lead';
    await expect(manager.save(shelf)).rejects.toThrow(AccessDeniedError);
    await manager.remove(Object.assign(shelf, { keeper: undefined }));
    expect([await manager.countBy(Shelf, { id: 2 }), await manager.count(Label)]).toEqual([0, 1]);
  });

  test("a hidden link survives below another operation's cascade", async () => {
    await dataSource.manager.insert(Shelf, { id: 3 });
    await dataSource.manager.save(Box, { id: 3, shelf: { id: 3 }, keys: [{ id: 3, vaultId: 2 }] });
    const shelf = await manager.findOneOrFail(Shelf, {
      where: { id: 3 },
      relations: { boxes: { keys: { vault: true } } },
    });
    await manager.save(Object.assign(shelf, { name: 'renamed' }));
    expect(await dump(dataSource, 'key')).toEqual([{ id: 3, boxId: 3, vaultId: 2, spareId: null }]);
  });

  test('lazy relations of nested objects are protected after create and merge', async () => {
    await dataSource.manager.insert(Key, [
      { id: 4, spareId: 2 },
      { id: 5, spareId: 1 },
    ]);
    const values = { keys: [{ id: 4 }, { id: 5 }] };
    for (const box of [manager.create(Box, values), manager.merge(Box, new Box(), values)]) {
      expect(await Promise.all(box.keys.map((key) => key.spare))).toMatchObject([null, { id: 1 }]);
    }
  });

  if (target === 'mariadb') {
    test('a foreign key may differ in case where the collation allows it', async () => {
      await manager.insert(Shelf, { id: 6, label: { id: 'RED' } });
      expect(await manager.countBy(Shelf, { id: 6, label: { id: 'red' } })).toBe(1);
    });
  }
});
