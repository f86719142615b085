import { createMongoAbility } from '@casl/ability';
import { AccessRuleError } from 'nestjs-access-rules';
import { EntitySchema, type EntitySchemaColumnOptions } from 'typeorm';
import { DATABASES, type DatabaseName, openDatabase } from '../support/databases.js';
import { startWithAbilities } from './blog.js';

/** A column, what it holds, tests that must agree with CASL, and tests that must be refused. */
type Case = [EntitySchemaColumnOptions, stored: unknown[], exact: unknown[], refused?: unknown[]];

const BIG = '9007199254740993';
const TEXTS = ['ab', 'AB', 'a', 'ab '];
const loose = (column: EntitySchemaColumnOptions): Case => [
  column,
  TEXTS,
  [...TEXTS, { $in: ['ab', 'A'] }, { $regex: 'b$' }, { $regex: 'B' }, { $regex: '^A' }],
  [{ $gt: 'a' }],
];
const moments = (column: EntitySchemaColumnOptions): Case => {
  const [at, near] = [new Date('2024-05-06T12:00:00Z'), new Date('2024-05-06T12:00:00.400Z')];
  const orders = ['$eq', '$lt', '$lte', '$gt', '$gte'];
  return [column, [at], orders.flatMap((order) => [{ [order]: at }, { [order]: near }])];
};
const wide: Case[] = [
  [
    { type: 'bigint' },
    [BIG, '9007199254740992'],
    [BIG, { $in: [BIG, '1'] }, { $gt: 5 }],
    [{ $gt: '5' }, { $gt: 2 ** 53 }],
  ],
  [
    { type: 'decimal', precision: 30, scale: 20 },
    ['1.00000000000000000001'],
    [1, '1'],
    [{ $gt: 1 }],
  ],
  [{ type: 'char', length: 3 }, ['ab', 'abc'], ['ab', 'ab ', 'ab  ', 'abc', 'ABC']],
];

const CASES: Record<DatabaseName, Case[]> = {
  sqlite: [
    loose({ type: 'varchar', collation: 'NOCASE' }),
    loose({ type: 'varchar', collation: 'RTRIM' }),
    [{ type: 'text' }, [...TEXTS, '😀', 'é'], [{ $gt: 'a' }, { $lte: 'é' }, { $lt: 'ab' }]],
    [{ type: 'float' }, [0.1, 2], [0.1, { $gte: 0.1 }]],
    [{ type: 'blob' }, [Buffer.from('a')], [null, { $ne: null }], ['a']],
  ],
  postgres: [
    ...wide,
    loose({ type: 'citext' }),
    moments({ type: 'timestamptz' }),
    [{ type: 'text', collation: 'C' }, [...TEXTS, '😀'], [{ $gt: 'a' }, { $lt: 'ab' }]],
    [{ type: 'numeric' }, ['1.0', '1.00'], [1, null], ['1.0', { $gt: 1 }]],
    [{ type: 'real' }, [0.1], [null], [0.1]],
    [
      { type: 'text', array: true },
      [['a', 'B'], [], ['1']],
      ['a', 'b', 1, { $nin: ['B'] }],
      [null],
    ],
    [
      { type: 'int', array: true },
      [[1, 2], [3]],
      [1, '1', 1.5, 2 ** 40, { $all: [1, 2] }],
      [{ $gt: 1 }],
    ],
    [{ type: 'enum', enum: ['a', 'b'], array: true }, [['a'], ['b']], ['a', 'c', { $ne: 'a' }]],
    [{ type: 'enum', enum: ['z', 'a'] }, ['z', 'a'], ['z', 'c', { $gt: 'b' }]],
  ],
  mariadb: [
    ...wide,
    loose({ type: 'varchar', charset: 'latin1' }),
    loose({ type: 'varchar', collation: 'utf8mb4_bin' }),
    moments({ type: 'datetime' }),
    moments({ type: 'timestamp' }),
    [{ type: 'float' }, [0.1], [null], [0.1]],
    [{ type: 'tinyint' }, [0, 1], [1, true]],
    [{ type: 'set', enum: ['a', 'b'] }, [['a'], ['a', 'b'], []], ['b', 'B', { $ne: 'a' }]],
    [{ type: 'enum', enum: ['z', 'a'] }, ['z', 'a'], ['z', 'Z', { $gt: 'b' }]],
  ],
};

test.each(DATABASES)('the types of %s agree with can(), or are refused', async (name) => {
  class Row {
    id!: number;
  }
  const cases = CASES[name];
  const columns = cases.map(([column], index) => [`c${index}`, { ...column, nullable: true }]);
  const schema = new EntitySchema<Row>({
    name: 'Row',
    tableName: 'sample',
    target: Row,
    columns: { id: { type: Number, primary: true }, ...Object.fromEntries(columns) },
  });
  const database = await openDatabase(name, [schema]);
  const app = await startWithAbilities({ entities: [schema] });
  try {
    const { manager } = database.dataSource;
    for (let id = 0; id < 7; id++) {
      const values = cases.map(([, stored], index) => [`c${index}`, stored[id] ?? null]);
      await manager.insert(Row, { id, ...Object.fromEntries(values) });
    }
    const order = { id: 'ASC' } as const;
    const loaded = await manager.find(Row, { order });

    for (const [index, [column, , exact, refused = []]] of cases.entries()) {
      for (const test of [...exact, ...refused]) {
        const conditions = { [`c${index}`]: test };
        const ability = createMongoAbility([{ action: 'read', subject: 'Row', conditions }]);
        const found = await app
          .using(ability, () => app.acl.manager(manager).find(Row, { order }))
          .catch((error: unknown) => (error instanceof AccessRuleError ? 'refused' : error));
        const expected = exact.includes(test)
          ? loaded.filter((row) => ability.can('read', row))
          : 'refused';
        expect([column, test, found]).toEqual([column, test, expected]);
      }
    }
  } finally {
    await app.module.close();
    await database.close();
  }
});
