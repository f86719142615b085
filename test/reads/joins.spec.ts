import { Brackets, NotBrackets } from 'typeorm';
import { DATABASES } from '../support/databases.js';
import { Company, Folder, Person, Post, Tag } from './support/entities.js';
import { ids, useTwins } from './support/twins.js';

describe.each(DATABASES)('FROM and joins on %s', (name) => {
  const twins = useTwins(name);

  twins.cases({
    'an entity': ({ from }) => from(Person, 'p').getMany(),
    'a table name': ({ source, apply }) =>
      apply(source.createQueryBuilder().select('t.name').from('tag', 't')).getRawMany(),
    'several FROM entities': ({ from }) =>
      from(Person, 'p').addFrom(Company, 'c').select(['p.id', 'c.name']).getRawMany(),
    'an OR in WHERE': ({ from }) =>
      from(Person, 'p').where('p.id = 2').orWhere('p.id = 3 OR p.id = 4').getMany(),
    'an OR in brackets': ({ from }) =>
      from(Person, 'p')
        .where(new Brackets((inner) => inner.where('p.id = 2').orWhere('p.id = 3')))
        .orWhere(new NotBrackets((inner) => inner.where('p.id < 6')))
        .getMany(),
    'an OR in ON': ({ from }) =>
      from(Person, 'p')
        .leftJoin(Company, 'c', 'c.id = p.company_id OR c.id = 4')
        .select(['p.id', 'c.name'])
        .getRawMany(),
    'a line comment at the end of WHERE': ({ from }) =>
      from(Person, 'p').where('p.id < 5 -- the first four').getMany(),
    'a join by table name': ({ from }) =>
      from(Person, 'p').leftJoinAndSelect('company', 'c', 'c.id = p.company_id').getRawMany(),
    'a nested join': ({ from }) =>
      from(Company, 'c')
        .leftJoinAndSelect('c.people', 'p')
        .leftJoinAndSelect('p.posts', 'post')
        .leftJoinAndSelect('post.tags', 't')
        .getMany(),
    'an inner join below a left join': ({ from }) =>
      from(Post, 'post')
        .leftJoinAndSelect('post.author', 'p')
        .innerJoinAndSelect('p.company', 'c')
        .getMany(),
    'an inner join below a many-to-many': ({ from }) =>
      from(Post, 'post')
        .leftJoinAndSelect('post.readers', 'p')
        .innerJoinAndSelect('p.company', 'c')
        .getRawMany(),
    'mapped joins': ({ from }) =>
      from(Person, 'p')
        .leftJoinAndMapOne('p.employer', Company, 'c', 'c.id = p.company_id')
        .leftJoinAndMapMany('p.written', 'p.posts', 'post')
        .innerJoinAndMapMany('p.peers', Person, 'peer', 'peer.company_id = p.company_id')
        .getMany(),
    'a junction table read by itself': ({ from }) => from('post_tag', 'link').getRawMany(),
    'a junction table joined by name': ({ from }) =>
      from(Post, 'p')
        .leftJoin('post_tag', 'link', 'link.post_id = p.id')
        .select(['p.id', 'link.tag_id'])
        .getRawMany(),
    'a closure table': ({ sql }) => sql('SELECT above, below FROM folder_closure'),
    "a tree repository's descendants": ({ source, apply }) =>
      apply(
        source
          .getTreeRepository(Folder)
          .createDescendantsQueryBuilder('f', 'link', { id: 1 } as Folder),
      ).getMany(),
    'the descendants of a hidden node': ({ source, apply }) =>
      apply(
        source
          .getTreeRepository(Folder)
          .createDescendantsQueryBuilder('f', 'link', { id: 2 } as Folder),
      ).getMany(),
  });

  describe.each([
    [Person, 'company'],
    [Person, 'mentor'],
    [Person, 'posts'],
    [Person, 'profile'],
    [Post, 'tags'],
    [Tag, 'posts'],
  ])('%p.%s', (entity, relation) => {
    test.each(['leftJoinAndSelect', 'innerJoinAndSelect'])('%s', async (join) => {
      await twins.agree(({ from }) =>
        from(entity, 'a')[join](`a.${relation}`, 'b').getRawAndEntities(),
      );
    });
  });

  describe('typed by hand', () => {
    const pair = 'SELECT p.name AS a, c.name AS b FROM';
    twins.statements([
      `${pair} person p, company c`,
      `${pair} person p CROSS JOIN company c`,
      `${pair} person p JOIN company c ON c.id = p.company_id`,
      `${pair} person p LEFT OUTER JOIN company c ON c.id = p.company_id`,
      `${pair} person p RIGHT JOIN company c ON c.id = p.company_id + 1`,
      `${pair} person p JOIN company c USING (level)`,
      `${pair} person p LEFT JOIN company c USING (level)`,
      `${pair} person p RIGHT JOIN company c USING (level)`,
      `${pair} person p NATURAL LEFT JOIN company c`,
      `${pair} person p NATURAL RIGHT JOIN company c`,
      `${pair} person p NATURAL JOIN person c`,
      `${pair} (person p JOIN company c ON c.id = p.company_id)`,
      `${pair} ((person p LEFT JOIN company c ON c.id = p.company_id))`,
      `${pair} post LEFT JOIN (person p JOIN company c ON c.id = p.company_id) ON p.id = post.author_id`,
      `${pair} post LEFT JOIN (person p LEFT JOIN company c ON c.id = p.company_id) ON p.id = post.author_id`,
      `${pair} (post JOIN person p ON p.id = post.author_id) RIGHT JOIN company c ON c.id = p.company_id`,
      `${pair} post LEFT JOIN person p ON p.id = post.author_id RIGHT JOIN company c ON c.id = p.company_id`,
      `${pair} tag, person p RIGHT JOIN company c ON c.id = p.company_id + 1`,
      `${pair} tag CROSS JOIN person p RIGHT JOIN company c ON c.id = p.company_id + 1`,
      'SELECT c.id, c.name, COUNT(p.id) AS n FROM company c LEFT JOIN person p ON p.company_id = c.id GROUP BY c.id',
      ...(name === 'mariadb'
        ? []
        : [
            `${pair} person p FULL JOIN company c ON c.id = p.company_id + 1`,
            `${pair} person p FULL OUTER JOIN company c USING (level)`,
            'SELECT j.level FROM (person JOIN company USING (level)) AS j',
          ]),
      ...{
        postgres: [
          `${pair} ONLY person p, LATERAL (SELECT name FROM company WHERE id = p.company_id) c`,
          `${pair} person * p TABLESAMPLE SYSTEM (100) REPEATABLE (1), company c`,
          'SELECT a, b FROM company AS c (a, b, level, owner)',
          'SELECT n, name FROM generate_series(1, 4) WITH ORDINALITY g (n, i) JOIN tag ON tag.id = n',
        ],
        mariadb: [
          `${pair} person p USE INDEX (PRIMARY) STRAIGHT_JOIN company c FORCE INDEX FOR JOIN (PRIMARY) ON c.id = p.company_id`,
          `${pair} person p LEFT JOIN (company c, tag t) ON c.id = p.company_id AND t.id = c.id`,
          `${pair} person p JOIN company c`,
          `${pair} tag JOIN person p RIGHT JOIN company c ON c.id = p.company_id + 1`,
        ],
        sqlite: [
          `${pair} person p NOT INDEXED JOIN company c`,
          // SQLite forgets the inner alias, so a condition on `p` would test the outer row.
          'SELECT (SELECT COUNT(*) FROM tag JOIN (person p)) AS n FROM person p',
        ],
      }[name],
    ]);
  });

  describe('options', () => {
    const pairs = (options: object, isAsync: boolean) =>
      twins.as(
        1,
        async ({ apply, plain }) => {
          const builder = plain(Person, 'p')
            .leftJoinAndSelect('p.company', 'c')
            .where('p.id < 5')
            .orderBy('p.id')
            .take(9);
          return (await apply(builder, 'VIEW', options).getMany()).map(
            ({ id, company }) => `${id}:${company?.id}`,
          );
        },
        isAsync,
      );

    test.each([
      [{}, ['1:1', '3:undefined']],
      [{ checkRootEntity: false }, ['1:1', '2:1', '3:undefined', '4:undefined']],
      [{ checkRelations: false }, ['1:1', '3:2']],
      [{ checkRootEntity: false, checkRelations: false }, ['1:1', '2:1', '3:2', '4:2']],
    ])('%j', async (options, expected) => {
      expect(await pairs(options, false)).toEqual(expected);
      expect(await pairs(options, true)).toEqual(expected);
    });

    test('checkRootEntity: false still filters a subquery on the same entity', async () => {
      await twins.as(1, async ({ apply, plain }) => {
        const builder = () =>
          apply(plain(Person, 'p'), 'VIEW', { checkRootEntity: false }).where(
            'p.mentor_id IN (SELECT p.id FROM person p)',
          );
        expect(ids(await builder().getMany())).toEqual([2, 4, 5, 8]);
        expect(await builder().getCount()).toBe(4);
        expect(await builder().andWhere('p.id = 2').getExists()).toBe(true);
        expect(await builder().andWhere('p.id = 3').getExists()).toBe(false);
      });
    });

    test('checkRelations: false still filters a subquery in ON, and a joined derived table', async () => {
      const rows = await twins.as(1, ({ apply, plain }) =>
        apply(plain(Person, 'p'), 'VIEW', { checkRelations: false })
          .leftJoin('p.company', 'c', 'c.id IN (SELECT id FROM company)')
          .leftJoin('(SELECT id FROM company)', 'd', 'd.id = p.company_id')
          .select('c.id', 'c')
          .addSelect('d.id', 'd')
          .where('p.id = 3')
          .getRawMany(),
      );
      expect(rows).toEqual([{ c: null, d: null }]);
    });

    test('checkRelations: false leaves a many-to-many whole', async () => {
      const post = await twins.as(1, ({ apply, plain }) =>
        apply(plain(Post, 'p'), 'VIEW', { checkRelations: false })
          .leftJoinAndSelect('p.tags', 't')
          .where('p.id = 1')
          .getOne(),
      );
      expect(ids(post.tags)).toEqual([1, 2, 3, 4]);
    });
  });

  describe('cases known from other tools', () => {
    test('no one is found by the title of a hidden post', async () => {
      const where = { posts: { name: 'secret post 4' } };
      expect(
        await twins.agree(({ from }) => from(Person, 'p').setFindOptions({ where }).getMany()),
      ).toEqual([]);
      expect(
        await twins.agree(({ from }) =>
          from(Person, 'p')
            .innerJoin('p.posts', 'post')
            .where('post.name = :name', where.posts)
            .getMany(),
        ),
      ).toEqual([]);
    });

    test('grouping by a hidden company shows its name nowhere', async () => {
      const groups = await twins.agree(({ from }) =>
        from(Person, 'p')
          .leftJoin('p.company', 'c')
          .select('c.name', 'name')
          .addSelect('COUNT(*)', 'n')
          .groupBy('c.name')
          .getRawMany(),
      );
      expect(groups.map(({ name, n }) => `${name}: ${n}`).sort()).toEqual([
        'null: 1',
        'open company 1: 2',
        'open company 3: 1',
      ]);
    });

    test('a left-joined many-to-many does not betray how many targets are hidden', async () => {
      const { posts, raw, count } = await twins.agree(async ({ from }) => {
        const builder = () =>
          from(Post, 'p').leftJoinAndSelect('p.tags', 't').where('p.id IN (1, 3)');
        return {
          posts: await builder().getMany(),
          raw: await builder().getRawMany(),
          count: await builder().select('COUNT(*)', 'n').getRawOne(),
          links: await builder().select('p_t.tag_id', 'id').getRawMany(),
        };
      });
      expect(posts.map(({ tags }) => ids(tags))).toEqual([[1, 3], []]);
      expect([raw.length, Number(count.n)]).toEqual([3, 3]);
    });

    test('withDeleted() gives the same rows before and after apply', async () => {
      const before = await twins.agree(({ apply, plain }) =>
        apply(plain(Post, 'p').withDeleted()).getMany(),
      );
      expect(await twins.agree(({ from }) => from(Post, 'p').withDeleted().getMany())).toEqual(
        before,
      );
      expect(ids(before)).toEqual([1, 3, 5, 7, 9, 11]);
      await twins.agree(({ from }) =>
        from(Person, 'p').withDeleted().leftJoinAndSelect('p.posts', 'post').getMany(),
      );
    });
  });
});
