import type { DatabaseKind } from './database.js';
import { type Ratio, ratio, type Samples } from './measure.js';

export interface QueryResult {
  readonly kind: string;
  readonly variant: string | undefined;
  readonly database: DatabaseKind;
  /** Of `library`, `baseline` and perhaps `rowSecurity`. */
  readonly samples: Samples;
  /** The name of the fastest hand-written form, which is the baseline. */
  readonly form: string;
  /** The baseline is the library, made to descend the tree. */
  readonly isAgainstItself: boolean;
  /** Statements that the library sent beyond those of the baseline. */
  readonly extraStatements: number;
  /** The ratio in a young process. */
  readonly cold?: number;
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
  readonly heap: { readonly users: number; readonly bytes: number }[] = [];
  readonly versions = new Map<DatabaseKind, string>();
  /** The tables on writes, in Markdown. */
  writes = '';
}

export function ratioOf({ samples }: QueryResult, contender = 'library'): Ratio | undefined {
  return samples[contender] && ratio(samples[contender], samples.baseline!);
}

/** For each kind of query, the results of one database in which a contender does worst. */
export function worstOf(
  results: readonly QueryResult[],
  database: DatabaseKind,
  contender = 'library',
): Map<string, QueryResult> {
  const medianOf = (result: QueryResult | undefined) =>
    (result && ratioOf(result, contender)?.median) ?? 0;
  const worst = new Map<string, QueryResult>();
  for (const result of results) {
    if (result.database === database && medianOf(result) > medianOf(worst.get(result.kind)))
      worst.set(result.kind, result);
  }
  return worst;
}
