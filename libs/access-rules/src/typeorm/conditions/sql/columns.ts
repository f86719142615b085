import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Bind } from '../../../sql/bind.js';
import type { JsonValue } from '../../../sql/dialects/values/value-dialect.js';
import type { ColumnMetadata, RelationMetadata } from '../../internals/metadata.js';
import type { AliasPrefix, Catalog, SchemaMove } from './catalog.js';
import { kindOf } from './column-kind.js';
import { nameOfColumn } from './column-value.js';
import type { Field } from './comparisons.js';
import { jsonAt } from './json.js';

/** An entity's row under a name in the SQL. */
export interface Row {
  readonly metadata: EntityMetadata;
  readonly qualifier: string;
  /** Set where the row's key is read from a junction, so that its table may not be needed. */
  readonly standIn?: StandIn;
  /** It stands for the row as it was before an update. */
  readonly isPrevious?: boolean;
}

interface StandIn {
  readonly junction: Row;
  readonly foreignKey: readonly ColumnMetadata[];
  isTableNeeded: boolean;
}

export interface LookupOptions {
  /** Collects the `columnId` of all that the SQL reads; `'*'` where that cannot be known. */
  readonly reads?: Set<string>;
  /** For `Previous`: the SQL for a column's value before the update, in the column's own type. */
  readonly previous?: ((column: ColumnMetadata) => string) | 'none: the row is new';
  /** Set where the statement looks for the row's table in another schema than its entity's. */
  readonly move?: SchemaMove;
}

export function columnId(metadata: EntityMetadata, column: ColumnMetadata): string {
  return `${metadata.tablePath}.${column.databaseName}`;
}

/** Turns the properties of one condition's rows into SQL, and names those rows. */
export class Columns {
  private aliases = 0;
  private readonly prefix: AliasPrefix;

  /** `outer` is the only name of the caller's that the condition uses, so the only one to avoid. */
  constructor(
    readonly catalog: Catalog,
    readonly bind: Bind,
    private readonly outer: string,
    protected readonly options: LookupOptions = {},
  ) {
    this.prefix = /acl_/i.test(outer) ? 'rule_' : 'acl_';
  }

  get isUsed(): boolean {
    return this.aliases > 0;
  }

  alias(): string {
    return this.catalog.alias(this.prefix, ++this.aliases);
  }

  /** The row before its update, or undefined if it is new. */
  before(row: Row): Row | undefined {
    const { previous } = this.options;
    if (previous && row.qualifier === this.outer) {
      return typeof previous === 'function' ? { ...row, isPrevious: true } : undefined;
    }
    throw new AccessRuleError('Previous can only stand in criteria.requireAfter().');
  }

  column({ metadata, qualifier, standIn, isPrevious }: Row, column: ColumnMetadata): string {
    const { previous, move } = this.options;
    if (column.isVirtualProperty && (isPrevious || move)) {
      throw new AccessRuleError(
        `The virtual column ${nameOfColumn(column)} cannot be read ` +
          `${isPrevious ? 'by Previous' : 'from another schema, as its SQL names its own tables'}.`,
      );
    }
    if (isPrevious && typeof previous === 'function') return previous(column);
    if (standIn) {
      const held = standIn.foreignKey.find(
        ({ referencedColumn }) => referencedColumn!.databaseName === column.databaseName,
      );
      if (held) {
        this.options.reads?.add(columnId(metadata, column));
        return this.column(standIn.junction, held);
      }
      standIn.isTableNeeded = true;
    }
    if (column.isVirtualProperty && column.query) {
      this.options.reads?.add('*');
      this.aliases++;
      return `(${column.query(qualifier)})`;
    }
    this.options.reads?.add(columnId(metadata, column));
    return `${qualifier}.${this.catalog.escape(column.databaseName)}`;
  }

  /** The columns behind a property: several for a relation with a composite key. */
  fields(row: Row, property: string): Field[] {
    const { metadata } = row;
    const relation = metadata.findRelationWithPropertyPath(property);
    const own = metadata.findColumnWithPropertyPathStrict(property);
    const columns = own ? [own] : relation?.isWithJoinColumn ? relation.joinColumns : undefined;
    if (columns) return columns.map((column) => ({ sql: this.column(row, column), column }));
    if (relation) {
      throw new AccessRuleError(
        `${metadata.name} holds no key for its relation "${property}". Use Association or Related.`,
      );
    }
    const advice = metadata.relations.some((known) => property.startsWith(`${known.propertyPath}.`))
      ? "For a related row's field use Related or Association."
      : "Use a property's name, not a column's.";
    throw new AccessRuleError(`${metadata.name} has no field "${property}". ${advice}`);
  }

  /** The value that a path such as `settings.visibility` names inside a JSON column. */
  json(row: Row, property: string): JsonValue | undefined {
    for (let dot = property.indexOf('.'); dot > 0; dot = property.indexOf('.', dot + 1)) {
      const column = row.metadata.findColumnWithPropertyPathStrict(property.slice(0, dot));
      if (!column || kindOf(column, this.catalog.dataSource.driver) !== 'json') continue;
      return jsonAt(
        { sql: this.column(row, column), column },
        property.slice(dot + 1).split('.'),
        this,
      );
    }
    return undefined;
  }

  field(row: Row, property: string): Field {
    const fields = this.fields(row, property);
    if (fields.length === 1) return fields[0]!;
    throw new AccessRuleError(
      `${row.metadata.name}.${property} has a composite key. Compare its parts, such as ` +
        `"${fields[0]!.column.propertyPath}".`,
    );
  }

  relation({ metadata }: Row, property: string): RelationMetadata {
    const relation = metadata.findRelationWithPropertyPath(property);
    if (relation) return relation;
    const known = metadata.relations.map(({ propertyPath }) => propertyPath).join(', ');
    throw new AccessRuleError(
      `${metadata.name} has no relation "${property}". It has: ${known || 'none'}.`,
    );
  }
}
