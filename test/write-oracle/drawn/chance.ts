import { createHash } from 'node:crypto';

/** An endless run of choices, the same for the same seed. */
export class Chance {
  private state: number;

  constructor(seed: string | number) {
    this.state = createHash('sha256').update(String(seed)).digest().readUInt32LE() || 1;
  }

  below(limit: number): number {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return Math.floor(((this.state >>> 0) / 2 ** 32) * limit);
  }

  oneIn(odds: number): boolean {
    return this.below(odds) === 0;
  }

  pick<const T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  /** Each item with odds of one in `odds`. */
  some<T>(items: readonly T[], odds: number): T[] {
    return items.filter(() => this.oneIn(odds));
  }

  times<T>(least: number, most: number, draw: () => T): T[] {
    return Array.from({ length: least + this.below(most - least + 1) }, draw);
  }

  either<T>(...choices: (false | undefined | (() => T))[]): T {
    return this.pick(choices.filter((choice) => !!choice))();
  }
}
