import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Preset } from '../../../rule/contribution.js';
import type { ColumnMetadata, RelationMetadata } from '../../internals/metadata.js';
import { replaceRelation } from '../../internals/object-graph.js';
import { columnsOfField } from '../../read/fields/field-columns.js';
import { isAmong } from '../rows/columns.js';
import { type Values, valuesIn } from '../rows/values.js';
import type { WriteRules } from './write-rules.js';

/** A value for one column, or for the columns of one relation. */
interface Filling {
  readonly columns: readonly ColumnMetadata[];
  /** Puts it in, and gives a function that takes it out again. */
  readonly put: (object: ObjectLiteral) => () => void;
}

/** The values that the rules give an entity's new rows. Throws `PendingRules` until they have. */
export class Presets {
  /** Those of a row for which the caller gives nothing. */
  readonly values: Values;
  private readonly fillings: Filling[];

  constructor(
    private readonly rules: WriteRules,
    private readonly metadata: EntityMetadata,
  ) {
    const presets = metadata.isJunction ? [] : rules.presets(metadata);
    // The last one for a field counts, and only an empty field is filled.
    this.fillings = presets.toReversed().flatMap((preset) => fillingsOf(preset, metadata));
    this.values = valuesIn(() => this.fill({}).object, rules.catalog);
  }

  get columns(): ColumnMetadata[] {
    return this.fillings.flatMap(({ columns }) => columns);
  }

  storedValueOf(column: ColumnMetadata): unknown {
    const { driver } = this.rules.catalog.dataSource;
    return driver.preparePersistentValue(column.getEntityValue(this.fill({}).object), column);
  }

  /** Fills what the object leaves undefined. `supplied` are relations that a cascade will set. */
  fill(
    object: ObjectLiteral,
    supplied: readonly RelationMetadata[] = [],
  ): { object: ObjectLiteral; undo: (() => void)[] } {
    const isGiven = ({ columns }: Filling): boolean =>
      columns.every((column) => column.getEntityValue(object) !== undefined) ||
      this.metadata.relationsWithJoinColumns.some(
        (relation) =>
          relation.joinColumns.every((column) => isAmong(column, columns)) &&
          (supplied.includes(relation) || relation.getEntityValue(object) !== undefined),
      );
    const undo = this.fillings.flatMap((one) => (isGiven(one) ? [] : [one.put(object)]));
    return { object, undo };
  }
}

function fillingsOf({ field, value, author }: Preset, metadata: EntityMetadata): Filling[] {
  const columns = columnsOfField(metadata, field);
  if (!columns?.length || columns.some(({ isVirtualProperty }) => isVirtualProperty)) {
    throw new AccessRuleError(
      `${author?.name ?? 'A rule'} cannot preset "${field}" of ${metadata.name}: it is no column, ` +
        'embedded object or relation that holds the key.',
    );
  }
  const relation = metadata.findRelationWithPropertyPath(field);
  if (relation) return [relationFilling(relation, value)];
  const column = metadata.findColumnWithPropertyPathStrict(field);
  if (column?.isVirtual && column.relationMetadata?.joinColumns.length === 1) {
    return [relationFilling(column.relationMetadata, value)];
  }
  if (column) return [columnFilling(column, value)];
  // Otherwise it is a field of another class in the same table.
  if (!metadata.findEmbeddedWithPropertyPath(field) || !value) return [];
  return Object.entries(value as object).flatMap(([name, part]: [string, unknown]) =>
    part === undefined
      ? []
      : fillingsOf({ field: `${field}.${name}`, value: part, author }, metadata),
  );
}

function columnFilling(column: ColumnMetadata, value: unknown): Filling {
  const put: Filling['put'] = (object) => {
    column.setEntityValue(object, value);
    return () => column.setEntityValue(object, undefined);
  };
  return { columns: [column], put };
}

function relationFilling(relation: RelationMetadata, value: unknown): Filling {
  const { joinColumns: columns, propertyName } = relation;
  const key = columns[0]!.referencedColumn!;
  const isBare = typeof value !== 'object' || value instanceof Date || ArrayBuffer.isView(value);
  const target = isBare ? key.createValueMap(value) : (value as ObjectLiteral | null);
  const [only, ...others] = columns;
  if (others.length === 0 && !only!.isVirtual && only!.propertyName !== propertyName) {
    return columnFilling(only!, target && key.getEntityValue(target));
  }
  const put: Filling['put'] = (object) => {
    relation.setEntityValue(object, target && relation.getRelationIdMap(target));
    return () => replaceRelation(object, relation, undefined);
  };
  return { columns, put };
}
