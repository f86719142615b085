import { DATABASES, SERVER_DATABASES } from '../support/databases.js';
import { ON_TYPEORM_0_3_20 } from '../support/typeorm.js';
import { Company, Person, Post, Profile, Project, Tag, Task } from './support/entities.js';
import { ids, ownRows, useTwins } from './support/twins.js';

// Under the query strategy TypeORM 0.3 cannot load a to-one relation of an entity to itself.
const LOADS_SELF = process.env.TYPEORM !== '0.3';
const STRATEGIES = ['join', 'query'] as const;

describe.each(DATABASES)('follow-up loads on %s', (name) => {
  const twins = useTwins(name);

  describe.each([
    [Person, { company: true, ...(LOADS_SELF && { mentor: true }), profile: true, posts: true }],
    [Post, { tags: true, readers: { company: true } }],
    [Tag, { posts: { author: { company: { people: true } } } }],
    [Profile, { person: { company: true } }],
    [Project, {}],
    [Task, { project: true, tags: true }],
  ])('%p with %j', (entity, relations) => {
    test.each([{}, { skip: 1, take: 2 }])(
      'both strategies and the count agree, paged by %j',
      async (page) => {
        const answers = [];
        for (const relationLoadStrategy of STRATEGIES) {
          answers.push(
            await twins.agree(async ({ from }) => {
              const builder = () =>
                from(entity, 'e').setFindOptions({
                  relations,
                  relationLoadStrategy,
                  order: { id: 'ASC' },
                  ...page,
                });
              const [rows, total] = await builder().getManyAndCount();
              // TypeORM flags a lazy relation that it has loaded under one strategy only.
              const found = JSON.parse(
                JSON.stringify(rows, (key, value) =>
                  key.startsWith('__has_') ? undefined : value,
                ),
              );
              return { found, total, count: await builder().getCount() };
            }),
          );
        }
        expect(answers[1]).toEqual(answers[0]);
        expect(answers[0].count).toBe(answers[0].total);
        if (!page.take) expect(answers[0].found).toHaveLength(answers[0].total);
      },
    );
  });

  describe.each(STRATEGIES)('under the %s strategy', (relationLoadStrategy) => {
    const find = (entity: any, options: object, aclOptions?: object) =>
      twins.as(1, ({ apply, plain }) =>
        apply(plain(entity, 'e'), 'VIEW', aclOptions)
          .setFindOptions({ ...options, relationLoadStrategy })
          .getMany(),
      );

    test('a hidden required relation is null, and its parent stays', async () => {
      expect(await find(Person, { where: { id: 3 }, relations: { company: true } })).toMatchObject([
        { company: null },
      ]);
      expect(await find(Project, { where: { id: 3 } })).toMatchObject([{ company: null }]);
      expect(
        await find(Profile, { where: { id: 3 }, relations: { person: { company: true } } }),
      ).toMatchObject([{ person: null }]);
    });

    test('a condition on a hidden required relation finds nothing', async () => {
      expect(await find(Person, { where: { company: { name: 'secret company 2' } } })).toEqual([]);
    });

    test('an order by a hidden required relation keeps the parent', async () => {
      expect(
        ids(
          await find(Person, { relations: { company: true }, order: { company: { name: 'ASC' } } }),
        ),
      ).toEqual([1, 3, 5, 7]);
    });

    test('checkRelations: false loads hidden relations and their ids', async () => {
      const [project] = await find(Project, { where: { id: 3 } }, { checkRelations: false });
      expect([project.company.id, project.taskIds.sort(), ids(await project.tasks)]).toEqual([
        2,
        [4, 7],
        [4, 7],
      ]);
      if (!ON_TYPEORM_0_3_20) expect(Number(project.taskCount)).toBe(1);
    });

    test("checkRootEntity: false loads a hidden parent's visible relations", async () => {
      const [post] = await find(
        Post,
        { where: { id: 2 }, relations: { author: true, tags: true } },
        { checkRootEntity: false },
      );
      expect([post.author.id, ids(post.tags)]).toEqual([1, [1, 5]]);
    });

    test('listeners run once for each entity, and find its lazy relations protected', async () => {
      const seen: string[] = [];
      const afterLoad = async (entity: any) => {
        const tasks = entity instanceof Project && entity.id === 1 ? ids(await entity.tasks) : '';
        if (!(entity instanceof Task)) seen.push(`${entity.name} ${tasks}`.trim());
      };
      twins.source.subscribers.push({ afterLoad });
      await find(Project, { where: { id: 1 } }).finally(() => twins.source.subscribers.pop());
      expect(seen.sort()).toEqual(['open company 1', 'open project 1 1,3']);
    });

    test('lazy relations of loaded relations', async () => {
      await twins.agree(async ({ from }) => {
        const task = await from(Task, 't')
          .setFindOptions({ where: { id: 1 }, relations: { project: true }, relationLoadStrategy })
          .getOne();
        return (await task.project).tasks;
      });
    });
  });

  twins.cases({
    loadRelationIdAndMap: ({ from }) =>
      from(Person, 'p')
        .leftJoinAndSelect('p.posts', 'post')
        .loadRelationIdAndMap('p.postIds', 'p.posts')
        .loadRelationIdAndMap('p.profileId', 'p.profile')
        .loadRelationIdAndMap('post.tagIds', 'post.tags')
        .where('p.owner = 1')
        .getMany(),
    'loadRelationIdAndMap with a condition of its own': ({ from }) =>
      from(Post, 'p')
        .loadRelationIdAndMap('p.ids', 'p.readers', 'r', (inner) =>
          inner.innerJoin(Company, 'c', 'c.id = r.company_id').andWhere('r.id = 2 OR r.id = 3'),
        )
        .where('p.id = 1')
        .getMany(),
    loadRelationIds: ({ from }) =>
      from(Post, 'p')
        .setFindOptions({ loadRelationIds: true, where: { owner: 1 } })
        .getMany(),
    'loadRelationIds from the other side': ({ from }) =>
      from(Tag, 't').loadAllRelationIds().where('t.id = 1').getMany(),
    '@RelationId': ({ from }) => from(Task, 't').where('t.id = 1').getMany(),
    '@RelationId of a joined entity, in a page': ({ from }) =>
      from(Company, 'c')
        .leftJoinAndMapMany('c.projects', Project, 'p', 'p.company_id = c.id')
        .orderBy('c.id')
        .take(1)
        .getMany(),
    'lazy relations, one after another': async ({ from }) => {
      const task = await from(Task, 't').where('t.id = 1').getOne();
      const tasks = await (await task.project).tasks;
      return Promise.all(tasks.map(async (each: Task) => ({ id: each.id, tags: await each.tags })));
    },
    'a lazy relation to a hidden row': async ({ from }) =>
      (await from(Task, 't').where('t.id = 5').getOne()).project,
    'a lazy relation with an eager one that is hidden': async ({ from }) =>
      (await from(Task, 't').where('t.id = 7').getOne()).project,
    'lazy relations of a mapped entity': async ({ from }) =>
      (
        await from(Company, 'c')
          .leftJoinAndMapOne('c.project', Project, 'p', 'p.id = c.id')
          .where('c.id = 1')
          .getOne()
      ).project.tasks,
    'lazy relations of an entity mapped to a lazy relation': async ({ from }) => {
      const task = await from(Task, 't')
        .leftJoinAndMapOne('t.project', Project, 'p', 'p.id = t.project_id')
        .where('t.id = 1')
        .getOne();
      return (await task.project).tasks;
    },
    'lazy relations of an entity mapped to a later join': async ({ from }) => {
      const person = await from(Person, 'e')
        .leftJoinAndMapOne('c.project', Project, 'p', 'p.id = 1')
        .leftJoinAndSelect('e.company', 'c')
        .where('e.id = 1')
        .getOne();
      return person.company.project.tasks;
    },
    'lazy relations after the transaction has ended': async ({ source, apply }) =>
      (
        await source.transaction((manager) =>
          apply(manager.createQueryBuilder(Project, 'p')).where('p.id = 1').getOneOrFail(),
        )
      ).tasks,
  });

  test("a visible row's own foreign key stays visible", async () => {
    const person = await twins.as(1, ({ from }) =>
      from(Person, 'p').loadAllRelationIds().where('p.id = 3').getOne(),
    );
    expect(person.company).toBe(2);
  });

  test('a lazy relation loads for the user of the query, wherever it is touched', async () => {
    const project = await twins.as(
      1,
      ({ from }) => from(Project, 'p').where('p.id = 1').getOne(),
      true,
    );
    expect(ids(await twins.as(2, () => project.tasks, true))).toEqual([1, 3]);
    const plain = await twins.source.manager.findOneByOrFail(Project, { id: 1 });
    expect(ids(await plain.tasks)).toEqual([1, 2, 3]);
  });

  test("follow-ups see what the caller's transaction has written", async () => {
    const runner = twins.source.createQueryRunner();
    await runner.startTransaction();
    try {
      await runner.query('UPDATE task SET owner = 1');
      const [project] = await twins.as(
        1,
        ({ apply }) =>
          apply(runner.manager.createQueryBuilder(Project, 'p'))
            .setFindOptions({
              where: { id: 1 },
              relations: { tasks: true },
              relationLoadStrategy: 'query',
            })
            .getMany(),
        true,
      );
      expect([project.taskIds.sort(), ids(await project.tasks)]).toEqual([
        [1, 2, 3],
        [1, 2, 3],
      ]);
    } finally {
      await runner.rollbackTransaction();
      await runner.release();
    }
  });

  if (process.env.TYPEORM !== '0.3') return;

  test.each([
    [Person, 'posts'],
    [Post, 'tags'],
    [Tag, 'posts'],
  ])('the count of %p.%s', async (entity, relation) => {
    await twins.agree(({ from }) =>
      (from(entity, 'e') as any)
        .loadRelationCountAndMap('e.count', `e.${relation}`)
        .where('e.owner = 1')
        .getMany(),
    );
  });
});

describe('what the rules are told', () => {
  const asked = new Set<string>();
  const twins = useTwins('sqlite', {
    process(criteria) {
      const parent = criteria.getOption<{ name: string }>('aclParentClass')?.name;
      asked.add(criteria.isRoot ? 'root' : `${parent}.${criteria.getOption('aclParentField')}`);
    },
  });

  test.each(STRATEGIES)(
    'each relation has its own parent under the %s strategy',
    async (relationLoadStrategy) => {
      asked.clear();
      const relations = { posts: { author: { company: true } } };
      await twins.as(1, ({ from }) =>
        from(Tag, 't').setFindOptions({ relations, relationLoadStrategy }).getMany(),
      );
      expect([...asked].sort()).toEqual(['Person.company', 'Post.author', 'Tag.posts', 'root']);
    },
  );
});

for (const name of SERVER_DATABASES) {
  describe(`a pool of two connections on ${name}`, () => {
    const twins = useTwins(name, {
      options: { poolSize: 2 },
      process: (criteria) => twins.source.query('SELECT 1').then(() => ownRows(criteria)),
    });

    test.each([
      [Tag, { relations: { posts: { author: { company: true }, tags: true } } }],
      [Task, { relations: { project: true, tags: true } }],
      [Project, { relations: { tasks: { project: true } } }],
      [Post, { loadRelationIds: true }],
      [
        Profile,
        {
          relations: { person: { company: true } },
          order: { person: { company: { name: 'ASC' } } },
          take: undefined,
        },
      ],
    ])(
      'serves many loads of %p with %j, under a rule that queries the database',
      async (entity, options) => {
        await twins.agree(({ from }) =>
          Promise.all(
            Array.from({ length: 6 }, () =>
              from(entity, 'e')
                .setFindOptions({
                  relationLoadStrategy: 'query',
                  order: { id: 'ASC' },
                  take: 3,
                  ...options,
                })
                .getManyAndCount(),
            ),
          ),
        );
      },
    );
  });
}
