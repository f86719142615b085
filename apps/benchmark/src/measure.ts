/** One operation. `step` picks the user and the row, and is the same for all who take a turn. */
export type Operation = (step: number) => unknown;

/** Milliseconds for one operation: for each contender, one figure a round. */
export type Samples = Record<string, number[]>;

export interface Ratio {
  readonly median: number;
  /** The quartiles. */
  readonly low: number;
  readonly high: number;
}

/** Long enough for a round to hold its share of garbage collection. */
const TURN_MS = 10;
const MIN_ROUNDS = 5;

/** Above this, noise is a small part of one operation, and a few rounds are enough. */
const LONG_MS = 100;

/** Below this, the time spent in JavaScript shows in a ratio. */
const SHORT_MS = 2.5;
const WARM_UP_ROUNDS_PER_SECOND = 750;

/** Lets the contenders take short turns, in changing order, so that noise hits all alike. */
export async function race(
  contenders: Record<string, Operation>,
  seconds: number,
  warmUpRounds = seconds * WARM_UP_ROUNDS_PER_SECOND,
): Promise<Samples> {
  const entries = Object.entries(contenders);
  const warmUp = await rounds(entries, 1, seconds / 4, 1);
  const fastest = Math.min(...Object.values(warmUp).map(median));
  const slowest = Math.max(...Object.values(warmUp).map(median));
  // V8 needs thousands of calls to optimize either side, as it has in a running server.
  if (fastest < SHORT_MS && slowest < 2 * SHORT_MS) await rounds(entries, 1, 0, warmUpRounds);
  const batch = Math.ceil(TURN_MS / Math.max(fastest, slowest / 5));
  return rounds(entries, batch, seconds, slowest > LONG_MS ? 3 : MIN_ROUNDS);
}

/** The total time of each contender's first `count` operations, or of those that fit in `seconds`. */
export async function firstTurns(
  contenders: Record<string, Operation>,
  count: number,
  seconds: number,
): Promise<Record<string, number>> {
  const entries = Object.entries(contenders);
  const totals = Object.fromEntries(entries.map(([name]) => [name, 0]));
  const end = performance.now() + seconds * 1000;
  for (let step = 0; step < count && performance.now() < end; step++) {
    for (const [name, operation] of step % 2 ? entries.toReversed() : entries) {
      const start = performance.now();
      await operation(step);
      totals[name]! += performance.now() - start;
    }
  }
  return totals;
}

/** The name of the fastest of several ways to do the same. */
export async function fastestOf(
  forms: Record<string, Operation>,
  seconds: number,
): Promise<string> {
  const entries = Object.entries(forms);
  if (entries.length === 1) return entries[0]![0];
  const samples = await rounds(entries, 1, seconds, 1);
  return Object.keys(samples).sort((a, b) => median(samples[a]!) - median(samples[b]!))[0]!;
}

async function rounds(
  entries: [string, Operation][],
  batch: number,
  seconds: number,
  atLeast: number,
): Promise<Samples> {
  const samples: Samples = Object.fromEntries(entries.map(([name]) => [name, []]));
  const end = performance.now() + seconds * 1000;
  for (let round = 0; round < atLeast || performance.now() < end; round++) {
    const shift = round % entries.length;
    // Mirrored every other cycle, so that each contender follows each other equally often.
    const cycle = Math.floor(round / entries.length) % 2 ? entries.toReversed() : entries;
    const order = [...cycle.slice(shift), ...cycle.slice(0, shift)];
    // Who comes later finds the rows in the caches, so a round goes there and back.
    for (const [half, turns] of [order, order.toReversed()].entries()) {
      const first = (2 * round + half) * batch;
      for (const [name, operation] of turns) {
        // Untimed: it wakes the contender's connection after the others' turns.
        if (batch > 1) await operation(first + batch);
        const start = performance.now();
        for (let step = first; step < first + batch; step++) {
          const running = operation(step);
          if (running instanceof Promise) await running;
        }
        const times = samples[name]!;
        times[round] = (times[round] ?? 0) + (performance.now() - start) / (2 * batch);
      }
    }
  }
  return samples;
}

/** Of the ratios within each round. */
export function ratio(times: readonly number[], baseline: readonly number[]): Ratio {
  const ratios = times.map((time, round) => time / baseline[round]!);
  return { median: median(ratios), low: quantile(ratios, 0.25), high: quantile(ratios, 0.75) };
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.round((values.length - 1) * share)]!;
}

/** Bytes in use on the heap once garbage is collected. */
export function liveHeap(): number {
  if (!globalThis.gc) throw new Error('Start Node with --expose-gc, as `npm run bench` does.');
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}
