import { AsyncLocalStorage } from 'node:async_hooks';

const vouched = new AsyncLocalStorage<true>();

export function vouchFor<T>(work: () => T): T {
  return vouched.run(true, work);
}

export function isVouchedFor(): boolean {
  return vouched.getStore() === true;
}
