import type { QueryResult } from 'typeorm';
import { viewOf } from '../../internals/builder.js';
import { isHeardBefore } from '../../internals/subscribers.js';
import type { ProtectedBuilder } from '../../read/rendering.js';
import type { PassedOver } from '../checks/change.js';
import type { ChangeSet } from '../checks/change-set.js';
import { withPresets } from './insert-presets.js';
import { runnerFor, sendingThrough } from './plain-builders.js';
import { planStatement, rehearse } from './plan-statement.js';
import { planReadBack } from './read-back.js';
import { Statement } from './statement.js';

/** A write builder, with TypeORM's own method that runs it. */
export interface BuilderWrite {
  readonly builder: ProtectedBuilder;
  readonly execute: (builder: ProtectedBuilder) => Promise<unknown>;
  readonly passesOver: PassedOver;
}

/** Runs builders as one write, which is all or nothing. Gives the last one's result. */
export async function runStatements(
  set: ChangeSet,
  writes: readonly BuilderWrite[],
): Promise<unknown> {
  const { connection, rules } = set;
  const undo: (() => void)[] = [];
  try {
    const prepared: (() => Promise<unknown>)[] = [];
    const maps = writes.map(({ builder }) => builder.expressionMap);
    const isAnnounced = maps.some(({ useTransaction }) => useTransaction);
    // A denial must also undo what subscribers wrote.
    const hasSubscribers = maps.some((map) => isHeardBefore(map, connection.runner));
    set.isOneStatement = writes.length === 1;
    const beginsEarly = isAnnounced || hasSubscribers || !set.isOneStatement;
    for (const [index, write] of writes.entries()) {
      const map = await connection.answer(() => withPresets(maps[index]!, rules, undo));
      const builder =
        map === maps[index] ? write.builder : viewOf(write.builder, { expressionMap: map });
      if (beginsEarly || rules.catalog.dialect.sharesConnection) {
        await connection.answer(() => rehearse(set, builder, write.passesOver, hasSubscribers));
      }
      prepared.push(await prepare(set, { ...write, builder }, index === writes.length - 1));
    }
    return await connection.atomically(async () => {
      if (beginsEarly) await connection.begin(isAnnounced);
      let result: unknown;
      for (const run of prepared) result = await run();
      undo.length = 0;
      return result;
    });
  } finally {
    for (const step of undo) step();
  }
}

async function prepare(
  set: ChangeSet,
  { builder, execute, passesOver }: BuilderWrite,
  isLast: boolean,
): Promise<() => Promise<unknown>> {
  const { connection } = set;
  const isHeard = isHeardBefore(builder.expressionMap, connection.runner);
  const send = async (view: ProtectedBuilder): Promise<QueryResult> => {
    if (isHeard) await connection.assertOpen();
    const statement = await connection.answer(() => Statement.of(view, connection));
    const run = await connection.answer(() => planStatement(set, statement, passesOver));
    const result = await run();
    // TypeORM goes on to change the caller's objects, which a denied write must leave alone.
    if (isLast) await set.verify();
    return result;
  };
  const readBack = await connection.answer(() => planReadBack(set, builder.expressionMap));
  const plain = runnerFor(connection);
  const runner = readBack ? runnerFor(connection, { manager: readBack(plain) }) : plain;
  return () => execute(sendingThrough(builder, runner, send));
}
