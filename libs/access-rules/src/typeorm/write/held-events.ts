import type { QueryRunner } from 'typeorm';
import { viewOf } from '../internals/builder.js';

interface Outcome {
  readonly promises: Promise<unknown>[];
  count: number;
}

type Broadcast = (outcome: Outcome, ...details: unknown[]) => void;

const EVENTS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'];

/** Holds a save's "after" events back until it is verified, so that none tells of a denied write. */
export class HeldEvents {
  readonly broadcaster: QueryRunner['broadcaster'];
  private readonly held: ((outcome: Outcome) => void)[] = [];

  constructor({ broadcaster }: QueryRunner) {
    const real = broadcaster as unknown as Record<string, Broadcast>;
    const methods = EVENTS.map((event): [string, Broadcast] => {
      const name = `broadcastAfter${event}Event`;
      return [
        name,
        (_outcome, ...details) => this.held.push((outcome) => real[name]!(outcome, ...details)),
      ];
    });
    this.broadcaster = viewOf(broadcaster, Object.fromEntries(methods));
  }

  async release(): Promise<void> {
    const outcome: Outcome = { promises: [], count: 0 };
    for (const broadcast of this.held) broadcast(outcome);
    await Promise.all(outcome.promises);
  }
}
