/** Equal for equal rows of values, also where one has a number and the other its text. */
export function identityOf(values: readonly unknown[]): string {
  const isNumber = values.length === 1 && typeof values[0] === 'number';
  return isNumber ? `["${values[0] as number}"]` : JSON.stringify(values.map(comparable));
}

function comparable(value: unknown): unknown {
  if (ArrayBuffer.isView(value)) return [Buffer.from(value as Uint8Array).toString('hex')];
  return typeof value === 'object' ? value : String(value as string);
}

/** The items by key, each group and its items in the order in which they came. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  const count = Math.ceil(items.length / size);
  return Array.from({ length: count }, (_, index) => items.slice(index * size, (index + 1) * size));
}

/** A list as it is, and anything else as a list of one. `[value].flat()` is many times slower. */
export function listOf<T>(value: T | readonly T[]): readonly T[] {
  return Array.isArray(value) ? (value as readonly T[]) : [value as T];
}
