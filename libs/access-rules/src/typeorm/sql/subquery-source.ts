import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import type { Expression } from '../../expression/expression.js';
import type { Related } from '../../expression/related.js';
import type { Subquery } from '../../expression/subquery.js';
import type { Field } from './comparisons.js';
import { and } from './condition.js';
import type { Lookups, Row, Source } from './lookups.js';
import type { Selection } from './selection.js';

/** A row, and the aliases by which the rules know it. */
export interface Frame {
  readonly row: Row;
  readonly names: readonly string[];
  /** Inside an embedded object, what its paths start with. */
  readonly prefix?: string;
}

export function frameFor({ alias, criteria }: Subquery, row: Row): Frame {
  return { row, names: [alias, criteria.alias] };
}

/** The tables that a subquery reads, and the test that is left to be put to their rows. */
export class SubquerySource {
  readonly frames: readonly Frame[];
  readonly test: Expression | undefined;
  /** Whether each of its values stands for one row of its entity. */
  readonly selectsKey: boolean;
  private readonly read: () => [Field, ...Source[]];

  constructor(subquery: Subquery, lookups: Lookups) {
    const select = subquery.select!;
    const { expression } = subquery.criteria;
    const metadata = lookups.catalog.metadataOf(subquery.entityClass);
    const selected = metadata.findRelationWithPropertyPath(select);
    const members = selected?.isWithJoinColumn ? undefined : selected;
    const keyOf = (row: Row): Field => lookups.field(row, keyPropertyOf(row.metadata));
    const { primaryColumns } = metadata;
    this.selectsKey = primaryColumns.length === 1 && primaryColumns[0]!.propertyPath === select;

    // Where a many-to-many is selected or is all that is tested, its junction may be table enough.
    const related = expression?.kind === 'Related' ? (expression as Related) : undefined;
    const tested =
      related?.not === false && metadata.findRelationWithPropertyPath(related.relation);
    const relation = members ?? (tested || undefined);
    if (relation?.isManyToMany) {
      const { near, far, source } = lookups.junction(metadata, relation);
      const frame = frameFor(subquery, near);
      this.frames = members ? [frame] : [frame, { row: far, names: [] }];
      this.test = members ? expression : related!.expression;
      this.read = () => [members ? keyOf(far) : lookups.field(near, select), source([near, far])];
      return;
    }

    const source = lookups.all(metadata);
    this.frames = [frameFor(subquery, source.row)];
    this.test = expression;
    this.read = () => {
      if (!members) return [lookups.field(source.row, select), source];
      const target = lookups.related(source.row, members);
      return [keyOf(target.row), source, target];
    };
  }

  /** The select without its test. Call it once that is written, which shows the tables needed. */
  close(): Pick<Selection, 'field' | 'from' | 'where'> {
    const [field, ...sources] = this.read();
    const from = sources.map((source) => source.from).join(', ');
    return { field, from, where: and(sources.map(({ link }) => link)) };
  }
}

function keyPropertyOf({ name, primaryColumns }: EntityMetadata): string {
  if (primaryColumns.length === 1) return primaryColumns[0]!.propertyPath;
  throw new AccessRuleError(`A Subquery cannot select the composite key of ${name}. Use Related.`);
}
