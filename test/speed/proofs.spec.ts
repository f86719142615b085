import {
  AccessDenied,
  Association,
  Comparison,
  type Criteria,
  Negation,
  Path,
} from 'nestjs-access-rules';
import { Company, Person, Post } from '../reads/support/entities.js';
import { DATA } from '../reads/support/data.js';
import type { Row } from '../reads/support/tables.js';
import { type Case, ids, useTwins } from '../reads/support/twins.js';
import { rule, startApp } from '../support/app.js';
import { DATABASES } from '../support/databases.js';

const isOpen = (alias?: string) => new Comparison(new Path('owner', alias), '=', 1);

/** A post follows its author, and a person their company. */
function chain(criteria: Criteria): void {
  if (criteria.entityClass === Company) criteria.andExpression(isOpen(criteria.alias));
  if (criteria.entityClass === Post) criteria.andExpression(new Association('author'));
  if (criteria.entityClass !== Person) return;
  criteria.andExpression(new Comparison(new Path('id'), '<>', 2));
  criteria.andExpression(new Association('company'));
}

function isVisible(table: string, row: Row): boolean {
  const follows = (to: string, id: number) =>
    DATA[to].some((other) => other.id === id && isVisible(to, other));
  if (table === 'company') return row.owner === 1;
  if (table === 'person') return row.id !== 2 && follows('company', row.company_id);
  return table !== 'post' || follows('person', row.author_id);
}

describe.each(DATABASES)('a join that proves an association, on %s', (name) => {
  const twins = useTwins(name, { process: chain, isVisible });

  /** Checks the rows, and gives the number of look-ups in the last statement. */
  async function lookups(query: Case): Promise<number> {
    await twins.agree(query);
    let last = '';
    twins.source.logger.logQuery = (sql) => void (last = sql);
    await twins.as(1, query);
    return last.split('EXISTS').length - 1;
  }

  test.each<[string, number, Case]>([
    ['inner', 0, ({ from }) => from(Person, 'p').innerJoinAndSelect('p.company', 'c').getMany()],
    ['left', 0, ({ from }) => from(Person, 'p').leftJoinAndSelect('p.company', 'c').getMany()],
    [
      'from the parent',
      0,
      ({ from }) => from(Company, 'c').leftJoinAndSelect('c.people', 'p').getMany(),
    ],
    [
      'half a chain',
      1,
      ({ from }) => from(Post, 'o').innerJoinAndSelect('o.author', 'p').getMany(),
    ],
    [
      'a chain of relations with take',
      0,
      ({ from }) =>
        from(Post, 'o')
          .setFindOptions({
            relations: { author: { company: true } },
            order: { id: 'ASC' },
            take: 5,
          })
          .getManyAndCount(),
    ],
    [
      'a left join that asks for more',
      1,
      ({ from }) => from(Person, 'p').leftJoinAndSelect('p.company', 'c', 'c.id = 3').getMany(),
    ],
    [
      'embedded in a query that applies the rules again',
      1,
      async ({ from, sql, prepare }) => {
        const inner = await prepare(
          from(Person, 'p').select('p.id', 'v').leftJoin('p.company', 'c'),
        );
        return sql(inner.getQuery(), inner.getParameters());
      },
    ],
  ])('%s needs %i look-ups', async (_title, count, query) => {
    expect(await lookups(query)).toBe(count);
  });

  const people = 'SELECT p.id AS p, c.id AS c FROM person p';
  const link = 'c.id = p.company_id';
  test.each<[string, number]>([
    [`${people} JOIN company c ON ${link}`, 0],
    [`${people} JOIN company c ON c.id > 0 AND p.company_id = c.id`, 0],
    [`${people} LEFT OUTER JOIN company AS c ON ${link} WHERE p.id > 1`, 0],
    [`${people} JOIN company c ON ${link} OR c.id = 1`, 1],
    [`${people} JOIN company c ON ${link} AND c.id = 3 OR c.id = 1`, 1],
    [`${people} JOIN company c ON NOT ${link}`, 1],
    [`${people} JOIN company c ON (${link}) IS NOT NULL`, 1],
    [`${people} JOIN company c ON ${link} - 1`, 1],
    [`${people} JOIN company c ON c.id = p.mentor_id`, 1],
    [`${people} JOIN company c ON c.owner = p.company_id - 1`, 1],
    [`${people} JOIN company c ON CASE WHEN 1 = 1 AND ${link} AND 1 = 1 THEN 1 ELSE 1 END = 1`, 1],
    [`${people} JOIN company c ON (SELECT 1 WHERE 1 = 1 AND ${link}) IS NULL`, 1],
    [`${people} LEFT JOIN company c ON ${link} AND c.owner = p.level`, 1],
    [`${people} RIGHT JOIN company c ON ${link}`, 1],
    [`${people}, company c`, 1],
    [`${people} JOIN person q ON q.id = 1 JOIN company c ON c.id = q.company_id`, 1],
    [
      `SELECT p.id FROM tag t LEFT JOIN company c ON c.id = t.id LEFT JOIN person p ON ${link} OR 1 = 1`,
      1,
    ],
    [
      `SELECT t.id, p.id AS p FROM tag t LEFT JOIN person p ON p.id = t.id LEFT JOIN company c ON ${link}`,
      1,
    ],
  ])('%s needs %i', async (text, count) => {
    expect(await lookups(({ sql }) => sql(text))).toBe(count);
  });

  if (name !== 'postgres') {
    twins.statements([
      `${people} JOIN company c ON 0 BETWEEN 1 AND ${link} - 2 OR c.id BETWEEN 0 AND ${link}`,
    ]);
  }

  describe('where the rules answer the join otherwise', () => {
    const inOpenCompanies = ids(DATA.person.filter(({ company_id }) => company_id % 2 === 1));

    async function found(
      process: (criteria: Criteria) => unknown,
      join = 'innerJoin',
      options = {},
    ) {
      const { acl, context } = await startApp([rule({}, process)]);
      const builder = twins.source.createQueryBuilder(Person, 'p')[join]('p.company', 'c');
      return ids(await context.run({ id: 1 }, () => acl.apply(builder, 'VIEW', options).getMany()));
    }
    const rules =
      (company: (criteria: Criteria) => unknown, person: any = new Association('company')) =>
      (criteria: Criteria) =>
        criteria.entityClass === Person ? criteria.andExpression(person) : company(criteria);
    const open = (criteria: Criteria) => criteria.andExpression(isOpen());

    test.each(['innerJoin', 'leftJoin'])('the association still holds after %s', async (join) => {
      const unlessJoined = (criteria: Criteria) =>
        criteria.getOption('aclParentClass') || open(criteria);
      expect(await found(rules(unlessJoined), join)).toEqual(inOpenCompanies);
      expect(await found(rules(open), join, { checkRelations: false })).toEqual(inOpenCompanies);

      const byAlias = (criteria: Criteria) =>
        criteria.andExpression(
          new Comparison(new Path('owner'), '<=', criteria.alias === 'c' ? 2 : 1),
        );
      expect(await found(rules(byAlias), join)).toEqual(inOpenCompanies);

      const forEdit = (criteria: Criteria) => criteria.permission === 'EDIT' && open(criteria);
      expect(await found(rules(forEdit, new Association('company', 'EDIT')), join)).toEqual(
        inOpenCompanies,
      );
    });

    test('a negated association is not taken for a demand', async () => {
      const others = ids(DATA.person).filter((id) => !inOpenCompanies.includes(id));
      expect(
        await found(rules(open, new Negation(new Association('company'))), 'leftJoin'),
      ).toEqual(others);
    });

    test('a second protection that hides the joined row does not take its parent away', async () => {
      const { acl, context } = await startApp([
        rule({ permission: 'VIEW' }, rules(open)),
        rule({ entityClass: Company, permission: 'EDIT' }, (criteria) =>
          criteria.andExpression(new AccessDenied()),
        ),
      ]);
      const builder = twins.source.createQueryBuilder(Person, 'p').leftJoin('p.company', 'c');
      const people = await context.run({ id: 1 }, () =>
        acl.apply(acl.apply(builder), 'EDIT').getMany(),
      );
      expect(ids(people)).toEqual(inOpenCompanies);
    });

    test('two denials do not prove each other', async () => {
      const mutual = (criteria: Criteria) =>
        criteria.andExpression(
          { p: new Association('company'), c: new Association('people') }[criteria.alias] ??
            new AccessDenied(),
        );
      expect(await found(mutual)).toEqual([]);
    });

    test('a hidden key hides the join, and not the row', async () => {
      const masked = (criteria: Criteria) => {
        rules(open)(criteria);
        if (criteria.entityClass === Person) criteria.restrictField('company', new AccessDenied());
      };
      expect(await found(masked, 'leftJoin')).toEqual(inOpenCompanies);
      expect(await found(masked, 'innerJoin')).toEqual([]);
    });
  });
});
