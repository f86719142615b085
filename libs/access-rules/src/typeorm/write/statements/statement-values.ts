import type { ObjectLiteral } from 'typeorm';
import { listOf } from '../../../util/lists.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import { distinct, isAmong, storedColumnsOf } from '../rows/columns.js';
import { asKey, FROM_SQL, type Values, valueToInsert } from '../rows/values.js';
import { type Assignment, assignmentsOf } from './assignments.js';
import type { Statement } from './statement.js';

/** The columns that an UPDATE, or an upsert at a conflict, sets for the caller. */
export class SetClause {
  readonly columns: ColumnMetadata[] = [];
  private readonly byName = new Map<string, Assignment[]>();

  constructor(private readonly statement: Statement) {
    const { plan, metadata, builder, connection } = statement;
    const assignments = assignmentsOf(plan, connection.catalog.dialect.syntax);
    const { valuesSet, queryType } = builder.expressionMap;
    for (const column of storedColumnsOf(metadata)) {
      const name = column.databaseName.toLowerCase();
      const own = assignments.filter(({ names }) => names.includes(name));
      // TypeORM adds these itself, and last.
      const isAutomatic =
        queryType === 'update'
          ? (column.isVersion || column.isUpdateDate) &&
            column.getEntityValue(valuesSet!) === undefined
          : column.isUpdateDate && own.at(-1)?.reads.join() === 'default';
      if (isAutomatic) own.pop();
      if (own.length === 0) continue;
      this.columns.push(column);
      this.byName.set(column.databaseName, own);
    }
  }

  /** Those whose new value is computed from their old one. */
  get derived(): ColumnMetadata[] {
    return this.columns.filter(({ databaseName }) =>
      this.byName
        .get(databaseName)!
        .some(({ reads }) => reads.includes(databaseName.toLowerCase())),
    );
  }

  /** The column's assignment, if it has one to itself and no other. */
  assignmentOf({ databaseName }: ColumnMetadata): Assignment | undefined {
    const [only, ...others] = this.byName.get(databaseName) ?? [];
    return only?.names.length === 1 && others.length === 0 ? only : undefined;
  }

  /** `incoming` is the row that an upsert would have inserted. */
  values(incoming?: Values): Values {
    const { builder, connection } = this.statement;
    const { parameters, valuesSet } = builder.expressionMap;
    const valueOf = (column: ColumnMetadata, assignment: Assignment): unknown => {
      const { names, parameter = '', isNull, isIncoming } = assignment;
      if (names.length > 1) return FROM_SQL;
      if (isNull) return null;
      if (isIncoming && incoming) {
        const value = incoming.of(column);
        const hasDefault = value === undefined && column.default != null;
        return value ?? (hasDefault || column.isGenerated ? FROM_SQL : null);
      }
      if (!Object.hasOwn(parameters, parameter)) return FROM_SQL;
      return asKey(column, parameters[parameter] ?? null, connection.catalog);
    };
    // Each relation that shares a column assigns it.
    const of = (column: ColumnMetadata): unknown => {
      const all = this.byName.get(column.databaseName)?.map((one) => valueOf(column, one)) ?? [];
      return all.every((value) => value === all[0]) ? all[0] : FROM_SQL;
    };
    const names: Values['names'] = (relation) =>
      incoming?.names(relation) ?? relation.getEntityValue(valuesSet!) != null;
    return { of, names };
  }
}

/** What an insert gives its rows. There are no values where it takes them from a select. */
export function insertedValues({ builder, metadata, connection }: Statement): {
  assigned: ColumnMetadata[];
  values?: Values[];
} {
  const { valuesSet, insertFromSelect, locallyGenerated } = builder.expressionMap;
  const written = builder.getInsertedColumns!();
  const defaulted = metadata.columns.filter(
    (column) => (column.default ?? column.asExpression) != null,
  );
  const assigned = distinct([...defaulted, ...written]);
  if (insertFromSelect) return { assigned };
  const values = listOf(valuesSet as ObjectLiteral).map((row: ObjectLiteral, index): Values => ({
    of(column) {
      if (!isAmong(column, written)) return undefined;
      const given = valueToInsert(metadata, column, row, connection.catalog);
      const drawn = given === undefined && locallyGenerated[index];
      return drawn ? valueToInsert(metadata, column, drawn, connection.catalog) : given;
    },
    names: (relation) => relation.getEntityValue(row) != null,
  }));
  return { assigned, values };
}
