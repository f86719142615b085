import type { QueryRunner, SaveOptions } from 'typeorm';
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
  }

  private get hooks(): Hooks {
    return (this.options as { hooks: Hooks }).hooks;
  }
}
