import type { EntityMetadata } from 'typeorm';
import { and, FALSE, TRUE } from '../../../sql/condition.js';
import {
  type ColumnMetadata,
  familyOf,
  junctionColumnsOf,
  type RelationMetadata,
} from '../../internals/metadata.js';
import { toDatabase } from './column-value.js';
import { Columns, type Row } from './columns.js';

export { columnId, type LookupOptions, type Row } from './columns.js';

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

/** Writes the joins and subselects of one condition. */
export class Lookups extends Columns {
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

  select(selection: string, from: string, condition: string, limit?: number): string {
    const where = condition === TRUE ? '' : ` WHERE ${condition}`;
    return `SELECT ${selection} FROM ${from}${where}${limit ? ` LIMIT ${limit}` : ''}`;
  }

  exists({ from, link }: Source, condition: string, not = false): string {
    if (condition === FALSE) return not ? TRUE : FALSE;
    const select = this.select('1', from, and([link, condition]));
    return not ? this.catalog.dialect.notExists(select) : `EXISTS (${select})`;
  }

  /** As `exists`, in a form that the database must run anew for each outer row. */
  existsForEachRow({ from, link }: Omit<Source, 'row'>, condition: string, not = false): string {
    if (condition === FALSE) return not ? TRUE : FALSE;
    return `(${this.select('1', from, and([link, condition]), 1)}) IS ${not ? '' : 'NOT '}NULL`;
  }

  private isOwnRow(row: Row): string {
    return row.metadata.parentEntityMetadata ? this.isOfType(row, familyOf(row.metadata)) : TRUE;
  }
}
