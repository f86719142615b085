import {
  AccessDenied,
  AccessGranted,
  AccessRuleError,
  Association,
  Comparison,
  CompositeExpression,
  Criteria,
  Exists,
  Negation,
  Now,
  NullComparison,
  Path,
  Previous,
  Related,
  Subquery,
  Value,
  Visitor,
  WithinTree,
} from '../index.js';
import { compareValues } from './compare-values.js';

class Contact {}
const path = new Path('name');
const granted = new AccessGranted();
const criteria = new Criteria('ORM', Contact, 'c');
const rows = new Subquery(Contact, 'c', criteria);
const keys = new Subquery(Contact, 'c', criteria, 'id');
const bad = (value: unknown) => value as never;

const NODES = [
  new AccessDenied(),
  granted,
  new Association('account'),
  new Comparison(path, '=', 1),
  new CompositeExpression('OR', [granted]),
  new Exists(rows),
  new NullComparison(path),
  path,
  rows,
  new Value(1),
];
const OPTIONAL_NODES = [new Related('account', granted), new WithinTree(path, keys, 'parent')];

describe('expressions', () => {
  test('the constants have the documented values', () => {
    const { EQ, NEQ, LT, LTE, GT, GTE, IN, NIN, CONTAINS } = Comparison;
    expect([EQ, NEQ, LT, LTE, GT, GTE, IN, NIN, CONTAINS].join(' ')).toBe(
      '= <> < <= > >= IN NIN CONTAINS',
    );
    expect([CompositeExpression.TYPE_AND, CompositeExpression.TYPE_OR]).toEqual(['AND', 'OR']);
  });

  test('are frozen, and keep no list or date that the caller can change', () => {
    for (const node of [...NODES, ...OPTIONAL_NODES]) expect(Object.isFrozen(node)).toBe(true);
    const [list, date, parts] = [[1], new Date(5), [granted]];
    const made = [new Value(list), new Value(date), new CompositeExpression('OR', parts)];
    list.push(2);
    date.setTime(6);
    parts.push(granted);
    expect(made).toMatchObject([
      { value: [1] },
      { value: new Date(5) },
      { expressions: [granted] },
    ]);
  });

  test('an operand that is no expression becomes a Value, even one shaped like a Path', () => {
    const forged = JSON.parse(JSON.stringify(path));
    expect(new Comparison(0, '=', forged)).toMatchObject({
      left: { kind: 'Value', value: 0 },
      right: { kind: 'Value', value: forged },
    });
  });

  test.each<[() => unknown, RegExp]>([
    [() => new Value(undefined), /is undefined/],
    [() => new Value(null), /is null.*NullComparison/],
    [() => new Value(NaN), /is NaN/],
    [() => new Value([1, Infinity]), /is Infinity/],
    [() => new Value(new Array(2)), /is undefined/],
    [() => new Value(new Date('never')), /invalid Date/],
    [() => new Value(() => 'TRUE'), /cannot be a function/],
    [() => new Value([path]), /cannot be a Path/],
    [() => new Value(Promise.resolve(1)), /await it/],
    [() => new Path(''), /field must be a non-empty string/],
    [() => new Path('name', bad(null)), /alias must be/],
    [() => new Comparison(path, bad('=='), 1), /operator "=="/],
    [() => new Comparison(path, 'IN', 'call'), /needs a list/],
    [() => new Comparison(path, 'NIN', rows), /a field to select/],
    [() => new Comparison(path, '=', keys), /Subquery cannot stand right of =/],
    [() => new Comparison(granted, '=', 1), /cannot stand left/],
    [() => new CompositeExpression('AND', []), /not empty/],
    [() => new CompositeExpression(bad('XOR'), [granted]), /"XOR"/],
    [() => new CompositeExpression('OR', [granted, bad(false)]), /not boolean/],
    [() => new CompositeExpression('OR', [path]), /a Path alone/],
    [() => new CompositeExpression('OR', new Array(10_001).fill(granted)), /limit of 10000/],
    [() => new NullComparison(bad('name')), /needs a Path/],
    [() => new NullComparison(path, bad('false')), /true or false/],
    [() => new Exists(bad(criteria)), /needs a Subquery/],
    [() => new Exists(rows, bad(1)), /true or false/],
    [() => new Subquery(bad(undefined), 'c', criteria), /circular import/],
    [() => new Subquery(Contact, 'c', bad(granted)), /needs a Criteria/],
    [() => new Association(bad(Contact)), /relation must be/],
    [() => new Related('account', bad({ tier: 'a' })), /needs an expression/],
    [() => new WithinTree(path, rows, 'parent'), /selects the top nodes/],
  ])('refuses bad input %#: %p %p', (make, message) => {
    expect(make).toThrow(AccessRuleError);
    expect(make).toThrow(message);
  });
});

describe('compareValues', () => {
  test.each([
    [7, '=', '7', true],
    [1n, '=', '1.5', false],
    [1n, '<', '1.5', true],
    [2 ** 53, '=', '9007199254740993', false],
    [10, '>', '9', true],
    [2, '<=', 2, true],
    [2, '<', 2, false],
    [1, '<>', 2, true],
    [true, '=', false, false],
    [new Date(1), '=', new Date(1), true],
    ['a', 'IN', [], false],
    ['a', 'NIN', ['b'], true],
    ['recall', 'CONTAINS', 'call', true],
    [['a', 'b'], 'CONTAINS', ['c', 'b'], true],
    [['ab'], 'CONTAINS', 'a', false],
  ] as const)('%p %s %p is %p', (left, operator, right, expected) => {
    expect(compareValues(left, operator, right)).toBe(expected);
  });

  test('refuses a field name that was not put in a Path', () => {
    expect(() => compareValues('ownerId', '<>', 7)).toThrow(/wrap it in a Path/);
  });
});

describe('Visitor', () => {
  class Namer extends Visitor<string> {
    walkAccessDenied = () => 'AccessDenied';
    walkAccessGranted = () => 'AccessGranted';
    walkAssociation = () => 'Association';
    walkComparison = () => 'Comparison';
    walkCompositeExpression = () => 'CompositeExpression';
    walkExists = () => 'Exists';
    walkNullComparison = () => 'NullComparison';
    walkPath = () => 'Path';
    walkSubquery = () => 'Subquery';
    walkValue = () => 'Value';
  }

  test("calls the method of the expression's class", () => {
    for (const node of NODES) expect(new Namer().dispatch(node)).toBe(node.constructor.name);
  });

  test.each([
    [new Negation(granted), 'Negation'],
    [new Comparison(path, '<', new Now()), 'Now'],
    [new Comparison(new Previous('name'), '=', path), 'Previous'],
    [new Comparison(path, 'STARTS_WITH', 'a'), 'TextComparison'],
    [new WithinTree(path, keys, 'parent', granted), 'WithinTreeThrough'],
  ])('a visitor that does not know a part never drops it: %#', (node, name) => {
    const visitor = Object.assign(new Namer(), { walkWithinTree: () => 'WithinTree' });
    expect(() => visitor.dispatch(node)).toThrow(`Give it a walk${name} method`);
    expect(Object.assign(visitor, { [`walk${name}`]: () => name }).dispatch(node)).toBeTruthy();
  });

  test('refuses what it cannot translate', () => {
    for (const node of OPTIONAL_NODES) {
      expect(() => new Namer().dispatch(node)).toThrow(`Give it a walk${node.kind} method`);
    }
    expect(() => new Namer().dispatch({ kind: 'AccessGranted' })).toThrow(AccessRuleError);
  });
});
