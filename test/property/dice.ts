/** Turns a list of drawn numbers into choices. Zero picks the simplest, so shrinking simplifies. */
export class Dice {
  private position = 0;

  constructor(private readonly numbers: readonly number[]) {}

  below(limit: number): number {
    return (this.numbers[this.position++] ?? 0) % limit;
  }

  oneIn(odds: number): boolean {
    return this.below(odds) === odds - 1;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  either<T>(...choices: (() => T)[]): T {
    return this.pick(choices)();
  }
}
