import type { Edit } from '../walker/plan.js';
import type { FieldPlan } from './field-plan.js';
import { AFTER_ITEM } from './ranks.js';

/** MySQL's longest name for a result column, and for a column of a derived table. */
const [LONGEST_RESULT, LONGEST_COLUMN] = [255, 64];

/** Gives each result column that is named by its text, and has a change in it, the name that it had. */
export function keepResultNames(plan: FieldPlan, changes: readonly number[]): Edit[] {
  const { text, dialect } = plan;
  if (!dialect.namesByText) return [];
  return plan.namedByText.flatMap(({ item, block }) => {
    const [start, end] = [text.start(item), text.end(item)];
    const isCut = !dialect.namesAsDeclared;
    if (isCut && block.outer && end - start > LONGEST_COLUMN) return [];
    if (!changes.some((at) => at >= start && at < end)) return [];
    const name = text.textOf(item).slice(0, isCut ? LONGEST_RESULT : undefined);
    return { at: end, rank: AFTER_ITEM, write: () => ` AS ${text.quote(name)} ` };
  });
}
