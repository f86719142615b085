import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata } from 'typeorm';
import type { Contribution } from '../../../rule/contribution.js';
import { and, FALSE, TRUE } from '../../../sql/condition.js';
import type { Part } from '../../conditions/decisions.js';
import { Parameters } from '../../conditions/parameters.js';
import { mapSettled, PendingRules } from '../../conditions/pending-rules.js';
import type { CompileOptions, Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { columnId } from '../../conditions/sql/lookups.js';
import type { Subject } from '../../conditions/subject.js';
import type { ColumnMetadata } from '../../internals/metadata.js';

export interface Question {
  readonly protection: Protection;
  readonly subject: Subject;
}

/** Which of the conditions that the rules gave are meant. */
export interface Aspect {
  readonly part: Part;
  readonly covers: (contribution: Contribution) => boolean;
  /** It is asked of a row that was written, so it may hold a `Previous`. */
  readonly isAfter?: boolean;
}

/**
 * A condition that a write asks of rows. Making one throws `PendingRules` until the rules have
 * answered, so whoever has one can write its SQL without waiting.
 */
export class Requirement {
  /** The columns whose values before an update it compares with. */
  readonly previous: ColumnMetadata[] = [];
  /** What it is made of, for any class of row. */
  readonly contributions: Contribution[] = [];
  hasLookups = false;
  /** The rules ask something else after a write than before it. */
  isTimed = false;
  private readonly columnsRead = new Set<string>();
  private readonly parameters = new Parameters();
  /** Absent if a rule has failed. That counts when the write needs its answer, which it may never. */
  private readonly trial?: string;

  constructor(
    private readonly catalog: Catalog,
    readonly questions: readonly Question[],
    readonly aspect: Aspect,
  ) {
    const part: Part = (decision, subject) => {
      this.contributions.push(...decision.contributions.filter(aspect.covers));
      this.isTimed ||= decision.after !== decision.expression;
      return aspect.part(decision, subject);
    };
    const previous = (column: ColumnMetadata): string => {
      this.previous.push(column);
      return `before.${column.databaseName}`;
    };
    try {
      this.trial = this.sql('judged', this.parameters, { part, previous, reads: this.columnsRead });
      // A view may read anything.
      const entities = this.hasLookups ? catalog.dataSource.entityMetadatas : [];
      if (entities.some((one) => one.tableType === 'view' && this.looksUp(one)))
        this.columnsRead.add('*');
    } catch (error) {
      if (error instanceof PendingRules) throw error;
      this.isTimed = true;
      this.columnsRead.add('*');
    }
  }

  get isAlways(): boolean {
    return this.trial === TRUE;
  }

  get isNever(): boolean {
    return this.trial === FALSE;
  }

  reads(metadata: EntityMetadata, columns: readonly ColumnMetadata[]): boolean {
    const { columnsRead } = this;
    return columns.some(
      (column) => columnsRead.has('*') || columnsRead.has(columnId(metadata, column)),
    );
  }

  /** Whether it reads other rows than the judged one from this table. */
  looksUp(metadata: EntityMetadata): boolean {
    return this.columnsRead.has('*') || this.trial!.includes(`${this.catalog.table(metadata)} `);
  }

  /** Whether the database would do the same work for both. */
  equals(other: Requirement): boolean {
    if (this === other) return true;
    if (this.trial === undefined || this.trial !== other.trial) return false;
    return isDeepStrictEqual(this.parameters.copyTo({}), other.parameters.copyTo({}));
  }

  sql(qualifier: string, parameters: Parameters, options: CompileOptions): string {
    const { catalog, aspect } = this;
    const own = { part: aspect.part, ...options };
    if (!aspect.isAfter) own.previous = undefined;
    const conditions = mapSettled(this.questions, ({ protection, subject }) =>
      protection.compile(catalog, subject, qualifier, own, parameters),
    );
    this.hasLookups ||= conditions.some(({ hasLookups }) => hasLookups);
    return and(conditions.map(({ sql }) => sql));
  }
}
