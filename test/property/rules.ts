import fc from 'fast-check';
import {
  AccessDenied,
  AccessGranted,
  Association,
  Comparison,
  CompositeExpression,
  Criteria,
  Exists,
  type Expression,
  Negation,
  NullComparison,
  Path,
  Related,
  Subquery,
  WithinTree,
} from 'nestjs-access-rules';
import { MODEL, NUMBERS, TABLES } from './model.js';

type Operator = '=' | '<>' | '<' | '<=' | '>' | '>=';

/** A rule's condition as plain data, which the library and each oracle read in their own way. */
export type Condition =
  | { kind: 'constant'; holds: boolean }
  | { kind: 'value'; field: string; operator: Operator; value: number | 'user' }
  | { kind: 'fields'; field: string; operator: Operator; other: string }
  | { kind: 'list'; field: string; values: number[]; not: boolean }
  | { kind: 'contains'; text: string }
  | { kind: 'text'; operator: 'STARTS_WITH' | 'ENDS_WITH' | 'EQ_IGNORE_CASE'; text: string }
  | { kind: 'not'; where: Condition }
  /** At or below the people that meet `where`, along `mentor`. */
  | { kind: 'tree'; field: string; where: Condition; through?: Condition }
  | { kind: 'null'; field: string; not: boolean }
  | { kind: 'AND' | 'OR'; parts: Condition[] }
  | { kind: 'association'; relation: string }
  | { kind: 'related'; relation: string; where: Condition; not: boolean }
  | {
      kind: 'exists' | 'among';
      field: string;
      table: string;
      other: string;
      where: Condition;
      not: boolean;
    };

export interface Step {
  method: 'andExpression' | 'orExpression' | 'setExpression' | 'restrict';
  condition: Condition;
}

export type Rules = Record<string, Step[]>;

const operator = fc.constantFrom('<>', '=', '<=', '>=', '<', '>');
const not = fc.boolean();
const kind = (name: string, fields: object) =>
  fc.record({ kind: fc.constant(name), ...fields }) as fc.Arbitrary<any>;

/** Associations lead only to tables in `below`, so they form no loop. */
function condition(table: string, below: string[], depth: number): fc.Arbitrary<Condition> {
  const links = Object.entries(MODEL[table].links);
  const field = fc.constantFrom(
    ...NUMBERS,
    ...links.filter(([, { own }]) => own).map(([name]) => name),
  );
  const other = fc.constantFrom(...NUMBERS);
  const choices = [
    kind('value', { field, operator, value: fc.constant('user') }),
    kind('value', { field, operator, value: fc.integer({ min: 1, max: 4 }) }),
    kind('fields', { field, operator, other }),
    kind('list', {
      field,
      values: fc.array(fc.integer({ min: 1, max: 5 }), { maxLength: 4 }),
      not,
    }),
    fc.oneof(
      kind('contains', { text: fc.constantFrom('a', 'b', 'ab', 'A', '%') }),
      kind('text', {
        operator: fc.constantFrom('STARTS_WITH', 'ENDS_WITH', 'EQ_IGNORE_CASE'),
        text: fc.constantFrom('a', 'b', 'AB', 'A', '', '_', 'a '),
      }),
      kind('null', { field, not }),
      kind('constant', { holds: fc.boolean() }),
    ),
    ...links
      .filter(([, { to }]) => below.includes(to))
      .map(([name]) => kind('association', { relation: fc.constant(name) })),
  ];
  if (depth === 0) return fc.oneof(...choices);
  const inner = (to: string) => fc.constant(null).chain(() => condition(to, below, depth - 1));
  const parts = fc.array(inner(table), { minLength: 1, maxLength: 3 });
  const lookup = (name: string) =>
    fc.oneof(
      ...TABLES.map((to) =>
        kind(name, { field, table: fc.constant(to), other, where: inner(to), not }),
      ),
    );
  return fc.oneof(
    ...choices,
    kind('AND', { parts }),
    kind('OR', { parts }),
    kind('OR', { parts }),
    kind('not', { where: inner(table) }),
    kind('tree', {
      field,
      where: inner('person'),
      through: fc.option(inner('person'), { nil: undefined }),
    }),
    lookup('exists'),
    lookup('among'),
    ...links.map(([name, { to }]) =>
      kind('related', { relation: fc.constant(name), where: inner(to), not }),
    ),
  );
}

const method = fc.constantFrom(
  'andExpression',
  'orExpression',
  'orExpression',
  'setExpression',
  'restrict',
);

export const rules: fc.Arbitrary<Rules> = fc.oneof(
  ...[TABLES, TABLES.toReversed()].map((order) =>
    fc.record(
      Object.fromEntries(
        order.map((table, index) => {
          const step = fc.record({ method, condition: condition(table, order.slice(0, index), 2) });
          return [table, fc.array(step, { maxLength: 3 })];
        }),
      ),
    ),
  ),
) as fc.Arbitrary<Rules>;

/** What a table's steps add up to. */
export function combined(steps: Step[]): Condition {
  let built: Condition | undefined;
  const boundaries: Condition[] = [];
  for (const { method, condition } of steps) {
    if (method === 'restrict') boundaries.push(condition);
    else if (method === 'setExpression' || !built) built = condition;
    else built = { kind: method === 'andExpression' ? 'AND' : 'OR', parts: [built, condition] };
  }
  return { kind: 'AND', parts: [built ?? { kind: 'constant', holds: true }, ...boundaries] };
}

/** The library's expression for a condition. `alias` is undefined inside `Related`. */
export function toExpression(
  node: Condition,
  user: number,
  alias: string | undefined,
  depth = 0,
): Expression {
  switch (node.kind) {
    case 'constant':
      return node.holds ? new AccessGranted() : new AccessDenied();
    case 'value':
      return new Comparison(
        new Path(node.field),
        node.operator,
        node.value === 'user' ? user : node.value,
      );
    case 'fields':
      return new Comparison(new Path(node.field, alias), node.operator, new Path(node.other));
    case 'list':
      return new Comparison(new Path(node.field), node.not ? 'NIN' : 'IN', node.values);
    case 'contains':
      return new Comparison(new Path('name'), 'CONTAINS', node.text);
    case 'text':
      return new Comparison(new Path('name'), node.operator, node.text);
    case 'not':
      return new Negation(toExpression(node.where, user, alias, depth));
    case 'tree': {
      const own = `t${depth}`;
      const { entity } = MODEL.person;
      const roots = new Criteria('ORM', entity, own).andExpression(
        toExpression(node.where, user, own, depth + 1),
      );
      const through = node.through && toExpression(node.through, user, undefined, depth + 1);
      return new WithinTree(
        new Path(node.field),
        new Subquery(entity, own, roots, 'id'),
        'mentor',
        through,
      );
    }
    case 'null':
      return new NullComparison(new Path(node.field), node.not);
    case 'AND':
    case 'OR':
      return new CompositeExpression(
        node.kind,
        node.parts.map((part) => toExpression(part, user, alias, depth)),
      );
    case 'association':
      return new Association(node.relation);
    case 'related':
      return new Related(node.relation, toExpression(node.where, user, undefined, depth), node.not);
    case 'exists':
    case 'among': {
      // These are the generated queries' aliases too.
      const own = `t${depth}`;
      const { entity } = MODEL[node.table];
      const criteria = new Criteria('ORM', entity, own).andExpression(
        toExpression(node.where, user, own, depth + 1),
      );
      const selected = new Subquery(entity, own, criteria, node.other);
      if (node.kind === 'among')
        return new Comparison(new Path(node.field), node.not ? 'NIN' : 'IN', selected);
      if (alias)
        criteria.andExpression(
          new Comparison(new Path(node.other), '=', new Path(node.field, alias)),
        );
      return new Exists(new Subquery(entity, own, criteria), node.not);
    }
  }
}
