import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata } from 'typeorm';
import type { Expression } from '../../../expression/expression.js';
import type { Contribution } from '../../../rule/contribution.js';
import { and, FALSE, TRUE } from '../../../sql/condition.js';
import { comparedIn, conjunctsOf } from '../../conditions/conjuncts.js';
import type { Part } from '../../conditions/decisions.js';
import { Parameters } from '../../conditions/parameters.js';
import { mapSettled, PendingRules } from '../../conditions/pending-rules.js';
import type { CompileOptions, Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { toDatabase } from '../../conditions/sql/column-value.js';
import { columnId } from '../../conditions/sql/lookups.js';
import type { Subject } from '../../conditions/subject.js';
import type { ColumnMetadata } from '../../internals/metadata.js';
import { storedColumnsOf } from './columns.js';
import { isSameExactly } from './values.js';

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
  /** For each question and each class of row. */
  private readonly conjuncts: (readonly Expression[])[] = [];
  private knownParts?: readonly Requirement[];

  constructor(
    private readonly catalog: Catalog,
    readonly questions: readonly Question[],
    readonly aspect: Aspect,
  ) {
    const part: Part = (decision, subject) => {
      this.contributions.push(...decision.contributions.filter(aspect.covers));
      this.isTimed ||= decision.after !== decision.expression;
      const expression = aspect.part(decision, subject);
      this.conjuncts.push(conjunctsOf(expression));
      return expression;
    };
    const previous = (column: ColumnMetadata): string => {
      this.previous.push(column);
      return `before.${column.databaseName}`;
    };
    try {
      const options = { part, previous, reads: this.columnsRead, isStart: false };
      this.trial = this.sql('judged', this.parameters, options);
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

  /** It holds where all of these do. Several requirements often have a costly look-up in common. */
  get parts(): readonly Requirement[] {
    return (this.knownParts ??= this.split().filter(({ isAlways }) => !isAlways));
  }

  reads(metadata: EntityMetadata, columns: readonly ColumnMetadata[]): boolean {
    const { columnsRead } = this;
    return columns.some(
      (column) => columnsRead.has('*') || columnsRead.has(columnId(metadata, column)),
    );
  }

  /** Whether each row that meets it holds this very value. */
  pins(metadata: EntityMetadata, column: ColumnMetadata, value: unknown): boolean {
    return this.conjuncts.flat().some((one) => this.isPin(one, metadata, column, value));
  }

  /** Whether it asks nothing but that these columns hold these very values. */
  asksJustFor(
    metadata: EntityMetadata,
    columns: readonly ColumnMetadata[],
    values: readonly unknown[],
  ): boolean {
    const all = this.conjuncts.flat();
    const isGiven = (one: Expression): boolean =>
      columns.some((column, at) => this.isPin(one, metadata, column, values[at]));
    return !this.hasLookups && all.length > 0 && all.every(isGiven);
  }

  /** Whether it reads other rows than the judged one from this table. */
  looksUp(metadata: EntityMetadata): boolean {
    return this.columnsRead.has('*') || this.trial!.includes(`${this.catalog.table(metadata)} `);
  }

  /** Whether each of its parts is also a part of one of these. */
  followsFrom(others: readonly Requirement[]): boolean {
    const met = partsOf(others);
    return this.parts.every((part) => met.some((one) => one.equals(part)));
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

  private isPin(
    conjunct: Expression,
    metadata: EntityMetadata,
    column: ColumnMetadata,
    value: unknown,
  ): boolean {
    if (metadata.discriminatorColumn || this.trial === undefined || this.isNever) return false;
    const { catalog } = this;
    const compared = comparedIn(conjunct, metadata);
    if (compared?.column !== column || compared.operator !== '=') return false;
    return isSameExactly(column, toDatabase(compared.value, column, catalog), value, catalog);
  }

  private split(): Requirement[] {
    const { catalog, questions, aspect, conjuncts } = this;
    const width = Math.max(...conjuncts.map(({ length }) => length));
    const isWhole = !this.hasLookups || this.trial === undefined || this.isNever;
    if (isWhole || width * questions.length <= 1) return [this];
    try {
      const parts = questions.flatMap((question) =>
        Array.from({ length: width }, (_, index) => {
          const part: Part = (...about) => conjunctsOf(aspect.part(...about))[index];
          return new Requirement(catalog, [question], { ...aspect, part });
        }),
      );
      return parts.every(({ trial }) => trial !== undefined) ? parts : [this];
    } catch (error) {
      // A part may lead to a rule that the whole did not need.
      if (error instanceof PendingRules) return [this];
      throw error;
    }
  }
}

/** The same demands, with none made twice. */
export function withoutTwins(requirements: readonly Requirement[]): Requirement[] {
  return requirements.filter(
    (one, index) => !one.isAlways && requirements.findIndex((other) => one.equals(other)) === index,
  );
}

export function partsOf(requirements: readonly Requirement[]): Requirement[] {
  return withoutTwins(withoutTwins(requirements).flatMap(({ parts }) => parts));
}

export function columnsReadBy(
  requirements: readonly Requirement[],
  metadata: EntityMetadata,
): ColumnMetadata[] {
  return storedColumnsOf(metadata).filter((column) =>
    requirements.some((one) => one.reads(metadata, [column])),
  );
}
