/** Equal for equal rows of values, also where one has a number and the other its text. */
export function identityOf(values: readonly unknown[]): string {
  return JSON.stringify(values.map((value) => (typeof value === 'object' ? value : String(value))));
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  const count = Math.ceil(items.length / size);
  return Array.from({ length: count }, (_, index) => items.slice(index * size, (index + 1) * size));
}
