import { Comparison, Criteria, Negation, Path, Subquery } from 'nestjs-access-rules';
import { Column, Entity, type EntityManager, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, outcomeOf, useStage } from './support/stage.js';

// A value that is judged before it is written must get the verdict of the row that holds it. The
// answer comes from making the write unchecked, and reading the rows as the user.

const uuid = (digit: string) => 'xxxxxxxx-xxxx-4xxx-axxx-xxxxxxxxxxxx'.replaceAll('x', digit);
const TEXTS = ['abc', 'def', 'bad', 'ABC', 'abc ', 'é', ''];

/** The first two values are granted and the third is barred, in a column of the type `grant`. */
type Kind = [label: string, column: object, values: unknown[], grant?: object];

const COMMON: Kind[] = [
  ['int', { type: 'int' }, [1, 2, 3, '01', 1.4]],
  ['bigint', { type: 'bigint' }, ['9007199254740993', '5', '9007199254740992']],
  ['char', { type: 'char', length: 5 }, TEXTS],
  ['varchar', { type: 'varchar', length: 3 }, TEXTS],
  ['uuid', { type: 'uuid' }, ['a', 'b', 'c', 'A'].map(uuid)],
  ['names', { type: 'enum', enum: ['bad', 'def', 'abc'] }, ['abc', 'def', 'bad', 'ABC', '1']],
  ['numbers', { type: 'enum', enum: [3, 2, 1, 0] }, [1, 0, 3, 2], { type: 'int' }],
];

const KINDS: Record<string, Kind[]> = {
  postgres: COMMON,
  mariadb: [
    ...COMMON,
    ['binary', { type: 'varchar', collation: 'utf8mb4_bin' }, TEXTS],
    ['latin', { type: 'varchar', charset: 'latin1', collation: 'latin1_general_cs' }, TEXTS],
  ],
};

function modelOf([label, column, values, grant = column]: Kind) {
  @Entity(`note_${label}`)
  class Note {
    @PrimaryGeneratedColumn() id!: number;
    @Column({ ...column, nullable: true }) mark!: unknown;
  }
  @Entity(`grant_${label}`)
  class Grant {
    @PrimaryColumn() id!: number;
    @Column(grant) mark!: unknown;
  }
  for (const one of [Note, Grant]) Object.defineProperty(one, 'name', { value: one.name + label });

  const isIn = (which: any) => {
    const grants = new Criteria('ORM', Grant, 'given').andExpression(which);
    return new Comparison(new Path('mark'), 'IN', new Subquery(Grant, 'given', grants, 'mark'));
  };
  const markRule = rule({ entityClass: Note }, (criteria) =>
    criteria.andExpression(
      (criteria.user as any).avoids
        ? new Negation(isIn(is('id', 3)))
        : isIn(new Negation(is('id', 3))),
    ),
  );
  return { label, values, Note, Grant, markRule };
}

const SERVERS = DATABASES.filter((name) => name !== 'sqlite');
if (SERVERS.length === 0) test.skip('values are judged ahead only on a server', () => {});

for (const name of SERVERS) {
  describe(`on ${name}`, () => {
    const models = KINDS[name].map(modelOf);
    const stage = useStage(name, {
      entities: models.flatMap(({ Note, Grant }) => [Note, Grant]),
      rules: models.map(({ markRule }) => markRule),
      rows: {},
    });

    test.each(models)('a rule looks up a column of $label', async ({ values, Note, Grant }) => {
      const plain = stage.dataSource.manager;
      const grants = values.slice(0, 3).map((mark, at) => ({ id: at + 1, mark }));
      await plain.insert(Grant, grants as any);
      const read = (manager: EntityManager) => manager.find(Note, { order: { id: 'ASC' } });
      const writes = [
        (mark: any, id: number) => (m: EntityManager) => m.update(Note, id, { mark }),
        (mark: any, id: number) => (m: EntityManager) => m.upsert(Note, { id, mark }, ['id']),
        (mark: any) => (m: EntityManager) => m.insert(Note, [{ mark }, { mark: values[0] }]),
      ];
      /** The rows that a write leaves, with their keys counted from the first one's. */
      const attempt = async (write: (id: number) => Promise<unknown>) => {
        await plain.createQueryBuilder().delete().from(Note).execute();
        const { id } = (await plain.insert(Note, { mark: values[0] as any })).identifiers[0];
        const outcome = await outcomeOf(write(id));
        return { outcome, rows: (await read(plain)).map((row) => [row.id - id, row.mark]) };
      };
      const untouched = (await attempt(async () => {})).rows;

      for (const mark of [...values, null]) {
        for (const [at, write] of writes.entries()) {
          for (const user of [{ avoids: false }, { avoids: true }]) {
            const made = await attempt((id) => write(mark, id)(plain));
            const isShown = (await stage.as(read, user)).length === made.rows.length;
            const refusal = made.outcome === 'done' ? 'denied' : expect.not.stringMatching(/^done/);
            const expected =
              made.outcome === 'done' && isShown ? made : { outcome: refusal, rows: untouched };
            const checked = await attempt((id) => stage.as(write(mark, id), user));
            expect({ mark, at, user, ...checked }).toEqual({ mark, at, user, ...expected });
          }
        }
      }
    });
  });
}
