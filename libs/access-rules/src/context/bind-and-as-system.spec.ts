import {
  Controller,
  Get,
  Injectable,
  Param,
  Scope,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { lastValueFrom, map, mergeMap, range, Subject, take, toArray } from 'rxjs';
import request from 'supertest';
import { AccessContext, AccessRuleModule, AsSystem } from '../index.js';

const context = new AccessContext();
const who = (of = context) => (of.isSystem ? 'system' : (of.user as any)?.id);
const later = () => new Promise((resolve) => setImmediate(resolve));

describe('bind', () => {
  test('a function runs as the user who bound it, with its this and arguments', async () => {
    const bound = context.run({ id: 1 }, () =>
      context.bind(async function (this: any, n: number) {
        await later();
        return [who(), this.name, n];
      }),
    );
    expect(await context.run({ id: 2 }, () => bound.call({ name: 'x' }, 7))).toEqual([1, 'x', 7]);
    expect(await context.runAsSystem(() => bound.call({}, 7))).toEqual([1, undefined, 7]);
  });

  test('nobody stays nobody, and the system the system', () => {
    const bound = [context.bind(() => who()), context.runAsSystem(() => context.bind(() => who()))];
    expect(context.run({ id: 2 }, () => bound.map((call) => call()))).toEqual([
      undefined,
      'system',
    ]);
  });

  test('no call shares what was memoized with its caller or with an earlier call', () => {
    let count = 0;
    const next = () => context.memoize('key', () => ++count);
    const bound = context.run({ id: 1 }, () => context.bind(next));
    expect(context.run({ id: 2 }, () => [next(), bound(), bound(), next()])).toEqual([1, 2, 3, 1]);
  });

  const ask = mergeMap(async () => later().then(() => who()));
  test.each([
    ['before', (source: any) => context.bind(source).pipe(ask)],
    ['after', (source: any) => context.bind(source.pipe(map(String), ask))],
  ])(
    'a shared subject that is bound %s its operators emits as each subscriber',
    async (_, build) => {
      const subject = new Subject<number>();
      const seen = [1, 2].map((id) =>
        lastValueFrom(context.run({ id }, () => build(subject)).pipe(toArray())),
      );
      context.run({ id: 3 }, () => subject.next(0));
      context.runAsSystem(() => subject.next(0));
      subject.complete();
      expect(await Promise.all(seen)).toEqual([
        [1, 1],
        [2, 2],
      ]);
    },
  );

  test('errors are bound too, and unsubscribing reaches the source', async () => {
    const subject = new Subject<number>();
    const bound = context.run({ id: 1 }, () => context.bind(subject));
    bound.subscribe().unsubscribe();
    expect(subject.observed).toBe(false);
    const failed = new Promise((resolve) => bound.subscribe({ error: () => resolve(who()) }));
    context.run({ id: 2 }, () => subject.error(new Error()));
    expect(await failed).toBe(1);
    expect(await lastValueFrom(context.bind(range(1, Infinity)).pipe(take(3)))).toBe(3);
  });

  test('anything else is refused', () => {
    expect(() => context.bind(Promise.resolve() as any)).toThrow(/function or an Observable/);
  });
});

describe('@AsSystem()', () => {
  class Base {
    inherited() {
      return who();
    }
  }
  @AsSystem()
  class Whole extends Base {
    async own() {
      await later();
      return [who(), context.run({ id: 5 }, () => who()), who()];
    }
  }
  class Partly extends Base {
    @AsSystem() marked(work: () => unknown) {
      return work();
    }
  }

  test('covers the marked methods and what they start, and no more', async () => {
    await context.run({ id: 1 }, async () => {
      expect(await new Whole().own()).toEqual(['system', 5, 'system']);
      expect([new Whole().inherited(), new Partly().inherited()]).toEqual(['system', 1]);
      const bound = context.bind(() => who());
      expect([new Partly().marked(who), new Partly().marked(bound), who()]).toEqual([
        'system',
        1,
        1,
      ]);
    });
  });

  test('on a middleware, its helper or an interceptor it stops short of the handler', async () => {
    const seen: unknown[] = [];
    @Injectable()
    class Login {
      constructor(private readonly access: AccessContext) {}
      @AsSystem() async use(_request: unknown, _response: unknown, next: () => void) {
        await later();
        seen.push(who(this.access));
        next();
      }
      @AsSystem() async intercept(_context: unknown, next: any) {
        await later();
        seen.push(who(this.access));
        return next.handle();
      }
    }
    @Controller()
    @UseInterceptors(Login)
    class Routes {
      constructor(private readonly access: AccessContext) {}
      @Get() get() {
        seen.push(who(this.access));
      }
    }
    const module = await Test.createTestingModule({
      imports: [AccessRuleModule.forRoot({ getUser: () => ({ id: 1 }) })],
      controllers: [Routes],
    }).compile();
    const access = module.get(AccessContext);
    const login = new Login(access);
    const app = module.createNestApplication();
    app.use(login.use.bind(login));
    app.use((_request: unknown, _response: unknown, next: () => void) => {
      seen.push(who(access));
      new Partly().marked(next);
    });
    await app.init();
    await request(app.getHttpServer()).get('/').expect(200);
    await app.close();
    expect(seen).toEqual(['system', 1, 'system', 1]);
  });

  test('a property is refused', () => {
    expect(() => (AsSystem() as any)(Partly.prototype, 'name')).toThrow(/name is not/);
  });

  test('a controller keeps its routes and guards, in either order and when request-scoped', async () => {
    @Injectable()
    class Deny {
      canActivate = () => false;
    }
    @Controller({ scope: Scope.REQUEST })
    class Routes {
      constructor(private readonly access: AccessContext) {}
      @AsSystem() @Get('above/:n') above(@Param('n') n: string) {
        return [who(this.access), n];
      }
      @Get('below') @AsSystem() below() {
        return [who(this.access)];
      }
      @AsSystem() @UseGuards(Deny) @Get('guarded') guarded() {}
      @Get('plain') plain() {
        return [who(this.access)];
      }
    }
    const module = await Test.createTestingModule({
      imports: [AccessRuleModule.forRoot({ getUser: () => ({ id: 1 }) })],
      controllers: [Routes],
    }).compile();
    const app = module.createNestApplication();
    await new Partly().marked(() => app.listen(0, '127.0.0.1'));
    const get = (path: string) => request(app.getHttpServer()).get(path);
    try {
      expect((await get('/above/7')).body).toEqual(['system', '7']);
      expect((await get('/below')).body).toEqual(['system']);
      expect((await get('/plain')).body).toEqual([1]);
      expect((await get('/guarded')).status).toBe(403);
    } finally {
      await app.close();
    }
  });
});
