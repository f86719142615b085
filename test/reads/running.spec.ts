import { AccessRuleError } from 'nestjs-access-rules';
import { EntityNotFoundError } from 'typeorm';
import { DATABASES, ON_MYSQL_PACKAGE } from '../support/databases.js';
import { Person, Post, Project, Tag } from './support/entities.js';
import { ids, type Kit, ownRows, useTwins } from './support/twins.js';

describe.each(DATABASES)('running a select on %s', (name) => {
  const twins = useTwins(name);
  const posts = ({ from }: Kit) =>
    from(Post, 'p').leftJoinAndSelect('p.tags', 't').where('p.id > :id', { id: 1 }).orderBy('p.id');

  test.each([
    'getMany',
    'getOne',
    'getOneOrFail',
    'getRawMany',
    'getRawAndEntities',
    'getCount',
    'getManyAndCount',
    'execute',
  ])('%s', async (method) => {
    await twins.agree((kit) => posts(kit)[method]());
  });

  twins.cases({
    getRawOne: (kit) => posts(kit).addOrderBy('t.id').getRawOne(),
    getExists: async (kit) => [
      await posts(kit).andWhere('p.id = 2').getExists(),
      `${await posts(kit).getExists()}`,
    ],
    'getOneOrFail of a hidden row': ({ from }) =>
      from(Tag, 't')
        .whereInIds(2)
        .getOneOrFail()
        .catch((error) => error instanceof EntityNotFoundError),
    'skip and take': ({ from }) =>
      from(Post, 'p').orderBy('p.id').skip(1).take(2).getManyAndCount(),
    'skip and take with a join': (kit) => posts(kit).skip(1).take(2).getManyAndCount(),
    'a page ordered by a hidden relation': async ({ from }) =>
      (
        await from(Person, 'p')
          .leftJoinAndSelect('p.company', 'c')
          .orderBy('c.name', 'DESC')
          .addOrderBy('p.id')
          .take(3)
          .getMany()
      )
        .map(({ id }) => id)
        .join(),
    'limit and offset': ({ from }) =>
      from(Post, 'p').orderBy('p.id').offset(1).limit(2).getRawMany(),
    'distinct, with a comment': ({ from }) =>
      from(Person, 'p')
        .select('p.company_id')
        .distinct()
        .comment(`it's FROM tag${ON_MYSQL_PACKAGE ? '' : '?'}`)
        .getRawMany(),
    'its own transaction': (kit) => posts(kit).useTransaction(true).take(2).getManyAndCount(),
    'a clone': (kit) => posts(kit).clone().clone().orWhere('p.id = 1').getMany(),
    'a builder that it makes': ({ from }) =>
      from(Post, 'p').createQueryBuilder().select('t').from(Tag, 't').getMany(),
    'a subQuery() run by itself': ({ from }) => {
      const inner = from(Post, 'p').subQuery().select('t').from(Tag, 't');
      inner.expressionMap.subQuery = false;
      return inner.getMany();
    },
    'changed after apply': ({ apply, plain }) =>
      apply(plain(Post, 'p').where('p.id = 1'))
        .where('p.id = 2')
        .orWhere('p.id = 3')
        .leftJoinAndSelect('p.author', 'a')
        .setFindOptions({ relations: { tags: true } })
        .getMany(),
    'run again, changed in between': async (kit) => {
      const builder = posts(kit);
      return {
        first: await builder.getMany(),
        again: await builder.getMany(),
        changed: await builder
          .leftJoinAndSelect('p.readers', 'r')
          .where('1 = 1')
          .take(3)
          .getManyAndCount(),
      };
    },
    'run several ways at once': (kit) => {
      const builder = posts(kit).take(2);
      return Promise.all([
        builder.getMany(),
        builder.getCount(),
        builder.getExists(),
        builder.getMany(),
      ]);
    },
    'applied twice': (kit) =>
      kit
        .apply(kit.apply(posts(kit)))
        .take(2)
        .getManyAndCount(),
    'getQueryAndParameters after prepare': async (kit) =>
      kit.source.query(...(await kit.prepare(posts(kit))).getQueryAndParameters()),
    'getQuery and getParameters after prepare': async (kit) => {
      const builder = await kit.prepare(posts(kit));
      return kit.source
        .createQueryBuilder()
        .select('*')
        .from(`(${builder.getQuery()})`, 'x')
        .setParameters(builder.getParameters())
        .getRawMany();
    },
    'getSql after prepare': async (kit) => {
      const builder = await kit.prepare(posts(kit));
      return kit.source.query(builder.getSql(), builder.getQueryAndParameters()[1]);
    },
  });

  test.each([
    ['getRawMany', Post],
    ['getMany', Post],
    ['getMany', Project],
    ['getExists', Post],
    ['execute', Post],
  ])('%s of %p runs the query as it was when called', async (method, entity) => {
    await twins.agree(async ({ from }) => {
      const builder = from(entity, 'p').where('p.id = :id');
      const [a, b, c] = [1, 2, 3].map((id) => builder.setParameter('id', id)[method]());
      return { a: await a, b: await b, c: await c };
    });
  });

  test.each(['getQuery', 'getSql', 'getQueryAndParameters'])(
    '%s says what to do about an async rule',
    async (method) => {
      const answer = twins.as(1, (kit) => posts(kit)[method](), true);
      await expect(answer).rejects.toThrow(AccessRuleError);
      await expect(answer).rejects.toThrow(/asynchronous.*AclHelper\.prepare/);
    },
  );

  test.each([false, true])('a builder keeps the user of apply (async: %s)', async (isAsync) => {
    const builder = await twins.as(1, ({ from }) => from(Tag, 't'), isAsync);
    expect(ids(await twins.as(2, () => builder.getMany(), isAsync))).toEqual([1, 3, 5]);
    expect(
      ids(await twins.apps[+isAsync].context.runAsSystem(() => builder.clone().getMany())),
    ).toEqual([1, 3, 5]);
  });

  test('applied for two users, both hold', async () => {
    const builder = await twins.as(1, ({ from }) => from(Tag, 't'));
    expect(await twins.as(2, ({ apply }) => apply(builder).getMany(), true)).toEqual([]);
  });

  test('applied with other options, both hold', async () => {
    await twins.agree(
      (kit) =>
        kit.apply(posts(kit), 'VIEW', { checkRootEntity: false, checkRelations: false }).getMany(),
      { needsApply: true },
    );
  });

  test('a clone made before apply, and other builders, stay plain', async () => {
    await twins.as(1, async ({ apply, plain }) => {
      const builder = plain(Tag, 't');
      const clone = builder.clone();
      expect(apply(builder)).toBe(builder);
      expect([
        await builder.getCount(),
        await clone.getCount(),
        await plain(Tag, 't').getCount(),
      ]).toEqual([3, 6, 6]);
    });
  });

  test('200 interleaved queries each get their own rows', async () => {
    const users = Array.from({ length: 200 }, (_, index) => (index % 3) + 1);
    const pages = await Promise.all(
      users.map((id, index) =>
        twins.as(id, (kit) => posts(kit).take(2).getMany(), index % 2 === 0),
      ),
    );
    expect(pages.map(ids)).toEqual(users.map((id) => ({ 1: [3, 5], 2: [2, 4], 3: [] })[id]));
  });

  if (name === 'sqlite') return;

  test('stream', async () => {
    await twins.agree(async (kit) => {
      const rows = [];
      const stream = await posts(kit).stream();
      await new Promise((resolve, reject) =>
        stream
          .on('data', (row) => rows.push(row))
          .on('end', resolve)
          .on('error', reject),
      );
      return rows;
    });
  });

  test.each(['pessimistic_read', 'pessimistic_write'] as const)('a %s lock', async (mode) => {
    await twins.agree(({ source, apply }) =>
      source.transaction((manager) =>
        apply(manager.createQueryBuilder(Person, 'p'))
          .innerJoinAndSelect('p.company', 'c')
          .setLock(mode)
          .getMany(),
      ),
    );
  });

  test('a lock that skips locked rows', async () => {
    await twins.agree(({ source, apply }) =>
      source.transaction((manager) =>
        apply(manager.createQueryBuilder(Tag, 't'))
          .setLock('pessimistic_write')
          .setOnLocked('skip_locked')
          .getMany(),
      ),
    );
  });

  if (name === 'postgres' && process.env.TYPEORM === '0.3') return;

  test('a lock beside a required relation that is hidden', async () => {
    const find = {
      relations: { company: true },
      where: { id: 3 },
      lock: { mode: 'pessimistic_write' as const },
    };
    const people = await twins.as(1, ({ source, apply }) =>
      source.transaction((manager) =>
        apply(manager.createQueryBuilder(Person, 'p')).setFindOptions(find).getMany(),
      ),
    );
    expect(people).toMatchObject([{ id: 3, company: null }]);
  });
});

describe('rules between runs', () => {
  let failure: Error | undefined;
  let asked = 0;
  const twins = useTwins('sqlite', {
    process(criteria) {
      asked++;
      if (failure) throw failure;
      ownRows(criteria);
    },
  });

  test.each([false, true])(
    'each run asks them once, and fails with them (async: %s)',
    async (isAsync) => {
      [failure, asked] = [undefined, 0];
      const builder = await twins.as(
        1,
        ({ from }) => from(Post, 'p').leftJoin('p.author', 'a').take(2),
        isAsync,
      );
      await builder.getManyAndCount();
      expect(asked).toBe(2);
      failure = new Error('The rule is down');
      for (const method of ['getMany', 'getRawMany', 'getCount', 'getExists', 'execute']) {
        await expect((async () => builder[method]())()).rejects.toThrow('The rule is down');
      }
    },
  );
});
