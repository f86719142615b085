import type { DataSource, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { dataSourceOf, type OpenBuilder } from '../internals/builder.js';
import { PendingRules } from '../conditions/pending-rules.js';
import { remember } from '../read/walker/placeholders.js';
import { stamped } from '../internals/vouching.js';
import { isLeftToOuterQuery, passOn } from '../read/enclosure.js';
import { findGuard, guardOf, setGuard } from '../read/guard.js';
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

/** Methods that may answer with a builder of another class. */
const TRANSITIONS = ['select', 'insert', 'update', 'delete', 'softDelete', 'restore', 'relation'];

/** What every protected builder does: it writes protected SQL, and so do the builders it makes. */
export function withProtectedSql(Base: BuilderClass<OpenBuilder>): BuilderClass<ProtectedBuilder> {
  class Protected extends Base {
    constructor(source: DataSource | OpenBuilder, queryRunner?: QueryRunner) {
      super(source, queryRunner);
      setGuard(this, findGuard(source));
    }

    override createQueryBuilder(queryRunner?: QueryRunner): this {
      const builder = super.createQueryBuilder(queryRunner);
      const { protections, protect, session } = guardOf(this);
      setGuard(builder, { protections, protect, session });
      return builder;
    }

    override getQuery(): string {
      return isLeftToOuterQuery(guardOf(this)) ? super.getQuery() : stamped(handOut(this).sql);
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
      return toDriverQuery(this, renderProtected(this));
    }

    override getSql(): string {
      if (guardOf(this).isFragment) return super.getQueryAndParameters()[0];
      return this.getQueryAndParameters()[0];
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
    const value: Method = function (...args) {
      const builder = original.apply(this, args);
      const guard = guardOf(this);
      return builder === this ? builder : guard.protect(builder, guard);
    };
    Object.defineProperty(Protected.prototype, name, { value, writable: true, configurable: true });
  }
  return Protected;
}

function handOut(builder: ProtectedBuilder): Rendered {
  const rendered = renderProtected(builder, { isHandedOut: true });
  remember(guardOf(builder).protections[0]!, rendered.parameters);
  // The builder keeps the values, and TypeORM passes those of a `subQuery()` on to its parent.
  passOn(rendered.parameters, builder);
  return rendered;
}
