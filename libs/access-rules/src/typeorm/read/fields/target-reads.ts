import { Cursor } from '../../../sql/scanner/cursor.js';
import { looseName, type Syntax } from '../../../sql/scanner/syntax.js';
import { tokenize } from '../../../sql/scanner/tokenizer.js';
import { familyOf } from '../../internals/metadata.js';
import type { EntityTable, Plan } from '../walker/plan.js';

const answers = new WeakMap<Plan, boolean>();

/**
 * False where a write certainly reads nothing of its target but the key. Its VIEW rules then need
 * not be asked. This looks only at names, and not at an insert's rows, so it costs little.
 */
export function mayReadTarget(plan: Plan, table: EntityTable, syntax: Syntax): boolean {
  const { targetReadFrom, ctes } = plan.scan;
  if (targetReadFrom === undefined) return false;
  let answer = answers.get(plan);
  if (answer === undefined) {
    answer = ctes.length > 0 || namesFields(plan.sql.slice(targetReadFrom), table, syntax);
    answers.set(plan, answer);
  }
  return answer;
}

function namesFields(sql: string, { entities, reference }: EntityTable, syntax: Syntax): boolean {
  const columns = entities.flatMap(familyOf).flatMap((entity) => entity.columns);
  const namesOf = (isKey: boolean): Set<string> =>
    new Set(
      columns
        .filter(({ isPrimary }) => isPrimary === isKey)
        .map(({ databaseName }) => looseName(databaseName)),
    );
  const [keys, fields] = [namesOf(true), namesOf(false)];
  const rows = [reference.name.value, reference.alias?.value ?? '', 'old', 'new'].map(looseName);
  const cursor = new Cursor(sql, syntax, tokenize(sql, syntax).tokens);
  const nameAt = (offset: number): string =>
    cursor.isName(offset)
      ? looseName(cursor.toName(cursor.tokens[cursor.index + offset]!).value)
      : '*';

  let isAssigning = cursor.key() === 'SET' || cursor.key() === 'UPDATE';
  let closes = -1;
  for (; cursor.index < cursor.tokens.length; cursor.index++) {
    const { key, type, start, end, close } = cursor.token;
    const isOutermost = cursor.index > closes;
    closes = Math.max(closes, close);
    if (isOutermost && cursor.index > 0 && ['WHERE', 'ORDER', 'RETURNING'].includes(key))
      isAssigning = false;
    // A colon before a name that is no parameter is PostgreSQL's, as in `list[1:salary]`.
    const parts =
      type === 'parameter'
        ? sql
            .slice(start + 1, end)
            .split('.')
            .map(looseName)
        : [];
    if (key === '*' || parts.some((part) => fields.has(part) || rows.includes(part))) return true;
    const isAssigned =
      isAssigning && isOutermost && ['SET', 'UPDATE', ','].includes(cursor.key(-1));
    if (!cursor.isName() || (isAssigned && cursor.key(1) === '=')) continue;
    if (fields.has(nameAt(0))) return true;
    if (rows.includes(nameAt(0)) && (cursor.key(1) !== '.' || !keys.has(nameAt(2)))) return true;
  }
  return false;
}
