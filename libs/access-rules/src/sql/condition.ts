/** The conditions that hold for every row and for none. `and` and `or` fold them away. */
export const TRUE = '1=1';
export const FALSE = '1=0';

/** SQLite counts each operand of a flat chain against its limit on depth. */
const CHAIN = 32;

// Every condition binds tighter than AND, or is in brackets, so it can be joined as it is.
export function and(conditions: readonly string[]): string {
  return join(conditions, ' AND ', TRUE, FALSE);
}

export function or(conditions: readonly string[]): string {
  return join(conditions, ' OR ', FALSE, TRUE);
}

/** Holds wherever the condition does not, also where that is NULL. */
export function not(condition: string): string {
  return condition === TRUE ? FALSE : condition === FALSE ? TRUE : `(${condition}) IS NOT TRUE`;
}

/** The same condition, of which no planner makes a join: it filters the rows as they come. */
export function asFilter(condition: string): string {
  return `(${condition}) IS TRUE`;
}

/** For a select's list: 1 where the condition holds, and 0 elsewhere. */
export function asFlag(condition: string): string {
  return `CASE WHEN ${condition} THEN 1 ELSE 0 END`;
}

function join(all: readonly string[], operator: string, neutral: string, decisive: string): string {
  if (all.length === 1) return all[0]!;
  if (all.includes(decisive)) return decisive;
  const parts = all.filter((condition) => condition !== neutral);
  if (parts.length <= 1) return parts[0] ?? neutral;
  if (parts.length === 2) return `(${parts[0]}${operator}${parts[1]})`;
  if (parts.length <= CHAIN) return `(${parts.join(operator)})`;
  const halves = [parts.slice(0, parts.length >> 1), parts.slice(parts.length >> 1)];
  return `(${halves.map((half) => join(half, operator, neutral, decisive)).join(operator)})`;
}
