import { AsyncLocalStorage } from 'node:async_hooks';
import { STAMP } from '../../sql/scanner/marks.js';

// Tells the watch on unprotected queries which statements are the library's own. With no watch in
// the process, none of this costs anything.
const vouched = new AsyncLocalStorage<true>();
let watches = 0;

export function countWatch(change: 1 | -1): void {
  watches += change;
}

/** Runs `work`, whose statements are protected or are a protected call's own bookkeeping. */
export function vouchFor<T>(work: () => T): T {
  return watches > 0 ? vouched.run(true, work) : work();
}

export function isVouchedFor(): boolean {
  return vouched.getStore() === true;
}

/** Marks protected SQL that the caller may wrap in a query of their own. */
export function stamped(sql: string): string {
  if (watches === 0) return sql;
  return sql.startsWith('(') ? `(${STAMP}${sql.slice(1)}` : `${STAMP}${sql}`;
}
