import { randomBytes } from 'node:crypto';

// `getQuery()` hands out SQL that may come back inside another query. These comments let the
// scanner know its own work again. They hold a secret, so no other text can pose as them.
export const NONCE = randomBytes(6).toString('hex');

/** Around a rule's condition, whose lookups no other rule may filter. */
export const CONDITION_START = `/*acl-${NONCE}*/`;
export const CONDITION_END = `/*end-${NONCE}*/`;

/** At the head of a protected statement, for the watch on unprotected ones. */
export const STAMP = `/*protected-${NONCE}*/`;
