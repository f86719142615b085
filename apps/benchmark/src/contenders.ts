import type { DataSource } from 'typeorm';
import { type App, NameRule, startApp } from './app.js';
import type { Operation } from './measure.js';
import type { Scenario } from './scenarios/scenario.js';

/** Makes the operations of scenarios on one database. It starts each app when one first needs it. */
export class Contenders {
  private app?: App;
  private withFields?: App;
  private protectedSource?: DataSource;

  constructor(
    private readonly dataSource: DataSource,
    private readonly open: () => Promise<DataSource>,
  ) {}

  async library(scenario: Scenario, options?: Scenario['against']): Promise<Operation> {
    const { user, plain, run, protection } = scenario;
    const { dataSource } = this;
    const { protect, acl, context } =
      protection === 'fields'
        ? (this.withFields ??= await startApp(dataSource, [NameRule]))
        : (this.app ??= await startApp(dataSource));
    if (protection !== 'data source') {
      return (step) => protect(user(step), plain(dataSource.manager, step), run, options);
    }
    const { manager } = (this.protectedSource ??= acl.protect(await this.open()));
    return (step) => context.run(user(step), () => run(plain(manager, step)));
  }

  /** What the library is compared with, by the name of each form. */
  async baselines(scenario: Scenario): Promise<Record<string, Operation>> {
    const { user, run, byHand, against } = scenario;
    if (against) return { descending: await this.library(scenario, against) };
    const { manager } = this.dataSource;
    return Object.fromEntries(
      Object.entries(byHand).map(([name, filter]) => [
        name,
        (step) => run(filter(manager, user(step), step)),
      ]),
    );
  }
}
