import type { DriverError, Violation } from '../../../sql/dialects/write/write-dialect.js';
import type { Connection } from '../connection/connection.js';

export function driverErrorOf(error: unknown): DriverError {
  return (error as { driverError?: DriverError } | undefined)?.driverError ?? {};
}

/**
 * Runs a write. If it breaks a constraint, `judge` may throw a denial in place of the database's
 * error, which would tell what exists and what does not.
 */
export async function denyingFirst<T>(
  connection: Connection,
  write: () => Promise<T>,
  judge: (violation: Violation) => Promise<void>,
): Promise<T> {
  try {
    return await write();
  } catch (error) {
    return denyOrThrow(connection, error, judge);
  }
}

/** The same for a write that has failed already. */
export async function denyOrThrow(
  connection: Connection,
  error: unknown,
  judge: (violation: Violation) => Promise<void>,
): Promise<never> {
  const violation = connection.catalog.dialect.violationOf(driverErrorOf(error));
  if (!violation) throw error;
  await connection.recover();
  await judge(violation);
  throw error;
}
