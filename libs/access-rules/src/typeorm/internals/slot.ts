/**
 * Like a WeakMap, for keys that live as long as one request. In a WeakMap a value that refers to
 * its key keeps both, and all that they hold, until a full collection.
 */
export class Slot<K extends object, V> {
  private readonly key = Symbol();

  get(holder: K): V | undefined {
    return (holder as Record<symbol, V>)[this.key];
  }

  set(holder: K, value: V): void {
    (holder as Record<symbol, V>)[this.key] = value;
  }
}
