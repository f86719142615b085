import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import type { DataSource, EntitySubscriberInterface, QueryRunner } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { andThen, isThenable } from '../../../rule/maybe-promise.js';
import { dataSourceOf } from '../../internals/builder.js';
import { CHECKED, originalOf } from '../../internals/unfiltered.js';
import { interceptorOf, type RawStatement } from '../../read/interceptor.js';
import { interceptManager, refusing } from './managers.js';
import { inherited } from './wrap-member.js';

type Send = (this: QueryRunner, sql: string, values: unknown, ...rest: unknown[]) => unknown;

const INTERCEPTED = Symbol.for('nestjs-access-rules:intercepted-runner');

/** Their SQL need not name the tables that it empties. */
const WHOLESALE = ['clearDatabase', 'dropDatabase', 'dropSchema'];

/** Lets the data source's interceptor see each statement of one runner before the driver does. */
export function interceptRunner(given: QueryRunner): QueryRunner {
  const runner = originalOf(given);
  if (INTERCEPTED in runner) return given;
  const stream = inspecting(runner.stream as Send);
  Object.assign(runner, {
    [INTERCEPTED]: true,
    query: inspecting(runner.query as Send),
    // A stream's events come from the socket, in the context of whoever opened the connection.
    async stream(...args: Parameters<Send>) {
      const caller = new AsyncResource('QueryStream');
      const rows = (await stream.apply(runner, args)) as EventEmitter;
      return Object.assign(rows, { emit: caller.bind(rows.emit.bind(rows)) });
    },
    executeQueries: allOrNone,
    ...WHOLESALE_REFUSALS,
  });
  if (runner.manager) interceptManager(runner.manager);
  return given;
}

const WHOLESALE_REFUSALS = Object.fromEntries(WHOLESALE.map((name) => [name, refusing(name)]));

/** A change of schema is several statements. One that is refused halfway would leave a mess. */
async function allOrNone(this: QueryRunner, up: unknown, down: unknown): Promise<unknown> {
  const interceptor = interceptorOf(dataSourceOf(this))!;
  const statements = [up].flat() as { query: string; parameters?: unknown }[];
  for (const { query, parameters } of interceptor.protects ? statements : []) {
    await interceptor.inspect([query, parameters], this);
  }
  return inherited(this, 'executeQueries').call(this, up, down);
}

function inspecting(send: Send): Send {
  return function (sql, values, ...rest) {
    if (rest.at(-1) === CHECKED) return send.call(this, sql, values, ...rest);
    try {
      const inspected = interceptorOf(dataSourceOf(this))!.inspect([sql, values], this);
      return andThen(inspected, ([text, bound, onRows]) => {
        const sending = send.call(this, text, bound, ...rest);
        if (!onRows) return sending;
        return (sending as Promise<unknown>).then(async (result) => {
          if (Array.isArray(result)) await onRows(result, this);
          return result;
        });
      });
    } catch (error) {
      return Promise.reject(error as Error);
    }
  };
}

/** Runners that were caught in the middle of a statement. Others may have been on their way too. */
const caughtLate = new WeakSet<QueryRunner>();
/** The one of them whose statement has been through the interceptor. */
const inspectedOn = new AsyncLocalStorage<QueryRunner>();

function interceptLate(runner: QueryRunner): void {
  const send = runner.query as Send;
  const query: Send = function (...args) {
    return inspectedOn.run(runner, () => send.apply(this, args));
  };
  caughtLate.add(runner);
  interceptRunner(Object.assign(runner, { query }));
}

/** A runner that was made before the interception cannot be found, until it sends a statement. */
export function catchingEarlierRunners(dataSource: DataSource): EntitySubscriberInterface {
  return {
    beforeQuery({ queryRunner, query, parameters }) {
      if (!(INTERCEPTED in queryRunner)) interceptLate(queryRunner);
      else if (!caughtLate.has(queryRunner) || inspectedOn.getStore() === queryRunner) return;
      const statement: RawStatement = [query, parameters];
      const inspected = interceptorOf(dataSource)!.inspect(statement, queryRunner);
      if (inspected === statement) return;
      // Early releases of TypeORM 0.3 send the statement without waiting for a subscriber.
      if (isThenable(inspected)) inspected.catch(() => undefined);
      throw new AccessRuleError(
        'This query runner was made before its data source was protected, too early for the ' +
          'statement to be filtered. Protect the data source first.',
      );
    },
  };
}
