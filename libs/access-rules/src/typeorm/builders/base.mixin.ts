import type { DataSource, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import {
  dataSourceOf,
  defineMethod,
  type OpenBuilder,
  TRANSITIONS,
  viewOf,
} from '../internals/builder.js';
import { PendingRules } from '../conditions/pending-rules.js';
import { remember } from '../read/walker/placeholders.js';
import { deferred, stamped } from '../read/embedded-sql.js';
import { findGuard, type Guard, guardOf, setGuard } from '../read/guard.js';
import { interceptorOf } from '../read/interceptor.js';
import { withColumnNames } from './property-names.js';
import {
  type ProtectedBuilder,
  type Rendered,
  renderProtected,
  toDriverQuery,
} from '../read/rendering.js';

export type BuilderClass<T> = new (
  source: DataSource | OpenBuilder,
  queryRunner?: QueryRunner,
) => T;

type Method = (this: object, ...args: unknown[]) => object;

/** A condition of a WHERE whose SQL is asked for each time that the builder's is made. */
export class LateCondition {
  constructor(readonly write: () => [sql: string, values: Record<string, unknown>]) {}
}

/** What every protected builder does: it writes protected SQL, and so do the builders it makes. */
export function withProtectedSql(Base: BuilderClass<OpenBuilder>): BuilderClass<ProtectedBuilder> {
  class Protected extends Base {
    constructor(source: DataSource | OpenBuilder, queryRunner?: QueryRunner) {
      super(source, queryRunner);
      setGuard(this, findGuard(source));
    }

    override createQueryBuilder(queryRunner?: QueryRunner): this {
      const builder = super.createQueryBuilder(queryRunner);
      const { protections, protect, isDefault } = guardOf(this);
      setGuard(builder, { protections, protect, isDefault });
      return builder;
    }

    override getQuery(): string {
      if (isLeftToOuterQuery(guardOf(this))) return super.getQuery();
      try {
        return marked(this, handOut(this).sql);
      } catch (error) {
        const canWait = interceptorOf(dataSourceOf(this))?.protects && isSelect(this);
        if (!canWait || !(error instanceof PendingRules)) throw error;
        const later = this.clone();
        return deferred(super.getQuery(), guardOf(this).protections[0]!, () => {
          const { sql, given, parameters } = handOut(later);
          return [stamped(sql), Object.assign(given, parameters)];
        });
      }
    }

    override getParameters(): Record<string, unknown> {
      if (isLeftToOuterQuery(guardOf(this))) return super.getParameters();
      try {
        const { given, parameters } = handOut(this);
        return Object.assign(given, parameters);
      } catch (error) {
        // Parameters can be read before a builder is complete. getQuery() reports what is amiss.
        if (error instanceof AccessRuleError && !(error instanceof PendingRules)) throw error;
        return super.getParameters();
      }
    }

    override getQueryAndParameters(): [string, unknown[]] {
      const [sql, values] = toDriverQuery(this, renderProtected(this, { isShown: true }));
      return [interceptorOf(dataSourceOf(this))?.protects ? marked(this, sql) : sql, values];
    }

    override getSql(): string {
      if (guardOf(this).isFragment) return super.getQueryAndParameters()[0];
      return this.getQueryAndParameters()[0];
    }

    /** A CTE under this builder's own protection is protected as a part of it. */
    override createCteExpression(): string {
      const { commonTableExpressions: given } = this.expressionMap;
      if (given.length === 0) return '';
      const { protections } = guardOf(this);
      const commonTableExpressions = given.map((cte) => {
        const inner = typeof cte.queryBuilder === 'string' ? undefined : cte.queryBuilder;
        const guard = inner && findGuard(inner);
        if (!guard?.protections.every((one) => protections.includes(one))) return cte;
        const queryBuilder = viewOf(inner!, {});
        setGuard(queryBuilder, { ...guard, isFragment: true });
        return { ...cte, queryBuilder };
      });
      const expressionMap = viewOf(this.expressionMap, { commonTableExpressions });
      return super.createCteExpression.call(viewOf(this, { expressionMap }));
    }

    override createWhereConditionExpression(condition: unknown, alwaysWrap?: boolean): string {
      if (!(condition instanceof LateCondition)) {
        return super.createWhereConditionExpression(condition, alwaysWrap);
      }
      const [sql, values] = condition.write();
      addMissing(this, values);
      return sql;
    }

    override replacePropertyNamesForTheWholeQuery(text: string): string {
      const replace = (): string => super.replacePropertyNamesForTheWholeQuery(text);
      return withColumnNames(text, this.expressionMap, dataSourceOf(this), replace);
    }

    unprotectedQuery(): string {
      return super.getQuery();
    }

    unprotectedParameters(): Record<string, unknown> {
      return super.getParameters();
    }
  }

  for (const name of TRANSITIONS) {
    const original = (Base.prototype as Record<string, Method>)[name]!;
    defineMethod(Protected.prototype, name, function (this: object, ...args: unknown[]) {
      const builder = original.apply(this, args);
      const guard = guardOf(this);
      return builder === this ? builder : guard.protect(builder, guard);
    });
  }
  return Protected;
}

/** Whether a builder's text is going into the query that made it, which will protect it. */
export function isLeftToOuterQuery({ isFragment }: Guard): boolean {
  return !!isFragment;
}

function isSelect({ expressionMap }: OpenBuilder): boolean {
  return expressionMap.queryType === 'select';
}

/** Tells a data source that protects or watches that this SQL has been seen to. */
function marked(builder: OpenBuilder, sql: string): string {
  return interceptorOf(dataSourceOf(builder)) && isSelect(builder) ? stamped(sql) : sql;
}

function handOut(builder: ProtectedBuilder): Rendered {
  const rendered = renderProtected(builder, { isHandedOut: true });
  remember(guardOf(builder).protections[0]!, rendered.parameters);
  // The builder keeps the values, and TypeORM passes those of a `subQuery()` on to its parent.
  addMissing(builder, rendered.parameters);
  return rendered;
}

function addMissing(builder: OpenBuilder, values: Record<string, unknown>): void {
  for (const name in values) {
    if (!Object.hasOwn(builder.expressionMap.parameters, name))
      builder.setParameter(name, values[name]);
  }
}
