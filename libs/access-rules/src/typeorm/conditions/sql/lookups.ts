import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Bind } from '../../../sql/bind.js';
import type { JsonValue } from '../../../sql/dialects/values/value-dialect.js';
import {
  type ColumnMetadata,
  familyOf,
  junctionColumnsOf,
  type RelationMetadata,
} from '../../internals/metadata.js';
import type { AliasPrefix, Catalog, SchemaMove } from './catalog.js';
import { kindOf } from './column-kind.js';
import { nameOfColumn, toDatabase } from './column-value.js';
import type { Field } from './comparisons.js';
import { jsonAt } from './json.js';
import { and, FALSE, TRUE } from '../../../sql/condition.js';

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

/** A many-to-many's junction table, with a row for each end. */
export interface Junction {
  readonly row: Row;
  readonly near: Row;
  readonly far: Row;
  /** The junction, joined to those of `ends` whose tables were read. Call it after the reading. */
  source(ends: readonly Row[]): Source;
}

/** The FROM and the condition that reach a row. */
export interface Source {
  readonly row: Row;
  readonly from: string;
  readonly link: string;
}

export interface LookupOptions {
  /** For a write's check: read the latest rows, not the transaction's snapshot. */
  readonly isLocking?: boolean;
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

/** Writes the columns, joins and subselects of one condition. */
export class Lookups {
  private aliases = 0;
  private readonly prefix: AliasPrefix;

  /** `outer` is the only name of the caller's that the condition uses, so the only one to avoid. */
  constructor(
    readonly catalog: Catalog,
    readonly bind: Bind,
    private readonly outer: string,
    private readonly options: LookupOptions = {},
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

  /** All rows of an entity; of a child entity, only its own. */
  all(metadata: EntityMetadata): Source {
    const row = { metadata, qualifier: this.alias() };
    const from = `${this.catalog.table(metadata, this.options.move)} ${row.qualifier}`;
    return { row, from, link: this.isOwnRow(row) };
  }

  /** The rows that a relation of `row` leads to. */
  related(row: Row, relation: RelationMetadata): Source {
    const target = this.all(relation.inverseEntityMetadata);
    if (!relation.isManyToMany) {
      const link = relation.isWithJoinColumn
        ? this.pointsAt(row, relation.joinColumns, target.row)
        : this.pointsAt(target.row, relation.inverseRelation!.joinColumns, row);
      return { row: target.row, from: target.from, link: and([link, target.link]) };
    }
    const junction = this.all(relation.junctionEntityMetadata!);
    const [near, far] = junctionColumnsOf(relation);
    return {
      row: target.row,
      from: `${junction.from} INNER JOIN ${target.from} ON ${this.pointsAt(junction.row, far, target.row)}`,
      link: and([this.pointsAt(junction.row, near, row), target.link]),
    };
  }

  /** `entity` is the one whose many-to-many `relation` is. */
  junction(entity: EntityMetadata, relation: RelationMetadata): Junction {
    const { row, from } = this.all(relation.junctionEntityMetadata!);
    // Only a foreign key shows that the row at an end exists.
    const isTableNeeded = ![relation, relation.inverseRelation].every(
      (side) => side?.createForeignKeyConstraints ?? true,
    );
    const end = (metadata: EntityMetadata, foreignKey: readonly ColumnMetadata[]): Row => ({
      metadata,
      qualifier: this.alias(),
      standIn: { junction: row, foreignKey, isTableNeeded },
    });
    const join = ({ metadata, qualifier, standIn }: Row): string => {
      if (!standIn!.isTableNeeded) return '';
      const on = this.pointsAt(row, standIn!.foreignKey, { metadata, qualifier });
      return ` INNER JOIN ${this.catalog.table(metadata, this.options.move)} ${qualifier} ON ${on}`;
    };
    const [near, far] = junctionColumnsOf(relation);
    return {
      row,
      near: end(entity, near),
      far: end(relation.inverseEntityMetadata, far),
      source: (ends) => {
        const link = and(ends.map((one) => this.isOwnRow(one)));
        return { row, link, from: from + ends.map(join).join('') };
      },
    };
  }

  pointsAt(holder: Row, foreignKey: readonly ColumnMetadata[], target: Row): string {
    return and(
      foreignKey.map(
        (column) =>
          `${this.column(target, column.referencedColumn!)} = ${this.column(holder, column)}`,
      ),
    );
  }

  isOfType(row: Row, types: readonly EntityMetadata[], not = false): string {
    const column = row.metadata.discriminatorColumn!;
    const values = types.map((type) => toDatabase(type.discriminatorValue, column, this.catalog));
    return this.catalog.dialect.inList(this.column(row, column), values, not, this.bind);
  }

  select(selection: string, from: string, condition: string): string {
    const lock = this.options.isLocking ? this.catalog.dialect.lookupLock : '';
    return `SELECT ${selection} FROM ${from}${condition === TRUE ? '' : ` WHERE ${condition}`}${lock}`;
  }

  exists({ from, link }: Source, condition: string, not = false): string {
    if (condition === FALSE) return not ? TRUE : FALSE;
    const select = this.select('1', from, and([link, condition]));
    return not ? this.catalog.dialect.notExists(select) : `EXISTS (${select})`;
  }

  private isOwnRow(row: Row): string {
    return row.metadata.parentEntityMetadata ? this.isOfType(row, familyOf(row.metadata)) : TRUE;
  }
}
