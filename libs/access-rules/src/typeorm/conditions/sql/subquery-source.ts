import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Expression } from '../../../expression/expression.js';
import type { Related } from '../../../expression/related.js';
import type { Subquery } from '../../../expression/subquery.js';
import { type RelationMetadata, rootOf } from '../../internals/metadata.js';
import type { Field } from './comparisons.js';
import { and } from '../../../sql/condition.js';
import type { Frame } from './frames.js';
import type { Junction, Lookups, Row, Source } from './lookups.js';
import { areLikeKeys, comparesBothWays, type Selection } from './selection.js';

export function frameFor({ alias, criteria }: Subquery, row: Row): Frame {
  return { row, names: [alias, criteria.alias] };
}

/** The tables that a subquery reads, and the test that is left to be put to their rows. */
export class SubquerySource {
  readonly frames: readonly Frame[];
  readonly test: Expression | undefined;
  /** Whether each of its values stands for one row of its entity. */
  readonly selectsKey: boolean;
  private readonly select: string;
  /** The relation whose rows it selects, where its entity holds no column for them. */
  private readonly members: RelationMetadata | undefined;
  private readonly table: Junction | Source;

  constructor(
    subquery: Subquery,
    private readonly lookups: Lookups,
  ) {
    const select = (this.select = subquery.select!);
    const { expression } = subquery.criteria;
    const metadata = lookups.catalog.metadataOf(subquery.entityClass);
    const selected = metadata.findRelationWithPropertyPath(select);
    const members = (this.members = selected?.isWithJoinColumn ? undefined : selected);
    const { primaryColumns } = metadata;
    this.selectsKey = primaryColumns.length === 1 && primaryColumns[0]!.propertyPath === select;

    // Where a many-to-many is selected or is all that is tested, its junction may be table enough.
    const related = expression?.kind === 'Related' ? (expression as Related) : undefined;
    const tested =
      related?.not === false && metadata.findRelationWithPropertyPath(related.relation);
    const relation = members ?? (tested || undefined);
    if (relation?.isManyToMany) {
      const { near, far } = (this.table = lookups.junction(metadata, relation));
      const frame = frameFor(subquery, near);
      this.frames = members ? [frame] : [frame, { row: far, names: [] }];
      this.test = members ? expression : related!.expression;
    } else {
      this.table = lookups.all(metadata);
      this.frames = [frameFor(subquery, this.table.row)];
      this.test = expression;
    }
  }

  /** Whether an operand can equal the value of one of its rows at most. */
  hasOneRowFor(operand: Field): boolean {
    const { table, lookups, select, selectsKey } = this;
    if (!selectsKey || 'far' in table) return false;
    // A view, or a table that TypeORM does not keep, may lack the primary key that its entity has.
    const { tableType, synchronize } = rootOf(table.row.metadata);
    const key = lookups.field(table.row, select);
    return (
      tableType !== 'view' &&
      synchronize &&
      areLikeKeys(operand, key, lookups.catalog) &&
      comparesBothWays(key.column, lookups.catalog)
    );
  }

  /** The select without its test. Call it once that is written, which shows the tables needed. */
  close(): Pick<Selection, 'field' | 'from' | 'where'> {
    const { lookups, select, members, table } = this;
    if ('far' in table) {
      const field = members ? this.keyOf(table.far) : lookups.field(table.near, select);
      const { from, link } = table.source([table.near, table.far]);
      return { field, from, where: link };
    }
    const { row, from, link } = table;
    if (!members) return { field: lookups.field(row, select), from, where: link };
    const target = lookups.related(row, members);
    const where = and([link, target.link]);
    return { field: this.keyOf(target.row), from: `${from}, ${target.from}`, where };
  }

  private keyOf(row: Row): Field {
    return this.lookups.field(row, keyPropertyOf(row.metadata));
  }
}

function keyPropertyOf({ name, primaryColumns }: EntityMetadata): string {
  if (primaryColumns.length === 1) return primaryColumns[0]!.propertyPath;
  throw new AccessRuleError(`A Subquery cannot select the composite key of ${name}. Use Related.`);
}
