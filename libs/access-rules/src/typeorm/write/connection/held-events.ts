import type { QueryRunner } from 'typeorm';
import { viewOf } from '../../internals/builder.js';

interface Outcome {
  readonly promises: Promise<unknown>[];
  count: number;
}

type Broadcast = (outcome: Outcome, ...details: unknown[]) => void;

const METHODS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'].map(
  (event) => `broadcastAfter${event}Event`,
);

/** Holds a write's "after" events back until it is verified, so that none tells of a denied one. */
export class HeldEvents {
  readonly broadcaster: QueryRunner['broadcaster'];
  private readonly held: ((outcome: Outcome) => void)[] = [];

  constructor({ broadcaster }: QueryRunner) {
    const real = broadcaster as unknown as Record<string, Broadcast>;
    const methods: Record<string, Broadcast> = {};
    for (const name of METHODS) {
      methods[name] = (_outcome, ...details) =>
        void this.held.push((outcome) => real[name]!(outcome, ...details));
    }
    this.broadcaster = viewOf(broadcaster, methods);
  }

  async release(): Promise<void> {
    const outcome: Outcome = { promises: [], count: 0 };
    for (const broadcast of this.held.splice(0)) broadcast(outcome);
    await Promise.all(outcome.promises);
  }
}
