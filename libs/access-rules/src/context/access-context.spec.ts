import { AccessContext, AccessRuleError } from '../index.js';

const later = () => new Promise((resolve) => setImmediate(resolve));
const [ann, bob] = [{ id: 1 }, { id: 2 }];

describe('AccessContext', () => {
  const context = new AccessContext();
  const who = () => (context.isSystem ? 'system' : context.user);

  test('outside any run there is nobody, who is not the system', () => {
    expect([context.user, context.isSystem]).toEqual([undefined, false]);
  });

  test('the innermost run holds, and returns what its work returns', () => {
    expect(
      context.run(ann, () => [context.run(bob, who), context.runAsSystem(who), who()]),
    ).toEqual([bob, 'system', ann]);
    expect(context.run(ann, () => context.runAsSystem(() => context.user))).toBeUndefined();
    expect(context.runAsSystem(() => context.run(ann, who))).toBe(ann);
    expect(context.runAsSystem(() => context.run(undefined, who))).toBeUndefined();
  });

  test('interleaved runs keep their users', async () => {
    const slowly = () => later().then(who);
    const runs = [
      context.run(ann, slowly),
      context.runAsSystem(slowly),
      context.run(bob, slowly),
      slowly(),
    ];
    expect(await Promise.all(runs)).toEqual([ann, 'system', bob, undefined]);
  });

  test('a run ends also when its work throws', () => {
    expect(() => context.runAsSystem(() => JSON.parse('{'))).toThrow(/JSON/);
    expect(who()).toBeUndefined();
  });

  test('memoize computes once for each run and key, and outside one each time', () => {
    let count = 0;
    const next = (key = 'key') => context.memoize(key, () => ++count);
    expect(context.run(ann, () => [next(), next(), next('other')])).toEqual([1, 1, 2]);
    expect(context.run(ann, () => [next(), context.run(bob, next), next()])).toEqual([3, 4, 3]);
    expect([next(), next()]).toEqual([5, 6]);
  });

  test('getUser is asked at each use, and run overrides it', () => {
    let current: object | null = ann;
    const own = new AccessContext({ getUser: () => current });
    expect([own.user, own.run(bob, () => own.user), own.run(undefined, () => own.user)]).toEqual([
      ann,
      bob,
      undefined,
    ]);
    current = null;
    expect(own.user).toBeUndefined();
  });

  test('refuses a promise for a user, and work that has already started', () => {
    expect(() => context.run(Promise.resolve(ann), who)).toThrow(/user is a promise/);
    expect(() => new AccessContext({ getUser: async () => ann }).user).toThrow(/user is a promise/);
    expect(() => context.run(ann, later() as never)).toThrow(AccessRuleError);
    expect(() => context.runAsSystem(later() as never)).toThrow(/needs a function/);
  });
});
