import { AccessDenied } from '../expression/access-denied.js';
import { AccessGranted } from '../expression/access-granted.js';
import { CompositeExpression } from '../expression/composite-expression.js';
import type { Expression } from '../expression/expression.js';
import { and, or } from '../sql/condition.js';
import type { IndexedColumn } from './indexed-columns.js';

/** A part of the rules' condition: its SQL, and who is to decide it. */
export type Step = Direct | Lookup | Group;

/** The index decides. */
export interface Direct {
  readonly kind: 'direct';
  readonly sql: string;
  readonly filter: Expression;
}

/** The database decides, and names the values of the one `field` that is read, or else the ids. */
export interface Lookup {
  readonly kind: 'lookup';
  readonly sql: string;
  readonly field?: IndexedColumn;
}

export interface Group {
  readonly kind: 'AND' | 'OR';
  readonly sql: string;
  readonly steps: readonly Step[];
}

/** Joins steps so that they take few lookups. */
export function joinSteps(kind: Group['kind'], all: readonly Step[]): Step {
  const sqlOf = (steps: readonly Step[]): string =>
    (kind === 'AND' ? and : or)(steps.map(({ sql }) => sql));
  const flat = all.flatMap((step) => (step.kind === kind ? step.steps : [step]));
  const sql = sqlOf(flat);

  const direct = flat.filter((step) => step.kind === 'direct');
  const filter = joinFilters(
    kind,
    direct.map((step) => step.filter),
  );
  if (direct.length === flat.length || filter.kind === DECISIVE[kind].kind) {
    return { kind: 'direct', sql, filter };
  }
  const steps: Step[] = [];
  if (filter.kind !== NEUTRAL[kind].kind)
    steps.push({ kind: 'direct', sql: sqlOf(direct), filter });

  // Where ids are needed anyway, they answer for all that is ANDed with them.
  const needsIds = kind === 'AND' && flat.some((step) => step.kind === 'lookup' && !step.field);
  const byField = new Map<IndexedColumn | undefined, Step[]>();
  for (const step of flat) {
    if (step.kind === 'direct') continue;
    if (step.kind !== 'lookup' && !needsIds) {
      steps.push(step);
      continue;
    }
    const field = needsIds ? undefined : (step as Lookup).field;
    if (!byField.get(field)?.push(step)) byField.set(field, [step]);
  }
  for (const [field, alike] of byField) steps.push({ kind: 'lookup', sql: sqlOf(alike), field });
  return steps.length === 1 ? steps[0]! : { kind, sql, steps };
}

export function countLookups(step: Step): number {
  if (step.kind === 'direct' || step.kind === 'lookup') return +(step.kind === 'lookup');
  return step.steps.reduce((sum, part) => sum + countLookups(part), 0);
}

const NEUTRAL = { AND: new AccessGranted(), OR: new AccessDenied() };
const DECISIVE = { AND: NEUTRAL.OR, OR: NEUTRAL.AND };

/** Joins filters, and folds `AccessGranted` and `AccessDenied` away. */
export function joinFilters(kind: Group['kind'], filters: readonly Expression[]): Expression {
  if (filters.some((filter) => filter.kind === DECISIVE[kind].kind)) return DECISIVE[kind];
  const parts = filters.filter((filter) => filter.kind !== NEUTRAL[kind].kind);
  return parts.length > 1 ? new CompositeExpression(kind, parts) : (parts[0] ?? NEUTRAL[kind]);
}
