import type { ObjectLiteral } from 'typeorm';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { AccessDenied } from '../expression/access-denied.js';
import { Comparison } from '../expression/comparison.js';
import type { Expression } from '../expression/expression.js';
import { Path } from '../expression/path.js';
import type { ColumnMetadata } from '../typeorm/internals/metadata.js';
import type { Parameters } from '../typeorm/conditions/parameters.js';
import { selectRows } from '../typeorm/conditions/select-rows.js';
import type { Catalog } from '../typeorm/conditions/sql/catalog.js';
import { and, FALSE } from '../sql/condition.js';
import type { Row } from '../typeorm/conditions/sql/lookups.js';
import { holdingOf, type IndexedColumn } from './indexed-columns.js';
import { type AnyTarget, DEFAULT_MAX_RESOLVED } from './search-target.js';
import { joinFilters, type Step } from './step.js';

/**
 * Puts the database's answers in the place of a plan's lookups. They always name what is allowed,
 * never what is not, so a document that the database does not know of stays hidden.
 */
export class LookupRunner {
  constructor(
    private readonly target: AnyTarget,
    private readonly catalog: Catalog,
    private readonly row: Row,
    private readonly parameters: Parameters,
  ) {}

  /** `around` is all that is ANDed with the step. It keeps a lookup to rows that could be shown. */
  async run(step: Step, around: readonly string[] = []): Promise<Expression> {
    if (step.kind === 'direct') return step.filter;
    if (step.kind === 'lookup') {
      const condition = and([...around, step.sql]);
      return step.field ? this.values(step.field, condition) : this.ids(condition);
    }
    const filters: Expression[] = [];
    for (const part of step.steps) {
      const siblings = step.kind === 'AND' ? step.steps.filter((other) => other !== part) : [];
      filters.push(await this.run(part, [...around, ...siblings.map(({ sql }) => sql)]));
    }
    return joinFilters(step.kind, filters);
  }

  /** Whether any row meets the condition. */
  async finds(condition: string): Promise<boolean> {
    const { catalog, row } = this;
    const sql = `SELECT 1 AS found FROM ${catalog.table(row.metadata)} ${row.qualifier} WHERE ${condition} LIMIT 1`;
    return (
      condition !== FALSE && (await selectRows(catalog.dataSource, sql, this.parameters)).length > 0
    );
  }

  private async values(field: IndexedColumn, condition: string): Promise<Expression> {
    const { name, column, holding } = field;
    // The bytes keep apart the spellings that a collation takes for one.
    const spelling = holding === 'text' ? `, ${this.asText(column, true)} AS spelling` : '';
    const selection = `DISTINCT ${this.read(column)} AS c0${spelling}`;
    const rows = await this.select(selection, condition, `values of "${name}"`);
    const values = rows.filter(({ c0 }) => c0 !== null).map(({ c0 }) => this.load(c0, column));
    const known = this.isAmong(name, values);
    if (values.length === rows.length) return known;
    const unset = await this.ids(and([condition, `${this.sqlOf(column)} IS NULL`]));
    return joinFilters('OR', [known, unset]);
  }

  private async ids(condition: string): Promise<Expression> {
    const { idField, idOf } = this.target;
    const columns = this.row.metadata.primaryColumns;
    const selection = columns.map((column, index) => `${this.read(column)} AS c${index}`);
    const rows = await this.select(selection.join(', '), condition, 'ids');
    const ids = rows.map((row) => {
      if (!idOf) return this.load(row.c0, columns[0]!);
      const key = {};
      columns.forEach((column, index) =>
        column.setEntityValue(key, this.load(row[`c${index}`], column)),
      );
      return idOf(key as never);
    });
    if (ids.every((id) => typeof id === 'string' || Number.isFinite(id))) {
      return this.isAmong(idField, ids);
    }
    throw new AccessRuleError(
      `The ids of ${this.row.metadata.name} must be strings or numbers. Give the search target ` +
        `an idOf that returns what "${idField}" holds.`,
    );
  }

  private isAmong(name: string, values: unknown[]): Expression {
    if (values.length === 0) return new AccessDenied();
    const isNumber = this.target.fields[name]!.type === 'number';
    return new Comparison(new Path(name), 'IN', isNumber ? asNumbers(name, values) : values);
  }

  private async select(selection: string, where: string, what: string): Promise<ObjectLiteral[]> {
    const { catalog, row } = this;
    const limit = this.target.maxResolved ?? DEFAULT_MAX_RESOLVED;
    const from = `${catalog.table(row.metadata)} ${row.qualifier}`;
    const sql = `SELECT ${selection} FROM ${from} WHERE ${where} LIMIT ${limit + 1}`;
    const rows = await selectRows(catalog.dataSource, sql, this.parameters);
    if (rows.length <= limit) return rows;
    throw new AccessRuleError(
      `A search of ${row.metadata.name} needs more ${what} from the database than the limit of ` +
        `${limit}. Index the fields that its rules compare, or raise the target's maxResolved.`,
    );
  }

  /** Integers travel as text, which no driver rounds. */
  private read(column: ColumnMetadata): string {
    const isInteger = holdingOf(column, this.catalog) === 'integer';
    return isInteger ? this.asText(column, false) : this.sqlOf(column);
  }

  private load(raw: unknown, column: ColumnMetadata): unknown {
    if (holdingOf(column, this.catalog) !== 'integer') {
      return this.catalog.dataSource.driver.prepareHydratedValue(raw, column);
    }
    return Math.abs(Number(raw)) <= Number.MAX_SAFE_INTEGER ? Number(raw) : raw;
  }

  private asText(column: ColumnMetadata, isBinary: boolean): string {
    const { databaseName } = column;
    const name = this.catalog.escape(databaseName);
    return this.catalog.dialect.keyText({ sql: this.sqlOf(column), name, isBinary });
  }

  private sqlOf({ databaseName }: ColumnMetadata): string {
    return `${this.row.qualifier}.${this.catalog.escape(databaseName)}`;
  }
}

function asNumbers(name: string, values: readonly unknown[]): number[] {
  return values.map((value) => {
    const number = Number(value);
    if (String(number) === String(value) && Math.abs(number) <= Number.MAX_SAFE_INTEGER) {
      return number;
    }
    throw new AccessRuleError(
      `The index field "${name}" is a number, which cannot hold each of its values exactly. ` +
        'Index them as whole strings.',
    );
  });
}
