import type { EntityMetadata, EntityTarget, ObjectLiteral, SaveOptions } from 'typeorm';
import { AccessDeniedError } from '../../../errors/access-denied.error.js';
import { chunks } from '../../../util/lists.js';
import {
  addLinkSubjects,
  type Operation,
  type Subject,
  SubjectDatabaseEntityLoader,
  subjectsOf,
} from '../../internals/persistence.js';
import type { Guard } from '../../read/guard.js';
import type { ChangeSet } from '../checks/change-set.js';
import { CheckedExecutor, type Hooks } from './checked-executor.js';
import { HiddenParts } from './hidden-parts.js';
import { StandIns } from './stand-ins.js';
import { SubjectChecks } from './subject-checks.js';
import { SubjectStatements } from './subject-statements.js';
import { blankReadBack, fillPresets, keepKeys } from './subject-values.js';
import { Viewpoints } from './viewpoints.js';
import { requireVisible } from './visible-subjects.js';

const BEFORE_EVENTS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'] as const;

/** A call of `save`, `remove`, `softRemove` or `recover`. */
export interface SaveCall {
  readonly operation: Operation;
  readonly target?: EntityTarget<ObjectLiteral>;
  readonly entities: readonly ObjectLiteral[];
  readonly options?: SaveOptions;
}

/** Takes one call through TypeORM's own steps, and judges its subjects as a set between them. */
export class Save {
  private readonly checks: SubjectChecks;
  private readonly statements: SubjectStatements;
  private readonly viewpoints: Viewpoints;
  private readonly standIns: StandIns;
  /** Puts the caller's objects back as they were. */
  private undo: (() => void)[] = [];

  constructor(
    private readonly set: ChangeSet,
    guard: Guard,
    private readonly call: SaveCall,
  ) {
    this.checks = new SubjectChecks(set, guard);
    this.statements = new SubjectStatements(set, guard, this.checks);
    this.viewpoints = new Viewpoints(set.rules);
    this.standIns = new StandIns(set.rules.catalog);
  }

  async run(): Promise<void> {
    const lists = await this.load();
    try {
      await this.write(lists);
    } catch (error) {
      for (const step of this.undo) step();
      throw (await this.denialOfHidden(lists.flat())) ?? error;
    }
  }

  /** Whether a hidden row would have changed must not decide which error the caller gets. */
  private async denialOfHidden(
    subjects: readonly Subject[],
  ): Promise<AccessDeniedError | undefined> {
    if (this.call.operation !== 'save') return undefined;
    return requireVisible(this.set, this.viewpoints.saver, subjects).then(
      () => undefined,
      (error: unknown) => (error instanceof AccessDeniedError ? error : undefined),
    );
  }

  /** The subjects of each chunk. Nothing is locked yet, and no transaction has begun. */
  private async load(): Promise<Subject[][]> {
    const { set, call, statements } = this;
    const { operation, target, entities, options } = call;
    const size = options?.chunk ?? 0;
    const lists = (size > 0 ? chunks(entities, size) : [entities]).map((chunk) =>
      subjectsOf(set.rules.catalog.dataSource, operation, target, chunk),
    );
    await set.connection.inTurn(async () => {
      for (const list of lists)
        await new SubjectDatabaseEntityLoader(statements.runner, list).load(operation);
    });
    if (operation !== 'remove')
      await new HiddenParts(set, this.viewpoints, this.standIns).setAside(lists.flat());
    for (const list of lists) addLinkSubjects(list, operation);
    const subjects = lists.flat();
    this.undo = [keepKeys(subjects), ...(await fillPresets(set, subjects))];
    return lists;
  }

  private async write(lists: readonly Subject[][]): Promise<void> {
    const { set, call, checks, statements, standIns } = this;
    const { connection } = set;
    const subjects = lists.flat();
    const hasListeners = call.options?.listeners !== false && this.isHeardBefore(subjects);
    const hooks: Hooks = {
      standIns,
      async beforeWrites(executor) {
        if (!hasListeners) return;
        await connection.assertOpen();
        await checks.admit(await connection.answer(() => checks.plan(executor.subjects)));
      },
      afterInserts: (inserted) =>
        inserted.forEach(({ identifier }) => identifier && statements.inserted.add(identifier)),
      async afterWrites(executor) {
        if (executor === executors.at(-1)) await set.verify();
        await blankReadBack(set, executor.subjects);
      },
    };
    const executors: CheckedExecutor[] = lists
      .map((list) => new CheckedExecutor(statements.runner, list, call.options, hooks))
      .filter(({ hasExecutableOperations }) => hasExecutableOperations);

    // Rows that will be locked are judged then, unless listeners would hear of them first.
    const unjudged = hasListeners
      ? subjects
      : subjects.filter(({ mustBeUpdated }) => !mustBeUpdated);
    if (call.operation === 'save') await requireVisible(set, this.viewpoints.saver, unjudged);
    if (executors.length === 0) return;
    const planned = await connection.answer(() => checks.plan(subjects));
    if (hasListeners) {
      await connection.answer(() => checks.planForAnyValues(subjects));
      await checks.preview(subjects);
    }

    await connection.atomically(async () => {
      const isWanted = call.options?.transaction !== false;
      const mayBeDenied = hasListeners || planned.some(({ isNeeded }) => isNeeded);
      if (mayBeDenied || !connection.isNested) await connection.begin(isWanted);
      if (!hasListeners) await checks.admit(planned);
      for (const executor of executors) await executor.execute();
    });
  }

  private isHeardBefore(subjects: readonly Subject[]): boolean {
    const { subscribers } = this.set.rules.catalog.dataSource;
    const entities: EntityMetadata[] = [...new Set(subjects.map(({ metadata }) => metadata))];
    return BEFORE_EVENTS.some(
      (event) =>
        subscribers.some((subscriber) => subscriber[`before${event}`]) ||
        entities.some((metadata) => metadata[`before${event}Listeners`].length > 0),
    );
  }
}
