import {
  AccessDenied,
  AccessGranted,
  Association,
  Comparison,
  CompositeExpression,
  Criteria,
  type Expression,
  Negation,
  Now,
  NullComparison,
  Path,
  Previous,
  Related,
  Subquery,
  WithinTree,
} from 'nestjs-access-rules';
import type { Chance } from './chance.js';
import type { Classes } from './entities.js';
import { ENTITY_NAMES, type EntityName, type Model, VALUES } from './model.js';

export type Operator = '=' | '<>' | '<' | '<=' | '>' | '>=';

export type Condition =
  | ['constant', boolean]
  | [
      'compare',
      field: string,
      Operator | 'IN' | 'STARTS_WITH' | 'ENDS_WITH' | 'EQ_IGNORE_CASE',
      value: any,
    ]
  | ['null', field: string]
  /** `madeAt` against the clock, moved by so many days. */
  | ['clock', '<' | '>', days: number]
  | ['previous', field: string, Operator]
  | ['not', Condition]
  | ['AND' | 'OR', Condition, Condition]
  | ['related', link: string, Condition]
  /** The same as `related`, written as `link IN` a subquery of that entity. */
  | ['among', link: string, Condition, EntityName]
  | ['association', link: string, permission?: string]
  | ['tree', field: 'id' | 'team', roots: Condition, through?: Condition];

/** The fields that a rule may restrict. `label` is a relation of Item. */
export const RESTRICTABLE = ['amount', 'note', 'label'];

export interface Scope {
  readonly model: Model;
  readonly entity: EntityName;
  /** The condition reads none of the restrictable fields. */
  readonly isBlind: boolean;
  readonly hasPrevious?: boolean;
  readonly isInner?: boolean;
}

const ORDERS = ['=', '<>', '<', '<=', '>', '>='] as const;

export function drawCondition(chance: Chance, scope: Scope, depth = 2): Condition {
  const { model, entity, isBlind, hasPrevious, isInner } = scope;
  const links = model.shapes[entity].links.filter(
    ({ name }) => !isBlind || !name.startsWith('label'),
  );
  // Rules may not follow each other in a circle.
  const earlier = links.filter(({ to }) => ENTITY_NAMES.indexOf(to) < ENTITY_NAMES.indexOf(entity));
  const inner = (to: EntityName, levels = 0) =>
    drawCondition(chance, { model, entity: to, isBlind, isInner: true }, levels);
  const hasTree = !isInner && 'id' in model.shapes.Team.key;
  const tree = (of: EntityName): Condition => [
    'tree',
    of === 'Team' ? 'id' : 'team',
    inner('Team'),
    chance.oneIn(3) ? undefined : inner('Team'),
  ];
  const intoTree = links.filter(
    ({ kind, to }) =>
      kind === 'one' && ['Team', 'Item'].includes(to) && 'id' in model.shapes[to].key,
  );
  const part = () => drawCondition(chance, scope, depth - 1);
  const number = () => chance.pick(isBlind ? ['level', 'ownerId'] : ['level', 'ownerId', 'amount']);
  const previous = (): Condition =>
    chance.oneIn(3)
      ? ['previous', 'stage', chance.pick(['=', '<>'])]
      : ['previous', number(), chance.pick(ORDERS)];

  if (hasPrevious && chance.oneIn(2)) return previous();
  if (depth > 0 && !chance.oneIn(3)) {
    return chance.either<Condition>(
      () => ['not', part()],
      () => [chance.pick(['AND', 'OR', 'OR']), part(), part()],
      () => ['OR', part(), part()],
      () => {
        const { name, to } = chance.pick(links);
        return ['related', name, inner(to, depth - 1)];
      },
      !isInner &&
        earlier.length > 0 &&
        (() => [
          'association',
          chance.pick(earlier).name,
          chance.pick([undefined, 'VIEW', 'EDIT']),
        ]),
      hasTree && (entity === 'Team' || entity === 'Item') && (() => tree(entity)),
      hasTree &&
        intoTree.length > 0 &&
        (() => {
          const { name, to } = chance.pick(intoTree);
          return ['among', name, tree(to), to];
        }),
    );
  }
  return chance.either<Condition>(
    () => ['compare', number(), chance.pick(ORDERS), chance.pick([1, 2, 3])],
    () => ['compare', number(), 'IN', chance.pick([[1], [1, 2], [2, 3, 7]])],
    () => ['compare', 'flag', '=', chance.oneIn(2)],
    () => ['compare', 'stage', chance.pick(['=', '<>']), chance.pick(VALUES.stage)],
    () => ['compare', 'stage', 'STARTS_WITH', chance.pick(['a_', 'd', 'D', 'a', '%'])],
    () => ['compare', 'stage', 'ENDS_WITH', chance.pick(['_b', 't', 'T', 'b'])],
    () => ['compare', 'stage', 'EQ_IGNORE_CASE', chance.pick(['DRAFT', 'A_B', 'done'])],
    () => ['compare', 'settings.show', chance.pick(['=', '<>']), chance.pick(['all', 'none'])],
    () => ['null', chance.pick(isBlind ? ['settings.show'] : ['settings.show', 'amount', 'note'])],
    () => ['clock', chance.pick(['<', '>']), chance.pick([-2, 2])],
  );
}

export function toExpression(node: Condition, classes: Classes): Expression {
  const inner = (part: Condition) => toExpression(part, classes);
  switch (node[0]) {
    case 'constant':
      return node[1] ? new AccessGranted() : new AccessDenied();
    case 'compare':
      return new Comparison(new Path(node[1]), node[2], node[3]);
    case 'null':
      return new NullComparison(new Path(node[1]));
    case 'clock':
      return new Comparison(new Path('madeAt'), node[1], new Now(node[2] * 86_400));
    case 'previous':
      return new Comparison(new Path(node[1]), node[2], new Previous(node[1]));
    case 'not':
      return new Negation(inner(node[1]));
    case 'AND':
    case 'OR':
      return new CompositeExpression(node[0], [inner(node[1]), inner(node[2])]);
    case 'related':
      return new Related(node[1], inner(node[2]));
    case 'among': {
      const rows = new Criteria('ORM', classes[node[3]], 'far').andExpression(inner(node[2]));
      return new Comparison(
        new Path(node[1]),
        'IN',
        new Subquery(classes[node[3]], 'far', rows, 'id'),
      );
    }
    case 'association':
      return new Association(node[1], node[2]);
    case 'tree': {
      const roots = new Criteria('ORM', classes.Team, 'top').andExpression(inner(node[2]));
      const selected = new Subquery(classes.Team, 'top', roots, 'id');
      return new WithinTree(new Path(node[1]), selected, 'parent', node[3] && inner(node[3]));
    }
  }
}
