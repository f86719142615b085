import type { DataSource, QueryRunner } from 'typeorm';

/**
 * A query runner that takes a connection from the pool when it first needs one, and can give it
 * back and go on. TypeORM's own keeps its connection until it is released for good.
 */
export class Lease {
  readonly runner: QueryRunner;
  /** How often the connection was asked for: once for each statement. */
  uses = 0;
  private holder?: QueryRunner;

  constructor(dataSource: DataSource) {
    this.runner = dataSource.createQueryRunner();
    this.runner.connect = () => {
      this.uses++;
      return (this.holder ??= dataSource.driver.createQueryRunner('master')).connect();
    };
  }

  /** Unless a subscriber has left a transaction of its own open on it. */
  async giveBack(): Promise<void> {
    if (!this.runner.isTransactionActive) await this.release();
  }

  async release(): Promise<void> {
    const { holder } = this;
    this.holder = undefined;
    await holder?.release();
  }
}
