import type { Form } from '../../conditions/sql/route.js';
import { type Hint, isFresh } from './hints.js';

/** With `guard`, only the first so many rows of the table get the form, and the rest are sifted. */
export interface Choice {
  readonly form: Form;
  readonly guard?: number;
}

const USUAL: Choice = { form: 'usual' };

/** No page is read in order if that takes more rows than this. It also bounds every probe. */
export const MAX_SCANNED = 30_000;

/** Collecting one key, and fetching its rows, costs about as much as sifting so many rows. */
const SIFTED_PER_KEY = 60;
/** Sifting so many rows is cheap whatever the other forms cost. */
const FEW_SIFTED = 3_000;
/** Fewer rows than this say nothing about those that follow. */
const SAMPLE = 10;

/**
 * The cheapest form for reading the user's first `wanted` rows. A look-up for one row costs about
 * as much as collecting one key, so `each` wins while it reads fewer rows than there are keys.
 * `isSure`: the database cannot but read the rows in order.
 */
export function formFor(
  hint: Hint | undefined,
  wanted: number,
  isSure: boolean,
  canDrive: boolean,
): Choice {
  if (!hint || wanted >= hint.failsAt) return USUAL;
  const { rows, size, isLarger } = hint;
  const isMeasured = wanted <= rows;
  const scanned = wanted === rows ? hint.scanned : (hint.scanned * wanted) / rows;
  if (scanned <= MAX_SCANNED && (isMeasured || rows >= SAMPLE)) {
    if (scanned <= size) {
      // Were the hint wrong, every row of the table would do its look-up.
      const isSafe = isSure && isMeasured && hint.scanned <= size && isFresh(hint);
      return {
        form: 'each',
        guard: isSafe ? undefined : 2 ** Math.ceil(Math.log2(2 * scanned + 100)),
      };
    }
    if (!isLarger && scanned <= SIFTED_PER_KEY * size + (isMeasured ? FEW_SIFTED : 0))
      return { form: 'sift' };
  }
  return canDrive && !isLarger && size > 0 ? { form: 'drive' } : USUAL;
}
