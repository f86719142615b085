import type { Catalog } from '../../conditions/sql/catalog.js';

/** What probes found out about one statement under one user's condition. It decides no row. */
export interface Hint {
  /** How many of the user's rows the measure is for. */
  readonly rows: number;
  /** How many rows of the table, in the page's order, held those. `Infinity` is too many. */
  readonly scanned: number;
  /** How many keys the condition permits. With `isLarger`, there are at least so many. */
  readonly size: number;
  readonly isLarger: boolean;
  /** Milliseconds that the statement took in the usual form. */
  readonly usualTime: number;
  readonly probedAt: number;
  /** From so many rows on, the hint is known not to serve. */
  failsAt: number;
  /** How often in a row the hinted form was slower than the usual one. */
  losses: number;
}

const MAX_HINTS = 5_000;
const PROBES_PER_SECOND = 50;

/** After so many milliseconds a hint is probed again, and after so many it is forgotten. */
const FRESH = 60_000;
const KEPT = 3_600_000;

const stores = new WeakMap<Catalog, Hints>();

/** A data source's hints. Their number, their age and the rate of probes are bounded. */
export class Hints {
  private readonly byKey = new Map<string, Hint>();
  private second = 0;
  private probes = 0;

  static of(catalog: Catalog): Hints {
    let hints = stores.get(catalog);
    if (!hints) stores.set(catalog, (hints = new Hints()));
    return hints;
  }

  get size(): number {
    return this.byKey.size;
  }

  get(key: string): Hint | undefined {
    const hint = this.byKey.get(key);
    if (!hint || Date.now() - hint.probedAt < KEPT) return hint;
    this.byKey.delete(key);
    return undefined;
  }

  /** The one that was probed longest ago makes room. */
  set(key: string, hint: Hint): void {
    this.byKey.delete(key);
    if (this.byKey.size >= MAX_HINTS) this.byKey.delete(this.byKey.keys().next().value!);
    this.byKey.set(key, hint);
  }

  /** Counts a probe, unless this second has had its share. */
  mayProbe(): boolean {
    const second = Math.floor(Date.now() / 1000);
    if (second !== this.second) [this.second, this.probes] = [second, 0];
    return ++this.probes <= PROBES_PER_SECOND;
  }
}

export function isFresh({ probedAt }: Hint): boolean {
  return Date.now() - probedAt < FRESH;
}
