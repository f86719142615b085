import type { CompositeExpression } from '../expression/composite-expression.js';
import type { SearchTarget } from '../search/search-target.js';
import { type SearchValue, SearchVisitor } from '../search/search.visitor.js';

/** One key to an object, since Orama ignores the keys beside `and`, `or` and `not`. */
export type OramaFilter = Record<string, unknown>;

const RANGES = { '<': 'lt', '<=': 'lte', '>': 'gt', '>=': 'gte' };

/** Orama copies its result at each operand of an `or`, so a long one is written as a tree. */
const MAX_OPERANDS = 4;

export class OramaVisitor extends SearchVisitor<OramaFilter> {
  constructor(private readonly target: Pick<SearchTarget, 'fields' | 'idField'>) {
    super();
  }

  walkAccessDenied(): OramaFilter {
    return { or: [] };
  }

  walkAccessGranted(): OramaFilter {
    return this.has(this.target.idField);
  }

  walkCompositeExpression({ type, expressions }: CompositeExpression): OramaFilter {
    const filters = expressions.map((expression) => this.dispatch(expression));
    return type === 'AND' ? { and: filters } : either(filters);
  }

  protected anyOf(field: string, values: readonly SearchValue[]): OramaFilter {
    switch (this.target.fields[field]!.type) {
      case 'keyword':
        return { [field]: { in: values.flatMap(bothForms) } };
      case 'number':
        return either(values.map((eq) => ({ [field]: { eq } })));
      case 'boolean':
        return either(values.map((value) => ({ [field]: value })));
      case 'list':
        return either(values.map((value) => ({ [field]: { containsAny: [value] } })));
    }
  }

  protected noneOf(field: string, values: readonly SearchValue[]): OramaFilter {
    const { type } = this.target.fields[field]!;
    if (type === 'keyword') return { [field]: { nin: values.flatMap(bothForms) } };
    // `not` alone also matches documents that lack the field, and removed ones.
    return { and: [this.has(field), { not: this.anyOf(field, values) }] };
  }

  protected range(field: string, operator: keyof typeof RANGES, bound: number): OramaFilter {
    return { [field]: { [RANGES[operator]]: bound } };
  }

  private has(field: string): OramaFilter {
    const { type } = this.target.fields[field]!;
    if (type === 'keyword') return { [field]: { nin: [] } };
    if (type === 'boolean') return this.anyOf(field, [true, false]);
    return either([this.range(field, '<', 0), this.range(field, '>=', 0)]);
  }
}

function either(filters: readonly OramaFilter[]): OramaFilter {
  if (filters.length <= MAX_OPERANDS) return { or: filters };
  const middle = filters.length >> 1;
  return { or: [either(filters.slice(0, middle)), either(filters.slice(middle))] };
}

/** An `enum` field tells 1 from '1', and a document may hold a whole number as either. */
function bothForms(value: SearchValue): SearchValue[] {
  const number = Number(value);
  const isWhole = Number.isSafeInteger(number) && String(number) === String(value);
  return isWhole ? [number, String(number)] : [value];
}
