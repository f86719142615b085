import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { Agent, request as httpRequest } from 'node:http';
import {
  Body,
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  type INestApplication,
  Inject,
  Injectable,
  type MiddlewareConsumer,
  Module,
  Post,
  Req,
  Scope,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD, NestFactory, REQUEST } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import {
  AccessContext,
  AccessDeniedError,
  AccessRule,
  AccessRuleModule,
  AclHelper,
  Association,
  type Criteria,
} from 'nestjs-access-rules';
import { rule } from '../support/app.js';
import type { TestDatabase } from '../support/databases.js';
import { FastifyAdapter } from './fastify.js';
import { is } from './harness.js';
import { idsOf, Note, notesOf, openNotes, OwnNotesRule, USERS } from './notes.js';

let database: TestDatabase;
beforeAll(async () => (database = await openNotes()));
afterAll(() => database.close());

const later = () => new Promise((resolve) => setImmediate(resolve));
const userOf = ({ headers }: any) => (headers['x-user'] ? { id: headers['x-user'] } : undefined);
const traces = new AsyncLocalStorage<string>();

@Injectable()
class Notes {
  constructor(private readonly acl: AclHelper) {}

  async list(permission?: string) {
    const query = database.dataSource.createQueryBuilder(Note, 'note');
    return idsOf(await this.acl.apply(query, permission).getMany());
  }
}

/** Holds requests until all have arrived, and then lets them go in reverse. */
class Barrier {
  private waiting: (() => void)[] = [];
  size = 1;

  wait(next: () => void) {
    if (this.waiting.unshift(next) < this.size) return;
    for (const release of this.waiting.splice(0)) release();
  }
}

@Injectable()
class LoginGuard implements CanActivate {
  constructor(private readonly notes: Notes) {}

  async canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    traces.enterWith(request.headers['x-user']);
    await later();
    request.user = userOf(request);
    request.inGuard = await this.notes.list();
    return true;
  }
}

@Controller()
class NotesController {
  constructor(
    private readonly notes: Notes,
    private readonly barrier: Barrier,
    private readonly access: AccessContext,
  ) {}

  @Post('notes')
  async list(@Body() body: { from: number }, @Req() request: any) {
    await new Promise<void>((resolve) => this.barrier.wait(resolve));
    return { from: body.from, ids: await this.notes.list(), inGuard: request.inGuard };
  }

  @Get('memo')
  memo() {
    const first = this.access.memoize('key', () => this.access.user);
    return [first, this.access.runAsSystem(() => this.access.memoize('key', () => 'again'))];
  }

  job?: () => unknown;

  @Get('job')
  startJob() {
    this.access.memoize('key', () => 'stale');
    const compute = () => this.access.memoize('key', () => 'fresh');
    this.job = AsyncResource.bind(() => this.access.run({ id: 1 }, compute));
    return [this.job()];
  }

  @Get('trace')
  trace() {
    return [traces.getStore()];
  }

  @Get('denied')
  denied() {
    throw new AccessDeniedError('EDIT', 'Note', { cause: new Error('row 7 is hidden') });
  }

  @Get('faulty')
  faulty() {
    return this.notes.list('FAULTY');
  }
}

type Middleware = (request: any, response: unknown, next: () => void) => unknown;

interface Setup {
  providers?: any[];
  controllers?: any[];
  /** Goes into `app.use()` if `isEarly`, and otherwise into the module's `configure()`. */
  middleware?: (app: INestApplication) => Middleware;
  isEarly?: boolean;
}

describe.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('%s', (_, Adapter) => {
  let app: INestApplication;
  let agent: Agent;
  afterEach(() => {
    agent.destroy();
    return app.close();
  });

  // As the system, so that a request that inherited the socket's scope would see every row.
  async function start({
    providers = [OwnNotesRule],
    controllers = [],
    middleware,
    isEarly,
  }: Setup = {}) {
    @Module({
      imports: [AccessRuleModule.forRoot()],
      controllers: [NotesController, ...controllers],
      providers: [
        ...[Notes, Barrier, ...providers, { provide: APP_GUARD, useClass: LoginGuard }],
        rule({ permission: 'FAULTY' }, (criteria) =>
          criteria.andExpression(new Association('secret')),
        ),
      ],
    })
    class AppModule {
      configure(consumer: MiddlewareConsumer) {
        if (middleware && !isEarly)
          consumer.apply(middleware(app)).forRoutes(NotesController, ...controllers);
      }
    }
    app = await NestFactory.create(AppModule, new Adapter() as never, {
      logger: false,
      abortOnError: false,
    });
    app.setGlobalPrefix('api');
    if (middleware && isEarly) app.use(middleware(app));
    await app.get(AccessContext).runAsSystem(() => app.listen(0, '127.0.0.1'));
    agent = new Agent({ keepAlive: true });
  }

  function call(
    path: string,
    user?: number,
    body?: object,
  ): Promise<{ status?: number; body: any; isReused: boolean }> {
    const { port } = app.getHttpServer().address();
    const headers = {
      ...(user && { 'x-user': user }),
      ...(body && { 'content-type': 'application/json' }),
    };
    const options = {
      host: '127.0.0.1',
      port,
      path: `/api/${path}`,
      method: body ? 'POST' : 'GET',
      agent,
      headers,
    };
    return new Promise((resolve, reject) => {
      const request = httpRequest(options, async (response) => {
        const text = Buffer.concat(await response.toArray()).toString();
        resolve({
          status: response.statusCode,
          body: JSON.parse(text),
          isReused: request.reusedSocket,
        });
      });
      request.on('error', reject).end(body && JSON.stringify(body));
    });
  }

  const list = (user?: number) => call('notes', user, { from: user, padding: 'x'.repeat(80_000) });
  const answerFor = (user: number) => ({ from: user, ids: notesOf(user), inGuard: notesOf(user) });

  test('200 interleaved users get their own rows, in guard and handler, also on reused sockets', async () => {
    await start();
    app.get(Barrier).size = USERS.length;
    for (const users of [USERS, USERS.toReversed()]) {
      const answers = await Promise.all(users.map(list));
      expect(answers.map(({ body }) => body)).toEqual(users.map(answerFor));
      expect(answers.every(({ isReused }) => isReused)).toBe(users !== USERS);
    }
    app.get(Barrier).size = 1;
    expect(await list()).toMatchObject({ body: { ids: [], inGuard: [] }, isReused: true });
  });

  describe.each([true, false])('middleware, from app.use(): %s', (isEarly) => {
    test('runs as nobody, not as whoever opened the socket', async () => {
      const seen: number[][] = [];
      const middleware = (): Middleware => async (_request, _response, next) => {
        seen.push(await app.get(Notes).list());
        next();
      };
      await start({ middleware, isEarly });
      expect((await list(1)).body).toEqual(answerFor(1));
      expect((await list(2)).body).toEqual(answerFor(2));
      expect(seen).toEqual([[], []]);
    });

    test('can choose the user with run()', async () => {
      const middleware = (): Middleware => (_request, _response, next) =>
        app.get(AccessContext).run({ id: 9 }, next);
      await start({ middleware, isEarly });
      expect((await list(1)).body.ids).toEqual(notesOf(9));
    });

    test("that calls back in another request's context mixes no users up", async () => {
      const pool = Object.assign(new Barrier(), { size: 20 });
      await start({ middleware: () => (_request, _response, next) => pool.wait(next), isEarly });
      const users = USERS.slice(0, pool.size);
      const answers = await Promise.all(users.map((user) => call('notes', user, { from: user })));
      expect(answers.map(({ body }) => body)).toEqual(users.map(answerFor));
    });
  });

  test('memoize lasts for one request', async () => {
    await start();
    expect((await call('memo', 1)).body).toEqual([{ id: '1' }, { id: '1' }]);
    expect((await call('memo', 2)).body).toEqual([{ id: '2' }, { id: '2' }]);
  });

  test("a job that outlives its request shares none of the request's memory", async () => {
    await start();
    expect((await call('job', 1)).body).toEqual(['stale']);
    await later();
    expect(app.get(NotesController).job!()).toBe('fresh');
  });

  test("a store that the app's first guard enters still reaches the handler", async () => {
    await start();
    expect((await call('trace', 5)).body).toEqual(['5']);
  });

  test('a request-scoped rule gets the request', async () => {
    @AccessRule()
    class HeaderRule {
      constructor(@Inject(REQUEST) private readonly request: any) {}
      process(criteria: Criteria) {
        criteria.andExpression(is('ownerId', '=', this.request.user.id));
      }
    }
    await start({ providers: [HeaderRule] });
    const users = USERS.slice(0, (app.get(Barrier).size = 20));
    expect((await Promise.all(users.map(list))).map(({ body }) => body)).toEqual(
      users.map(answerFor),
    );
  });

  test('a request-scoped rule shares what a guard filled in, also after an earlier query', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Tenant {
      id = 0;
    }
    @Injectable()
    class TenantGuard {
      constructor(private readonly tenant: Tenant) {}
      canActivate = () => !!(this.tenant.id = 3);
    }
    @AccessRule()
    class TenantRule {
      constructor(private readonly tenant: Tenant) {}
      process(criteria: Criteria) {
        criteria.andExpression(is('ownerId', '=', this.tenant.id));
      }
    }
    @Controller('tenant')
    @UseGuards(TenantGuard)
    class TenantController {
      constructor(private readonly notes: Notes) {}
      @Get() list() {
        return this.notes.list();
      }
    }
    const middleware = (): Middleware => (_request, _response, next) =>
      void app
        .get(Notes)
        .list()
        .then(() => next());
    await start({ providers: [Tenant, TenantRule], controllers: [TenantController], middleware });
    expect((await call('tenant', 1)).body).toEqual(notesOf(3));
  });

  test('a denial is a 403, and a faulty rule a 500 that tells nothing', async () => {
    await start();
    const [denied, faulty] = [await call('denied', 1), await call('faulty', 1)];
    expect([denied.status, faulty.status]).toEqual([403, 500]);
    expect(denied.body).toMatchObject({
      statusCode: 403,
      message: expect.stringMatching(/^Access denied/),
    });
    expect(JSON.stringify([denied.body, faulty.body])).not.toMatch(/row 7|secret/);
  });
});
