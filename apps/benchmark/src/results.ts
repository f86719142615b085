import type { DatabaseKind } from './database.js';
import { median, type Ratio, ratio, type Samples } from './measure.js';

/** Besides `library` and `rowSecurity`, every contender in `samples` is written by hand. */
export interface QueryResult {
  readonly title: string;
  readonly isDeep: boolean;
  readonly database: DatabaseKind;
  readonly size: number;
  readonly samples: Samples;
  /** Statements that the library sent beyond those of the hand-written query. */
  readonly extraStatements: number;
  /** Bytes that the process allocated for one protected query. */
  readonly allocated: number;
}

/** Two ways of building SQL. */
export interface BuildResult {
  readonly title: string;
  readonly times: readonly number[];
  readonly baseline: readonly number[];
}

export class Results {
  readonly queries: QueryResult[] = [];
  readonly building: BuildResult[] = [];
  readonly scaling: BuildResult[] = [];
  readonly heap: { readonly builds: number; readonly bytes: number }[] = [];
  readonly versions = new Map<DatabaseKind, string>();
}

export function bestByHand(samples: Samples): number[] {
  return Object.entries(samples)
    .filter(([name]) => name !== 'library' && name !== 'rowSecurity')
    .map(([, times]) => times)
    .sort((a, b) => median(a) - median(b))[0]!;
}

export function againstHand(samples: Samples, contender: string): Ratio | undefined {
  return samples[contender] && ratio(samples[contender], bestByHand(samples));
}
