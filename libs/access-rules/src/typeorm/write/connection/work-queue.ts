import { AsyncLocalStorage } from 'node:async_hooks';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { Slot } from '../../internals/slot.js';

const MAX_WAIT_SECONDS = 30;

/** A queue for one connection. Whoever holds a turn has a queue of their own for nested work. */
class Queue {
  isOpen = true;
  waiting = 0;
  /** Grows for as long as the work in this queue gets on. */
  progress = 0;
  last: Promise<void> = Promise.resolve();

  constructor(
    readonly connection: object,
    readonly outer?: Queue,
  ) {}
}

const held = new AsyncLocalStorage<Queue>();
const roots = new Slot<object, Queue>();

function heldQueue(connection: object): Queue | undefined {
  let queue = held.getStore();
  while (queue && (queue.connection !== connection || !queue.isOpen)) queue = queue.outer;
  return queue;
}

function queueFor(connection: object): Queue {
  let queue = heldQueue(connection) ?? roots.get(connection);
  if (!queue) roots.set(connection, (queue = new Queue(connection)));
  return queue;
}

export function holdsTurn(connection: object): boolean {
  return heldQueue(connection) !== undefined;
}

/** Whether work started here would have to wait. */
export function isBusy(connection: object): boolean {
  return queueFor(connection).waiting > 0;
}

/** Runs `work` when all that came before it on the connection is done; at once if nothing did. */
export async function inTurn<T>(connection: object, work: () => Promise<T>): Promise<T> {
  const queue = queueFor(connection);
  const before = queue.last;
  let release!: () => void;
  const done = new Promise<void>((resolve) => (release = resolve));
  queue.last = before.then(() => done);
  const own = new Queue(connection, held.getStore());
  try {
    // Nested work waits for its own kin, which the holder of the turn has started.
    const isAmongStrangers = shared.has(connection) && queue === roots.get(connection);
    if (queue.waiting++ > 0) await (isAmongStrangers ? patiently(connection, before) : before);
    return await held.run(own, work);
  } finally {
    // Nested work that nobody waited for still belongs to this turn.
    while (own.waiting > 0) await own.last;
    own.isOpen = false;
    queue.waiting--;
    release();
  }
}

const shared = new WeakSet<object>();

/** Marks a connection on which unrelated requests wait for each other, so never without end. */
export function markShared(connection: object): void {
  shared.add(connection);
}

/** Notes that whoever has the connection is getting on, so that those who wait need not give up. */
export function noteProgress(connection: object): void {
  const root = roots.get(connection);
  if (root) root.progress++;
}

/** Waits for `event`, unless the connection stands still for too long. */
export async function patiently(connection: object, event: Promise<unknown>): Promise<void> {
  const progress = (): number | undefined => roots.get(connection)?.progress;
  let timer: NodeJS.Timeout | undefined;
  const standstill = new Promise((_resolve, reject) => {
    const message =
      `Waited ${MAX_WAIT_SECONDS} seconds for SQLite's one connection, which a transaction holds. ` +
      "Inside a transaction, write through that transaction's manager.";
    const watch = (seen = progress()): void => {
      const check = (): void =>
        progress() === seen ? reject(new AccessRuleError(message)) : watch();
      timer = setTimeout(check, MAX_WAIT_SECONDS * 1000);
    };
    watch();
  });
  await Promise.race([event, standstill]).finally(() => clearTimeout(timer));
}
