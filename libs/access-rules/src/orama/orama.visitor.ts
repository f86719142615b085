import type { AnyOrama } from '@orama/orama';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { compareValues } from '../expression/compare-values.js';
import type { CompositeExpression } from '../expression/composite-expression.js';
import type { SearchTarget } from '../search/search-target.js';
import { type SearchValue, SearchVisitor } from '../search/search.visitor.js';

/** One key to an object, since Orama ignores the keys beside `and`, `or` and `not`. */
export type OramaFilter = Record<string, unknown>;

/** Orama copies its result at each operand of an `or`, so a long one is written as a tree. */
const MAX_OPERANDS = 4;

/** Negates no test: `not` also matches documents that lack the field, and removed ones. */
export class OramaVisitor extends SearchVisitor<OramaFilter> {
  constructor(
    private readonly index: AnyOrama,
    private readonly target: Pick<SearchTarget, 'fields' | 'idField'>,
  ) {
    super();
  }

  walkAccessDenied(): OramaFilter {
    return { or: [] };
  }

  walkAccessGranted(): OramaFilter {
    return { not: this.walkAccessDenied() };
  }

  walkCompositeExpression({ type, expressions }: CompositeExpression): OramaFilter {
    const filters = expressions.map((expression) => this.dispatch(expression));
    return type === 'AND' ? { and: filters } : either(filters);
  }

  protected anyOf(field: string, values: readonly SearchValue[]): OramaFilter {
    switch (this.target.fields[field]!.type) {
      case 'keyword':
        return { [field]: { in: values.flatMap(bothForms) } };
      case 'boolean':
        return either([...new Set(values)].map((value) => ({ [field]: value })));
      case 'list':
        return either(values.map((value) => ({ [field]: { containsAny: [value] } })));
      case 'number': {
        const wanted = new Set(values);
        return this.hasNumber(field, (number) => wanted.has(number));
      }
    }
  }

  protected noneOf(field: string, values: readonly SearchValue[]): OramaFilter {
    const { type } = this.target.fields[field]!;
    if (type === 'keyword') return { [field]: { nin: values.flatMap(bothForms) } };
    const unwanted = new Set(values);
    if (type === 'number') return this.hasNumber(field, (number) => !unwanted.has(number));
    return this.anyOf(
      field,
      [true, false].filter((value) => !unwanted.has(value)),
    );
  }

  protected range(field: string, operator: '<' | '<=' | '>' | '>=', bound: number): OramaFilter {
    return this.hasNumber(field, (number) => compareValues(number, operator, bound));
  }

  /**
   * Reads the documents themselves. Removals and updates damage Orama's tree of a `number` field,
   * which then finds a document under a value that it no longer has.
   */
  private hasNumber(field: string, test: (number: number) => boolean): OramaFilter {
    const { fields, idField } = this.target;
    const [path, idPath] = [field.split('.'), idField.split('.')];
    const { documentsStore, data } = this.index;
    const documents = documentsStore.getAll(data.docs) as Record<string, unknown>;
    const ids = new Map<number, unknown>();
    for (const internalId in documents) {
      const value = valueAt(documents[internalId], path);
      if (typeof value !== 'number' || !test(value)) continue;
      const id = valueAt(documents[internalId], idPath);
      if (id !== undefined) ids.set(Number(internalId), id);
    }
    const values = [...new Set(ids.values())];
    if (fields[idField]!.type === 'keyword') return { [idField]: { in: values } };

    const filter = either(values.map((eq) => ({ [idField]: { eq } })));
    const found = matching(this.index, filter);
    if (found.size === ids.size && [...found].every((one) => ids.has(one))) return filter;
    throw new AccessRuleError(
      `Orama no longer finds each document by the 'number' field "${idField}", as happens after ` +
        "removals and updates. Make the idField an 'enum'.",
    );
  }
}

/** Orama's own ids of the documents that pass a filter. */
export function matching({ index, data, tokenizer }: AnyOrama, filter: OramaFilter): Set<number> {
  return index.searchByWhereClause(data.index, tokenizer, filter, undefined);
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

function valueAt(document: unknown, path: readonly string[]): unknown {
  return path.reduce((level, key) => (level as Record<string, unknown>)?.[key], document);
}
