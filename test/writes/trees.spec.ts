import { AccessDeniedError, Comparison, Path } from 'nestjs-access-rules';
import { Column, Entity, PrimaryGeneratedColumn, Tree, TreeChildren, TreeParent } from 'typeorm';
import { rule, startApp } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';

function folderOf(type: 'closure-table' | 'materialized-path' | 'nested-set') {
  @Entity('folder')
  @Tree(type)
  class Folder {
    @PrimaryGeneratedColumn() id!: number;
    @Column() name!: string;
    @Column({ default: false }) secret!: boolean;
    @TreeParent() parent!: Folder | null;
    @TreeChildren() children!: Folder[];
  }
  return Folder;
}

const names = (folders: any[]) =>
  folders
    .map(({ name }) => name)
    .sort()
    .join(' ');

describe.each(DATABASES)('on %s', (database) => {
  test.each(['closure-table', 'materialized-path', 'nested-set'] as const)(
    'a %s tree',
    async (type) => {
      const Folder = folderOf(type);
      const { dataSource, close } = await openDatabase(database, [Folder]);
      try {
        const { acl } = await startApp([
          rule({}, (criteria) =>
            criteria.andExpression(new Comparison(new Path('secret'), '=', false)),
          ),
        ]);
        const plain = dataSource.getTreeRepository(Folder);
        const folders = acl.repository(plain);
        const add = (name: string, parent?: object, secret = false) =>
          plain.save(plain.create({ name, parent, secret }));
        // root → a → secret → deep, and root → b
        const root = await add('root');
        const [a, b] = [await add('a', root), await add('b', root)];
        const secret = await add('secret', a, true);
        const deep = await add('deep', secret);

        expect(names(await folders.findRoots())).toBe('root');
        expect(names(await folders.findDescendants(root))).toBe('a b deep root');
        expect(await folders.countDescendants(a)).toBe(2);
        expect(names(await folders.findAncestors(deep))).toBe('a deep root');
        expect(await folders.countAncestors(deep)).toBe(3);
        expect(await folders.findDescendants(secret)).toEqual([]);
        expect(
          JSON.stringify(
            await acl.manager(dataSource.manager).getTreeRepository(Folder).findTrees(),
          ),
        ).not.toContain('"name":"secret"');
        expect(
          (await folders.findAncestorsTree(plain.create({ id: deep.id }))).parent,
        ).toBeUndefined();

        await expect(folders.save(plain.create({ name: 'x', parent: secret }))).rejects.toThrow(
          AccessDeniedError,
        );
        await expect(
          folders.save(plain.create({ name: 'x', parent: b, secret: true })),
        ).rejects.toThrow(AccessDeniedError);

        // A row under a hidden parent stays there, and hidden rows move along with a visible one.
        const loaded = await folders.findOneOrFail({
          where: { id: deep.id },
          relations: { parent: true },
        });
        await folders.save(Object.assign(loaded, { name: 'deeper' }));
        await folders.save(plain.create({ id: a.id, parent: b }));
        const leaf = await folders.save(plain.create({ name: 'leaf', parent: a }));
        expect(names(await plain.findDescendants(b))).toBe('a b deeper leaf secret');
        expect(names(await plain.findAncestors(deep))).toBe('a b deeper root secret');

        await folders.remove(leaf);
        expect(names(await plain.findDescendants(root))).toBe('a b deeper root secret');
      } finally {
        await close();
      }
    },
  );
});
