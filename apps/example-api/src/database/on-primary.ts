import type { DataSource, EntityManager } from 'typeorm';

/** For reads that must not lag. TypeORM sends others to the replica, if there is one. */
export async function onPrimary<T>(
  dataSource: DataSource,
  read: (manager: EntityManager) => Promise<T>,
): Promise<T> {
  const runner = dataSource.createQueryRunner('master');
  try {
    return await read(runner.manager);
  } finally {
    await runner.release();
  }
}
