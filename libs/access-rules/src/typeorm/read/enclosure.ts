export function whileEnclosedBy<T>(_builder: object, work: () => T): T {
  return work();
}
