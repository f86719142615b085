import type { EntityMetadata } from 'typeorm';
import type { Comparison } from '../../expression/comparison.js';
import type { CompositeExpression } from '../../expression/composite-expression.js';
import type { Expression } from '../../expression/expression.js';
import type { ColumnMetadata } from '../internals/metadata.js';
import type { Part } from './decisions.js';

/** The parts of an expression that must each hold. */
export function conjunctsOf(expression: Expression | undefined): readonly Expression[] {
  if (expression?.kind !== 'CompositeExpression') return expression ? [expression] : [];
  const { type, expressions } = expression as CompositeExpression;
  return type === 'AND' || expressions.length === 1
    ? expressions.flatMap(conjunctsOf)
    : [expression];
}

/** What an expression compares, if that is a column of its own row and a value. */
export function comparedIn(
  expression: Expression,
  metadata: EntityMetadata,
): { column: ColumnMetadata; operator: string; value: unknown } | undefined {
  if (expression.kind !== 'Comparison') return undefined;
  const { left, operator, right } = expression as Comparison;
  if (left.kind !== 'Path' || right.kind !== 'Value') return undefined;
  const column = metadata.findColumnWithPropertyPath(left.field);
  return column && { column, operator, value: right.value };
}

/** One comparison that a stored row must meet, and by which an index finds those that do. */
export const INDEXED: Part = ({ expression }, { metadata }) =>
  conjunctsOf(expression).find((part) => {
    const { column, operator } = comparedIn(part, metadata) ?? {};
    return (operator === '=' || operator === 'IN') && leadsIndex(column!, metadata);
  });

/** As far as the entity tells. */
export function leadsIndex({ databaseName }: ColumnMetadata, metadata: EntityMetadata): boolean {
  const whole = metadata.indices.filter(
    (index) => !index.where && !index.isFulltext && !index.isSpatial,
  );
  return [{ columns: metadata.primaryColumns }, ...whole, ...metadata.uniques].some(
    ({ columns }) => columns[0]?.databaseName === databaseName,
  );
}
