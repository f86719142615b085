/**
 * Wraps a member of one object, and also whatever is assigned to it later. typeorm-transactional
 * replaces methods of a data source without calling those that it found there.
 */
export function wrapMember<T extends object, K extends keyof T>(
  holder: T,
  name: K,
  wrap: (member: T[K]) => T[K],
): void {
  let current = wrap(holder[name]);
  Object.defineProperty(holder, name, {
    configurable: true,
    enumerable: true,
    get: () => current,
    set: (member: T[K]) => (current = wrap(member)),
  });
}

export type AnyMethod = (this: unknown, ...args: unknown[]) => unknown;

/** Puts `around` in the place of a method of one object, if it has that method. */
export function wrapMethod(
  holder: object,
  name: string,
  around: (proceed: () => unknown, args: unknown[]) => unknown,
): void {
  const methods = holder as Record<string, AnyMethod | undefined>;
  if (!methods[name]) return;
  wrapMember(
    methods,
    name,
    (method) =>
      function (...args) {
        return around(() => method!.apply(this, args), args);
      },
  );
}

/** The method of an object's class, which one of the object's own hides. */
export function inherited(holder: object, name: string): AnyMethod {
  return (Object.getPrototypeOf(holder) as Record<string, AnyMethod>)[name]!;
}
