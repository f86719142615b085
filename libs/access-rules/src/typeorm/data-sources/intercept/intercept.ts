import type { DataSource, EntityManager, QueryRunner } from 'typeorm';
import { intercepted } from '../../builders/intercepted.js';
import type { OpenBuilder } from '../../internals/builder.js';
import { dialectOf } from '../../internals/dialect-of.js';
import { type Interceptor, interceptorOf, setInterceptor } from '../../read/interceptor.js';
import { interceptLazyRelations } from './lazy-relations.js';
import { interceptManager } from './managers.js';
import { catchingEarlierRunners, interceptRunner } from './runners.js';
import { wrapMethod } from './wrap-member.js';

/**
 * Has `interceptor` consulted about each builder, save and statement of a data source, in place of
 * any earlier one. Only this data source's own objects change.
 */
export function intercept(dataSource: DataSource, interceptor: Interceptor): void {
  const { sharesConnection } = dialectOf(dataSource);
  const isHooked = !!interceptorOf(dataSource);
  setInterceptor(dataSource, interceptor);
  if (isHooked) return;

  const { driver } = dataSource;
  wrapMethod(driver, 'createQueryRunner', (create) => interceptRunner(create() as QueryRunner));
  wrapMethod(dataSource, 'createEntityManager', (create) =>
    interceptManager(create() as EntityManager),
  );
  wrapMethod(dataSource, 'createQueryBuilder', (create) => {
    const builder = create() as OpenBuilder;
    if (builder.queryRunner) interceptRunner(builder.queryRunner);
    return intercepted(builder);
  });
  wrapMethod(dataSource, 'query', (send, [, , runner]) => {
    if (runner) interceptRunner(runner as QueryRunner);
    return send();
  });
  interceptManager(dataSource.manager);
  interceptLazyRelations(dataSource);

  if (!dataSource.isInitialized) return;
  if (sharesConnection) return void driver.createQueryRunner('master');
  const { connectedQueryRunners = [] } = driver as { connectedQueryRunners?: QueryRunner[] };
  connectedQueryRunners.forEach(interceptRunner);
  dataSource.subscribers.push(catchingEarlierRunners(dataSource));
}
