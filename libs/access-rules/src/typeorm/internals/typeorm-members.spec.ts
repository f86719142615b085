import {
  DataSource,
  DeleteQueryBuilder,
  InsertQueryBuilder,
  QueryBuilder,
  RelationQueryBuilder,
  SelectQueryBuilder,
  UpdateQueryBuilder,
} from 'typeorm';
import { Broadcaster } from 'typeorm/subscriber/Broadcaster.js';
import { kindOfBuilder } from './builder.js';

// These tests read TypeORM itself. If one fails after an upgrade, a new way round the rules may
// have opened: read the change before you adjust the list.

const dataSource = new DataSource({ type: 'sqljs' });
const SoftDeleteQueryBuilder = dataSource.createQueryBuilder().softDelete().constructor;
const WRITES = [InsertQueryBuilder, UpdateQueryBuilder, DeleteQueryBuilder, SoftDeleteQueryBuilder];

function methodsWith(type: any, pattern: RegExp) {
  return Object.entries(Object.getOwnPropertyDescriptors(type.prototype))
    .filter(([name, { value }]) => name !== 'constructor' && pattern.test(String(value)))
    .map(([name]) => name)
    .sort();
}

test('SQL is sent only from the methods that protected builders override', () => {
  const sends = /queryRunner\.(query|stream)\(/;
  expect(methodsWith(QueryBuilder, sends)).toEqual(['execute']);
  expect(methodsWith(SelectQueryBuilder, sends)).toEqual(['loadRawResults', 'stream']);
  expect(methodsWith(RelationQueryBuilder, sends)).toEqual([]);
  for (const type of WRITES) expect(methodsWith(type, sends)).toEqual(['execute']);
});

test('each of those takes its SQL from getQueryAndParameters', () => {
  const asks = /this\.getQueryAndParameters\(\)/;
  expect(methodsWith(QueryBuilder, asks)).toContain('execute');
  expect(methodsWith(SelectQueryBuilder, asks)).toEqual(['loadRawResults', 'stream']);
  for (const type of WRITES) expect(methodsWith(type, asks)).toEqual(['execute']);
});

test('plain builders and loaders are made only where the library expects them', () => {
  const makes =
    /new SelectQueryBuilder|Loader\(|\.relationLoader|(dataSource|connection)\s*\.createQueryBuilder/;
  expect(methodsWith(SelectQueryBuilder, makes)).toEqual([
    'executeEntitiesAndRawResults',
    'executeExistsQuery',
  ]);
  expect(methodsWith(RelationQueryBuilder, makes)).toEqual(['loadMany']);
  expect(methodsWith(QueryBuilder, /new this\.constructor/)).toEqual([
    'clone',
    'createQueryBuilder',
  ]);
  expect(methodsWith(QueryBuilder, /queryBuilderRegistry/)).toEqual([
    'delete',
    'insert',
    'relation',
    'restore',
    'select',
    'softDelete',
    'update',
  ]);
});

test('what the library remembers depends on nothing but what it is remembered by', () => {
  const inputs = (type: any, method: string) =>
    [...new Set(String(type.prototype[method]).match(/(?<=expressionMap\s*\.)\w+/g))].sort();
  expect(inputs(QueryBuilder, 'replacePropertyNamesForTheWholeQuery')).toEqual([
    'aliasNamePrefixingEnabled',
    'aliases',
  ]);
  expect(inputs(SelectQueryBuilder, 'buildEscapedEntityColumnSelects')).toEqual([
    'queryEntity',
    'selects',
  ]);
  expect(methodsWith(SelectQueryBuilder, /this\.buildEscapedEntityColumnSelects/)).toEqual([
    'createSelectExpression',
  ]);
});

test.each<[string, any, string]>([
  [
    'QueryBuilder',
    QueryBuilder,
    'obtainQueryRunner createWhereExpression createCteExpression replacePropertyNamesForTheWholeQuery getExistsCondition createParameter',
  ],
  ['UpdateQueryBuilder', UpdateQueryBuilder, 'createOrderByExpression createLimitExpression'],
  ['InsertQueryBuilder', InsertQueryBuilder, 'getInsertedColumns'],
  ['Broadcaster', Broadcaster, 'isAllowedSubscriber'],
])('%s has the non-public methods that the library calls', (_, type, names) => {
  expect(names.split(' ').filter((name) => typeof type.prototype[name] !== 'function')).toEqual([]);
});

test('each kind of builder tells its kind', () => {
  const kinds = [SelectQueryBuilder, RelationQueryBuilder, ...WRITES] as any[];
  expect(kinds.map((type) => kindOfBuilder(new type(dataSource)))).toEqual(
    kinds.map(({ name }) => name),
  );
});
