import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { rootOf } from '../../internals/metadata.js';
import type { Subject } from '../../internals/persistence.js';
import { unfiltered } from '../../internals/unfiltered.js';
import type { Guard } from '../../read/guard.js';
import type { ProtectedBuilder } from '../../read/rendering.js';
import { askAboutAnyValues } from '../checks/any-values.js';
import type { Change, Check } from '../checks/change.js';
import type { ChangeSet } from '../checks/change-set.js';
import { InsertCheck } from '../checks/insert-check.js';
import { JunctionCheck } from '../checks/junction-check.js';
import { RemovalCheck } from '../checks/removal-check.js';
import { UpdateCheck } from '../checks/update-check.js';
import { storedColumnsOf } from '../rows/columns.js';
import type { Key } from '../rows/row-sql.js';
import { Statement } from '../statements/statement.js';
import { SetClause } from '../statements/statement-values.js';
import { changesOf, removalsOf } from './subject-changes.js';

/** The checks of a save's subjects. Planning throws `PendingRules` until the rules have answered. */
export class SubjectChecks {
  private isPreviewed = false;
  private admitted: readonly Check[] = [];
  private readonly clauses = new Map<string, SetClause | undefined>();
  private readonly confined = new Map<EntityMetadata, Key[]>();

  constructor(
    private readonly set: ChangeSet,
    private readonly guard: Guard,
  ) {}

  plan(subjects: readonly Subject[]): Check[] {
    for (const subject of subjects) if (subject.mustBeInserted) this.readSql(subject);
    const { rules } = this.set;
    const written = subjects.filter(({ entity, metadata }) => entity && !metadata.isJunction);
    for (const metadata of new Set(written.map((subject) => subject.metadata)))
      rules.fields(metadata, 'VIEW');
    return changesOf(subjects, rules, (subject) => this.readSql(subject)).map((one) =>
      this.checkOf(one),
    );
  }

  /** For subjects whose values listeners may yet change. */
  planForAnyValues(subjects: readonly Subject[]): void {
    const entitiesOf = (some: readonly Subject[]): Set<EntityMetadata> =>
      new Set(some.filter(({ entity }) => entity).map(({ metadata }) => metadata));
    for (const metadata of entitiesOf(subjects.filter(({ mustBeInserted }) => mustBeInserted))) {
      askAboutAnyValues(this.set, metadata, 'insert');
    }
    const stored = subjects.filter(
      ({ canBeUpdated, databaseEntity }) => canBeUpdated && databaseEntity,
    );
    for (const metadata of entitiesOf(stored)) askAboutAnyValues(this.set, metadata, 'update');
  }

  /** Judges the rows that are to be removed before listeners hear of them. */
  async preview(subjects: readonly Subject[]): Promise<void> {
    this.isPreviewed = true;
    for (const removal of removalsOf(subjects, this.set.rules.catalog))
      await new RemovalCheck(this.set, removal, true).preview();
  }

  async admit(checks: readonly Check[]): Promise<void> {
    await this.set.admit(checks);
    this.admitted = checks;
    this.confined.clear();
    const locking = checks.filter(
      (one) => one instanceof UpdateCheck || one instanceof RemovalCheck,
    );
    for (const { change, rows, isNeeded } of locking) {
      if (!isNeeded || rows.length === change.rows.count) continue;
      const table = rootOf(change.metadata);
      const ofTable = locking.filter((one) => rootOf(one.change.metadata) === table);
      for (const other of ofTable) if (!other.isNeeded) await other.before();
      this.confined.set(
        table,
        ofTable.flatMap((one) => one.rows.map(({ key }) => key)),
      );
    }
  }

  get isNeeded(): boolean {
    return this.admitted.some(({ isNeeded }) => isNeeded);
  }

  insertInto(metadata: EntityMetadata): InsertCheck | undefined {
    const inserts = this.admitted.filter((check) => check instanceof InsertCheck);
    return inserts.find(({ change }) => change.metadata === metadata);
  }

  /** Where some rows were not found, the keys of those that were. No other may be written. */
  confinementOf(metadata: EntityMetadata): readonly Key[] | undefined {
    return this.confined.get(rootOf(metadata));
  }

  private checkOf(change: Change): Check {
    switch (change.kind) {
      case 'insert':
        return new InsertCheck(this.set, change);
      case 'update':
        return new UpdateCheck(this.set, change);
      case 'delete':
        return new RemovalCheck(this.set, change, this.isPreviewed);
      case 'link':
        return new JunctionCheck(this.set, change);
    }
  }

  /** Writes a statement with the subject's SQL values, to learn what they read and set. */
  private readSql({ changeMaps, metadata, mustBeInserted }: Subject): SetClause | undefined {
    const computed = changeMaps.filter(({ value }) => typeof value === 'function');
    if (computed.length === 0) return undefined;
    const texts = computed.map(({ column, relation, value }) => [
      (column ?? relation)!.propertyPath,
      (value as () => string)(),
    ]);
    const id = JSON.stringify([metadata.name, mustBeInserted, texts]);
    if (this.clauses.has(id)) return this.clauses.get(id);

    const values: ObjectLiteral = {};
    for (const { column, relation, value } of computed)
      (relation ?? column)!.setEntityValue(values, value);
    const { connection } = this.set;
    const plain = connection.catalog.dataSource.createQueryBuilder(unfiltered(connection.runner));
    const builder = mustBeInserted
      ? plain.insert().into(metadata.target).values(values)
      : plain.update(metadata.target).set(values);
    builder.expressionMap.extraReturningColumns = [...storedColumnsOf(metadata)];
    const statement = Statement.of(
      this.guard.protect(builder, this.guard) as unknown as ProtectedBuilder,
      connection,
    );
    statement.askRules();
    return this.clauses.set(id, mustBeInserted ? undefined : new SetClause(statement)).get(id);
  }
}
