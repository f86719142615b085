import { jest } from '@jest/globals';
import { Protection } from '../../libs/access-rules/src/typeorm/conditions/protection.js';
import type { Form } from '../../libs/access-rules/src/typeorm/conditions/sql/route.js';
import { Hints } from '../../libs/access-rules/src/typeorm/read/statistics/hints.js';
import { Proofs } from '../../libs/access-rules/src/typeorm/read/walker/proofs.js';
import * as owned from '../ownership/fixture.js';
import { expectedIds } from '../ownership/oracle.js';
import { compareWithOracle, TIMEOUT, WITHOUT_JIT, type World } from '../property/compare.js';
import { visibility } from '../property/evaluate.js';
import { MODEL } from '../property/model.js';
import type { Condition } from '../property/rules.js';
import { ENTITIES } from '../reads/support/entities.js';
import { fill, makeRelationsOptional, withoutHidden } from '../reads/support/tables.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

const FORMS: Form[] = ['usual', 'each', 'sift', 'drive'];

/** Writes every condition in the form that `pick` gives. */
function force(pick: () => Form): void {
  const { compile } = Protection.prototype;
  jest.spyOn(Protection.prototype, 'compile').mockImplementation(function (
    this: Protection,
    ...[catalog, subject, qualifier, options, parameters]: Parameters<typeof compile>
  ) {
    const forced = { form: pick(), ...options };
    return compile.call(this, catalog, subject, qualifier, forced, parameters);
  });
}

/** Has a hint for every statement, with figures that nothing measured. */
function lie() {
  let turn = 0;
  jest.spyOn(Hints.prototype, 'size', 'get').mockReturnValue(1);
  return jest.spyOn(Hints.prototype, 'get').mockImplementation(() => {
    turn++;
    return {
      rows: [1, 20, 1000][turn % 3],
      scanned: [1, 900, 20, 2500, Infinity][turn % 5],
      size: [10, 100_000][turn % 2],
      isLarger: turn % 7 === 0,
      usualTime: 1,
      // Some are stale, so that the probes run too.
      probedAt: Date.now() - (turn % 4 === 0 ? 120_000 : 0),
      failsAt: Infinity,
      losses: 0,
    };
  });
}

/** Drawn rules seldom demand an association or a tree, so most tables are given one. */
function addLookups({ rules, tables, user }: World): void {
  const order = Object.keys(rules);
  order.forEach((table, index) => {
    const dice = tables[table].length + user + index;
    const links = Object.entries(MODEL[table].links).filter(
      ([, { to }]) => order.indexOf(to) < index,
    );
    const where: Condition = { kind: 'value', field: 'owner', operator: '<>', value: 'user' };
    const through = dice % 2 ? undefined : ({ kind: 'null', field: 'level', not: true } as const);
    const condition: Condition =
      links.length > 0
        ? { kind: 'association', relation: links[dice % links.length][0] }
        : { kind: 'tree', field: 'id', where, through };
    if (links.length === 0 && dice % 3 > 0) return;
    // Fewer other conditions leave more rows to compare.
    rules[table] = [...rules[table].slice(0, dice % 2), { method: 'restrict', condition }];
  });
}

afterEach(() => jest.restoreAllMocks());

describe.each(DATABASES)('drawn rules and queries on %s', (name) => {
  let real: TestDatabase, copy: TestDatabase;
  beforeAll(async () => {
    const open = () => openDatabase(name, ENTITIES, name === 'postgres' ? WITHOUT_JIT : {});
    [real, copy] = [await open(), await open()];
    makeRelationsOptional(copy.dataSource);
  });
  afterAll(() => Promise.all([real.close(), copy.close()]));

  const compare = (title: string, prepare: () => void) =>
    compareWithOracle(`${title}, ${name}`, name, real.dataSource, copy.dataSource, (world) => {
      prepare();
      addLookups(world);
      const { tables, rules, user } = world;
      return fill(copy.dataSource, withoutHidden(tables, visibility(tables, rules, user)));
    });

  // SQLite runs each form through all the cases. The servers, being slower, give them turns.
  const isThorough = name === 'sqlite' || !!process.env.PROPERTY_CASES;
  test.each(isThorough ? FORMS.slice(1).map((form) => [[form]]) : [[FORMS.slice(1)]])(
    'give the rows of a copy without the hidden ones in the form %j',
    async (forms) => {
      let worlds = 0;
      force(() => forms[worlds % forms.length]);
      await compare(forms.join(), () => worlds++);
    },
    TIMEOUT,
  );

  test(
    'give those rows under wrong hints, and where joins stand in for associations',
    async () => {
      const asked = lie();
      const promotions = jest.spyOn(Proofs.prototype, 'apply');
      await compare('wrong hints', () => {});
      expect(asked).toHaveBeenCalled();
      expect(promotions.mock.results.some(({ value }) => (value as []).length > 0)).toBe(true);
    },
    TIMEOUT,
  );
});

describe.each(DATABASES)('DEEP ownership on %s', (name) => {
  let db: TestDatabase;
  let app: Awaited<ReturnType<typeof owned.startOwnership>>;
  beforeAll(async () => {
    db = await openDatabase(name, owned.ENTITIES, name === 'postgres' ? WITHOUT_JIT : {});
    await owned.seed(db.dataSource);
    app = await owned.startOwnership(db.dataSource);
  });
  afterAll(() => db.close());

  test.each([...FORMS, 'wrong hints'])('gives every user their page with %s', async (form) => {
    if (form === 'wrong hints') lie();
    else force(() => form as Form);
    for (const { id } of owned.USERS) {
      for (const entity of [owned.Contact, owned.Budget, owned.User]) {
        const user = { id, organizationId: 1, level: 'DEEP' };
        const page = await app.context.run(user, () =>
          app.acl
            .manager(db.dataSource.manager)
            .find<any>(entity, { order: { id: 'ASC' }, take: 4 }),
        );
        expect(page.map((row) => row.id)).toEqual(expectedIds(entity.name, user).slice(0, 4));
      }
    }
  });
});
