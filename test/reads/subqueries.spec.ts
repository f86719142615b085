import { Brackets, MoreThan, Raw } from 'typeorm';
import { DATABASES, ON_MYSQL_PACKAGE } from '../support/databases.js';
import { Company, Person, Post, Project, Tag } from './support/entities.js';
import { type Kit, useTwins } from './support/twins.js';

// The `mysql` package would fill in a `?` there, so with it such SQL is refused.
const MARK = ON_MYSQL_PACKAGE ? '' : '?';

describe.each(DATABASES)('subqueries on %s', (name) => {
  const twins = useTwins(name);
  const quote = (text: string) => (name === 'mariadb' ? `\`${text}\`` : `"${text}"`);

  // Each gives the ids of companies, which are those of other rows too.
  const origins: Record<string, (kit: Kit, outer: any) => string | Promise<string>> = {
    'typed by hand': () => '(SELECT id FROM company)',
    'from subQuery()': (_kit, outer) =>
      outer.subQuery().select('s.id', 'id').from(Company, 's').getQuery(),
    'from a plain builder': ({ plain }) =>
      `(${plain(Company, 's').select('s.id', 'id').getQuery()})`,
    'from a protected builder': async ({ from, prepare }) =>
      `(${(await prepare(from(Company, 's').select('s.id', 'id'))).getQuery()})`,
  };
  const places: Record<string, (outer: any, subquery: string) => any> = {
    WHERE: (outer, subquery) => outer.where(`p.company_id IN ${subquery}`),
    'NOT IN': (outer, subquery) => outer.where(`p.company_id NOT IN ${subquery}`),
    brackets: (outer, subquery) =>
      outer.where(
        new Brackets((inner) => inner.where('1 = 0').orWhere(`p.company_id IN ${subquery}`)),
      ),
    ON: (outer, subquery) =>
      outer.innerJoin('p.posts', 'post', `p.id + 1 IN ${subquery} OR p.id = 5`),
    SELECT: (outer, subquery) => outer.addSelect(`(SELECT SUM(x.id) FROM ${subquery} x)`, 'total'),
    FROM: (outer, subquery) => outer.addFrom(subquery, 'x').addSelect('x.id', 'x'),
    'a joined derived table': (outer, subquery) =>
      outer.leftJoin(subquery, 'x', 'x.id = p.company_id').addSelect('x.id', 'x'),
    HAVING: (outer, subquery) => outer.groupBy('p.id').having(`p.id + 1 NOT IN ${subquery}`),
    'ORDER BY': (outer, subquery) =>
      outer
        .orderBy(`CASE WHEN p.company_id IN ${subquery} THEN 1 ELSE 0 END`)
        .addOrderBy('p.id')
        .limit(1),
    'a CTE': (outer, subquery) =>
      outer
        .addCommonTableExpression(subquery.slice(1, -1), 'x')
        .where('p.company_id IN (SELECT id FROM x)'),
    'Raw()': (outer, subquery) =>
      outer.setFindOptions({ where: { id: Raw((id) => `${id} + 1 NOT IN ${subquery}`) } }),
  };
  describe.each(Object.keys(origins))('%s', (origin) => {
    test.each(Object.keys(places))('in %s', async (place) => {
      await twins.agree(async (kit) => {
        // The outer rows are the same for everyone, so only the subquery can make a difference.
        const outer = kit.apply(
          kit.source.createQueryBuilder().select('p.id', 'id').from(Person, 'p'),
        );
        places[place](outer, await origins[origin](kit, outer));
        return (await outer.andWhere('p.owner = 1').getRawMany()).map(
          ({ id, x, total }) => `${id} ${x} ${total}`,
        );
      });
    });
  });

  twins.cases({
    'callbacks for SELECT, FROM and a join': ({ source, apply }) =>
      apply(source.createQueryBuilder())
        .select('p.id', 'id')
        .addSelect(
          (inner) => inner.select('COUNT(*)').from(Tag, 't').leftJoin('t.posts', 'tagged'),
          'n',
        )
        .from((inner) => inner.select('person.id', 'id').from(Person, 'person'), 'p')
        .leftJoin(
          (inner) =>
            inner
              .select('post.author_id', 'id')
              .addSelect('COUNT(*)', 'n')
              .from(Post, 'post')
              .groupBy('post.author_id'),
          'a',
          'a.id = p.id',
        )
        .addSelect('a.n', 'posts')
        .getRawMany(),
    whereExists: ({ from, plain }) =>
      from(Person, 'p').whereExists(plain(Post, 'post').where('post.author_id = p.id')).getMany(),
    'whereExists with a protected builder': ({ from }) =>
      from(Person, 'p').whereExists(from(Post, 'post').where('post.author_id = p.id')).getMany(),
    'a CTE from a builder': ({ from, plain }) =>
      from(Person, 'p')
        .addCommonTableExpression(
          plain(Company, 'c').select('c.id', 'id').where('c.id < :n', { n: 3 }),
          'x',
        )
        .where('p.company_id IN (SELECT id FROM x)')
        .getMany(),
    'a CTE from a protected builder': ({ from }) =>
      from(Person, 'p')
        .addCommonTableExpression(from(Company, 'c').select('c.id', 'id'), 'x')
        .where('p.company_id IN (SELECT id FROM x)')
        .getMany(),
    'a recursive CTE, which stops at a hidden row': ({ from }) =>
      from(Person, 'p')
        .addCommonTableExpression(
          'SELECT id FROM person WHERE id = 1 UNION ALL SELECT person.id FROM person JOIN chain ON person.mentor_id = chain.id',
          'chain',
          { recursive: true, columnNames: ['id'] },
        )
        .where('p.id IN (SELECT id FROM chain)')
        .getMany(),
    'a virtual column': ({ from }) =>
      from(Project, 'p').where('p.id = 1').select(['p.id', 'p.taskCount']).getRawMany(),
    'a virtual column in find options': ({ from }) =>
      from(Project, 'p')
        .setFindOptions({ where: { taskCount: 2, owner: 1 } })
        .getMany(),
    'a count of a one-to-many in find options': ({ from }) =>
      from(Person, 'p')
        .setFindOptions({ where: { posts: MoreThan(1), owner: 1 } })
        .getMany(),
    'a count of a many-to-many in find options': ({ from }) =>
      from(Post, 'p')
        .setFindOptions({ where: { tags: MoreThan(1), owner: 1 } })
        .getMany(),
    'a table with its schema': async ({ sql, source }) => {
      const schema = { sqlite: 'main', postgres: 'public', mariadb: source.driver.database }[name];
      return [
        await sql(`SELECT ${schema}.tag.name FROM ${schema}.tag`),
        await sql(`SELECT t.name FROM ${quote(schema)} . ${quote('tag')} t`),
      ];
    },
    'placeholders inside literals and comments': ({ sql }) =>
      sql(
        `SELECT name, 'why${MARK} 12:30 :unset $1' AS note /* ${MARK} :unset */ FROM tag -- ${MARK}\n WHERE id < :n`,
        { n: 5 },
      ),
  });

  test('a negative number after a minus sign starts no comment', async () => {
    const rows = await twins.as(1, ({ sql }) =>
      sql('SELECT id FROM tag WHERE id-:n > 3', { n: -1 }),
    );
    expect(rows.map(({ id }) => id).sort()).toEqual([3, 5]);
  });

  twins.statements([
    'select name from tag',
    'SeLeCt t.name FrOm tag As t',
    `SELECT name FROM ${quote('tag')}`,
    `SELECT${quote('a b')}.name FROM${quote('tag')}AS${quote('a b')}WHERE(1=1)`,
    'SELECT name FROM /* person */ tag /* WHERE */ -- JOIN post\n WHERE /* ) */ id > 0 -- (\n',
    'SELECT name\tFROM\r\ntag',
    "SELECT name, 'FROM post WHERE ''x'' -- /*' AS words FROM tag",
    `SELECT name AS ${quote('from post')} FROM tag`,
    'SELECT post.name FROM tag post',
    'SELECT name FROM tag UNION SELECT name FROM post UNION ALL SELECT name FROM company WHERE id = 2 OR id = 3',
    'SELECT id FROM person EXCEPT SELECT author_id FROM post',
    'SELECT company_id FROM person INTERSECT SELECT id FROM company',
    'SELECT level, COUNT(*) AS n FROM post GROUP BY level HAVING COUNT(*) > 1',
    'SELECT name FROM post ORDER BY id LIMIT 2 OFFSET 1',
    'SELECT id, COUNT(*) OVER w AS n FROM post WINDOW w AS (ORDER BY id)',
    'SELECT (SELECT MAX((SELECT COUNT(*) FROM post WHERE author_id = person.id)) FROM person) AS n',
    'SELECT id FROM person p WHERE EXISTS (SELECT 1 FROM post WHERE author_id = p.id AND id IN (SELECT post_id FROM post_tag JOIN tag ON tag.id = tag_id AND tag.level = 2))',
    'WITH a AS (SELECT id FROM tag), b (n) AS (SELECT a.id + post.id FROM a, post) SELECT n FROM b',
    ...{
      postgres: [
        'SELECT name FROM TAG',
        "SELECT name, E'\\' FROM post' AS a, '\\' AS b, $q$ ' FROM post $q$ AS c FROM tag",
        'SELECT name /* /* FROM post */ FROM person */ FROM tag',
        "SELECT SUBSTRING(name FROM 2 FOR 3) AS a, EXTRACT(YEAR FROM deleted_at) AS b, TRIM(BOTH 'o' FROM name) AS c FROM post WHERE level IS DISTINCT FROM 1",
        'SELECT DISTINCT ON (level) name FROM tag ORDER BY level, id DESC',
        'SELECT ARRAY(SELECT id FROM tag) AS a, (ARRAY[(SELECT MAX(id) FROM post)])[1:1] AS b',
        'SELECT COUNT(*) FILTER (WHERE id > 1) AS n, percentile_disc(0.5) WITHIN GROUP (ORDER BY id) AS m FROM post',
        "SELECT name FROM post WHERE deleted_at < CAST('2021-01-01' AS timestamp with time zone) AND '{\"a\":1}'::jsonb ? 'a'",
        'SELECT name FROM tag OFFSET 1 FETCH FIRST 9 ROWS ONLY',
        '(SELECT name FROM tag) UNION (SELECT name FROM post ORDER BY id LIMIT 2)',
        'WITH a AS MATERIALIZED (SELECT id FROM tag), b AS NOT MATERIALIZED (SELECT id FROM post) SELECT a.id FROM a JOIN b USING (id)',
        'WITH RECURSIVE a (id) AS (SELECT id FROM tag UNION ALL SELECT id FROM a) SEARCH DEPTH FIRST BY id SET s CYCLE id SET c USING p SELECT id FROM a',
      ],
      mariadb: [
        'SELECT name, \'\\\' FROM post\' AS a, "\\" FROM post" AS b FROM tag',
        'SELECT name # FROM post\n FROM tag',
        'SELECT 1--1 AS a, name FROM tag',
        'SELECT /*+ MAX_EXECUTION_TIME(1000) */ STRAIGHT_JOIN 2fa.name FROM tag 2fa',
        'SELECT level, GROUP_CONCAT(name ORDER BY id) AS a FROM tag GROUP BY level WITH ROLLUP',
        'SELECT SUBSTRING(name FROM 2 FOR 3) AS a, CONVERT(name USING utf8mb4) AS b FROM tag',
        '(SELECT name FROM tag) UNION (SELECT name FROM post ORDER BY id LIMIT 2)',
      ],
      sqlite: [
        'SELECT name FROM "TAG"',
        'SELECT name FROM [tag]',
        'SELECT name FROM `tag`',
        "SELECT t.name FROM 'tag' 't'",
        "SELECT name, '\\' AS a FROM tag WHERE level IS NOT DISTINCT FROM 0x1",
        'SELECT name /* /* */ FROM tag',
        "SELECT name FROM json_each('[1, 2]') j JOIN tag ON tag.id = j.value",
      ],
    }[name],
  ]);

  describe("a CTE with a table's name", () => {
    twins.statements([
      'WITH post AS (SELECT 2 AS id) SELECT post.id, tag.name FROM post, tag',
      'WITH post AS (SELECT id FROM tag) SELECT p.id FROM post p',
      'SELECT a.id FROM (WITH post AS (SELECT 2 AS id) SELECT id FROM post) a UNION ALL SELECT id FROM post',
      'WITH RECURSIVE post (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM post WHERE id < 4) SELECT post.id, tag.name FROM post JOIN tag ON tag.id = post.id',
      ...(name === 'sqlite'
        ? [
            'WITH post AS (SELECT id FROM main.post) SELECT id FROM post',
            'WITH post AS (SELECT id + 1 FROM tag) SELECT id FROM person WHERE id NOT IN post',
          ]
        : [
            'WITH post AS (SELECT id FROM post) SELECT id FROM post',
            'WITH a AS (SELECT id FROM post), post AS (SELECT 1 AS id) SELECT id FROM a',
          ]),
      ...(name === 'postgres'
        ? ['WITH "Post" AS (SELECT 2 AS id) SELECT id FROM "Post" UNION SELECT id FROM Post']
        : []),
    ]);
  });

  describe('SQL that cannot be read for certain', () => {
    const refusals: [string, string][] = [
      ["SELECT name FROM tag WHERE name = 'a", 'a quote that is never closed'],
      ['SELECT name FROM tag /* a', 'a comment that is never closed'],
      ['SELECT name FROM tag WHERE (id = 1', 'a bracket that is never closed'],
      ['SELECT 1.0FROM tag', '1.0FROM tag'],
      ['SELECT name FROM tag\u00a0t', 'an unusual space character'],
      ['SELECT 1 FROM tag a JOIN tag b JOIN tag c ON 1 = 1 ON 1 = 1', 'ON 1 = 1 ON'],
      ['SELECT 1) a; SELECT * FROM (SELECT name FROM tag', 'Cannot protect Tag'],
      ['WITH tag AS (SELECT 1), tag AS (SELECT 2) SELECT * FROM post', 'Cannot protect Tag'],
      [`SELECT ${'('.repeat(256)}1${')'.repeat(256)}`, 'limit of 256'],
      [
        `SELECT name FROM tag WHERE id = ${name === 'postgres' ? '$1' : '?'}`,
        "a placeholder of the driver's own",
      ],
      ...({
        postgres: [
          ['TABLE tag', 'TABLE tag'],
          ['SELECT name FROM U&"t\\0061g"', 'Unicode escapes'],
          ["SELECT query_to_xml('SELECT * FROM tag', true, true, '')", 'runs SQL of its own'],
          ['WITH gone AS (DELETE FROM tag RETURNING *) SELECT * FROM gone', 'Cannot protect Tag'],
          [
            'WITH recursive (a) AS (SELECT 1), tag AS (SELECT 1) SELECT * FROM post',
            'Cannot protect',
          ],
          [
            "WITH RECURSIVE a (i) AS (SELECT 1 UNION SELECT i FROM a) CYCLE i SET c TO int '1' DEFAULT int '0' USING p, tag AS (SELECT 1) SELECT * FROM post",
            'Cannot protect',
          ],
          ['SELECT $$ $:n $$', 'stands inside quotes'],
        ],
        mariadb: [
          ['SELECT 1 /*! , name FROM tag */', 'a comment that MySQL executes'],
          ['SELECT 1 /*M! , name FROM tag */', 'a comment that MySQL executes'],
          ['SELECT name FROM { OJ tag }', 'Cannot protect Tag'],
          ["SELECT ':n' FROM tag", 'stands inside quotes'],
          ['SELECT /*+ ? */ :n FROM tag', "a placeholder of the driver's own"],
          ['SELECT name FROM ?? WHERE :n = 1', "a placeholder of the driver's own"],
          ['SELECT name FROM :n:n', 'a parameter joined'],
        ],
        sqlite: [
          ['SELECT 1 WHERE (1, 2) IN post_tag', 'IN post_tag'],
          ['SELECT $AS FROM tag', "a placeholder of the driver's own"],
          ["SELECT $a(') FROM tag --')\n", "a placeholder of the driver's own"],
          ['SELECT 1 FROM (SELECT 1) JOIN (SELECT 1) ON 0x1JOIN tag', 'a word joined to a number'],
          ["SELECT ':n' FROM tag", 'stands inside quotes'],
          ['SELECT name FROM tag WHERE id = :unset', ':unset has no value'],
        ],
      }[name] as [string, string][]),
    ];
    test.each(refusals)('%j is refused', (text, message) =>
      twins.refuse(({ sql }) => sql(text, { n: 1 }), message),
    );

    if (name === 'mariadb') {
      test('a parameter that the driver would write out as SQL is refused', async () => {
        const raw = { toSqlString: () => '(SELECT MAX(name) FROM tag)' };
        await twins.refuse(({ sql }) => sql('SELECT :raw', { raw }), ':raw is SQL');
        await twins.refuse(({ sql }) => sql('SELECT :...raw', { raw: [raw] }), ':raw is SQL');
      });
    }
  });
});
