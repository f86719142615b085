import type { QueryRunner, SaveOptions } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { type Subject, SubjectExecutor } from '../../internals/persistence.js';
import type { StandIns } from './stand-ins.js';

export interface Hooks {
  readonly standIns: StandIns;
  /** The "before" listeners have run, so the subjects are final. */
  beforeWrites(executor: CheckedExecutor): Promise<void>;
  afterInserts(subjects: readonly Subject[]): void;
  /** Nothing has been merged into the caller's objects yet. */
  afterWrites(executor: CheckedExecutor): Promise<void>;
}

/** TypeORM's own executor of one chunk of subjects, which stops for the checks on its way. */
export class CheckedExecutor extends SubjectExecutor {
  private stops = 0;

  // The hooks travel in the options, as TypeORM's constructor already calls `recompute`.
  constructor(
    runner: QueryRunner,
    subjects: Subject[],
    options: SaveOptions | undefined,
    hooks: Hooks,
  ) {
    super(runner, subjects, { ...options, hooks } as SaveOptions);
  }

  get subjects(): readonly Subject[] {
    return this.allSubjects;
  }

  /** A release of TypeORM that no longer calls the methods below must not write unchecked. */
  override async execute(): Promise<void> {
    await super.execute();
    if (this.stops === 2) return;
    throw new AccessRuleError('This release of TypeORM saves in a way that cannot be checked.');
  }

  protected override recompute(): void {
    const reveal = this.hooks.standIns.hide(this.allSubjects);
    try {
      super.recompute();
    } finally {
      reveal();
    }
  }

  protected override async executeInsertOperations(): Promise<void> {
    await this.hooks.beforeWrites(this);
    this.stops++;
    await super.executeInsertOperations();
    this.hooks.afterInserts(this.insertSubjects);
  }

  /** A tree's executors read each node's parent from the objects themselves. */
  protected override async executeUpdateOperations(): Promise<void> {
    const reveal = this.hooks.standIns.hide(
      this.updateSubjects.filter(({ metadata }) => metadata.treeType),
    );
    await super.executeUpdateOperations().finally(reveal);
  }

  /** The last kind of statement. */
  protected override async executeRecoverOperations(): Promise<void> {
    await super.executeRecoverOperations();
    await this.hooks.afterWrites(this);
    this.stops++;
  }

  private get hooks(): Hooks {
    return (this.options as { hooks: Hooks }).hooks;
  }
}
