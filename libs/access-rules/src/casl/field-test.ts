import { isDate, isRegExp } from 'node:util/types';
import { mongoQueryMatcher } from '@casl/ability';
import { AccessRuleError } from '../errors/access-rule.error.js';

/** One operator of a condition, such as `$lt: 5`, apart from its field. */
export class FieldTest {
  constructor(
    readonly operator: string,
    readonly value: unknown,
  ) {}

  /** What `$eq`, `$in` or `$regex` looks for, nulls aside. CASL takes a date for its milliseconds. */
  get wanted(): unknown[] {
    const values = this.operator === 'in' ? (this.value as unknown[]) : [this.value];
    return values
      .filter((value) => value !== null && value !== undefined)
      .map((value) => {
        if (isDate(value) && !Number.isNaN(value.getTime())) return value.getTime();
        if (typeof value !== 'object' || isRegExp(value)) return value;
        const operator = Object.keys(value).find((key) => key.startsWith('$'));
        throw new AccessRuleError(
          operator
            ? `The operator ${operator} is unknown.`
            : 'A value must be a string, a number, a boolean, a valid date or null.',
        );
      });
  }

  /** CASL's own answer for a loaded value. */
  passes(value: unknown): boolean {
    return this.matches({ value });
  }

  /** CASL's own answer where the object that would have the field is null. */
  get passesWithoutObject(): boolean {
    return this.matches(null);
  }

  private matches(object: object | null): boolean {
    const query = { 'object.value': { [`$${this.operator}`]: this.value } };
    return mongoQueryMatcher(query)({ object });
  }
}
