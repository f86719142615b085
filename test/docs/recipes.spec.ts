import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import type { Server } from 'node:net';
import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Module,
  type ModuleMetadata,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import {
  Field,
  GqlExecutionContext,
  GraphQLModule,
  Int,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { JwtModule, JwtService } from '@nestjs/jwt';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { firstValueFrom } from 'rxjs';
import request from 'supertest';
import { Column, DataSource, Entity, PrimaryColumn, Repository } from 'typeorm';
import {
  AccessContext,
  AccessDenied,
  AccessDeniedError,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  type AccessUser,
  AclHelper,
  Criteria,
  InjectProtectedRepository,
  where,
} from 'nestjs-access-rules';
import { FastifyAdapter } from '../core/fastify.js';

declare module 'nestjs-access-rules' {
  interface AccessUser {
    id: number;
  }
}

@Entity()
class User {
  @PrimaryColumn() id!: number;
}

@ObjectType()
@Entity()
class Contact {
  @Field(() => Int) @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
  @Column({ default: 'lead' }) stage!: string;
}

@AccessRule({ entityClass: [Contact, User] })
class OwnRowsRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const field = criteria.entityClass === User ? 'id' : 'ownerId';
    criteria.andExpression(
      criteria.user ? where({ [field]: criteria.user.id }) : new AccessDenied(),
    );
  }
}

@Controller('contacts')
class ContactsController {
  constructor(@InjectProtectedRepository(Contact) private readonly contacts: Repository<Contact>) {}

  @Get()
  @MessagePattern('contacts')
  async list(): Promise<number[]> {
    return (await this.contacts.find({ order: { id: 'ASC' } })).map(({ id }) => id);
  }
}

const secret = randomBytes(32).toString('hex');
const bearer = (sub: number) => `Bearer ${new JwtService({ secret }).sign({ sub })}`;
const quiet = { logger: false, abortOnError: false } as const;
const OWNED = [
  [1, [1, 2]],
  [2, [3]],
] as const;

const running: { close(): unknown }[] = [];
afterEach(async () => {
  for (const app of running.splice(0)) await app.close();
});

function appModule(
  { imports = [], ...metadata }: ModuleMetadata,
  rules = AccessRuleModule.forRoot(),
) {
  @Module({
    ...metadata,
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [User, Contact], synchronize: true }),
      JwtModule.register({ secret }),
      rules,
      AccessRuleModule.forFeature([User, Contact]),
      ...imports,
    ],
    providers: [OwnRowsRule, ...(metadata.providers ?? [])],
  })
  class AppModule {
    constructor(private readonly dataSource: DataSource) {}

    async onModuleInit() {
      const contacts = [1, 1, 2].map((ownerId, index) => ({ id: index + 1, ownerId }));
      await this.dataSource.manager.upsert(User, [{ id: 1 }, { id: 2 }], ['id']);
      await this.dataSource.manager.upsert(Contact, contacts, ['id']);
    }
  }
  return AppModule;
}

async function serve(module: ReturnType<typeof appModule>) {
  const app = await NestFactory.create(module, quiet);
  running.push(app);
  await app.listen(0, '127.0.0.1');
  return app;
}

async function expectOwnContacts(server: Server) {
  const get = () => request(server as never).get('/contacts');
  for (const [id, owned] of OWNED) {
    expect((await get().set('authorization', bearer(id))).body).toEqual(owned);
  }
  expect((await get()).status).toBe(401);
}

@Injectable()
class JwtGuard implements CanActivate {
  constructor(private readonly jwt: JwtService) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest();
    const token = request.headers.authorization?.replace(/^Bearer /, '');
    const { sub } = await this.jwt.verifyAsync(token).catch(() => {
      throw new UnauthorizedException();
    });
    request.user = { id: sub };
    return true;
  }
}

const guardedBy = (useClass: new (...args: never[]) => CanActivate): ModuleMetadata => ({
  controllers: [ContactsController],
  providers: [{ provide: APP_GUARD, useClass }],
});

test('a JWT guard', async () => {
  await expectOwnContacts((await serve(appModule(guardedBy(JwtGuard)))).getHttpServer());
});

test('Passport', async () => {
  @Injectable()
  class JwtStrategy extends PassportStrategy(Strategy) {
    constructor(
      @InjectProtectedRepository(User) private readonly users: Repository<User>,
      private readonly context: AccessContext,
    ) {
      super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: secret });
    }

    validate({ sub }: { sub: number }): Promise<User | null> {
      return this.context.runAsSystem(() => this.users.findOneBy({ id: sub }));
    }
  }
  const { controllers, providers = [] } = guardedBy(AuthGuard('jwt'));
  const app = await serve(appModule({ controllers, providers: [...providers, JwtStrategy] }));
  await expectOwnContacts(app.getHttpServer());
});

test('Fastify', async () => {
  const AppModule = appModule(guardedBy(JwtGuard));
  const app = await NestFactory.create<NestFastifyApplication>(
    AppModule,
    new FastifyAdapter(),
    quiet,
  );
  running.push(app);
  await app.listen(0, '127.0.0.1');
  await expectOwnContacts(app.getHttpServer());
  const injected = await app.inject({ url: '/contacts', headers: { authorization: bearer(2) } });
  expect(injected.json()).toEqual([3]);
});

test('GraphQL', async () => {
  @Injectable()
  class GqlJwtGuard implements CanActivate {
    constructor(private readonly jwt: JwtService) {}

    async canActivate(context: ExecutionContext): Promise<boolean> {
      const { req } = GqlExecutionContext.create(context).getContext();
      const { sub } = await this.jwt.verifyAsync(req.headers.authorization?.slice(7));
      req.user = { id: sub };
      return true;
    }
  }

  @Resolver(() => Contact)
  @UseGuards(GqlJwtGuard)
  class ContactsResolver {
    constructor(@InjectProtectedRepository(Contact) private readonly repo: Repository<Contact>) {}

    @Query(() => [Contact])
    contacts(): Promise<Contact[]> {
      return this.repo.find({ order: { id: 'ASC' } });
    }

    @ResolveField(() => Int)
    inSameStage(@Parent() contact: Contact): Promise<number> {
      return this.repo.countBy({ stage: contact.stage });
    }
  }

  const graphql = GraphQLModule.forRoot<ApolloDriverConfig>({
    driver: ApolloDriver,
    autoSchemaFile: true,
  });
  const app = await serve(appModule({ imports: [graphql], providers: [ContactsResolver] }));
  const asking = [...OWNED, ...OWNED, ...OWNED].map(async ([user, owned]) => {
    const { body } = await request(app.getHttpServer())
      .post('/graphql')
      .set('authorization', bearer(user))
      .send({ query: '{ contacts { id inSameStage } }' });
    expect(body).toEqual({
      data: { contacts: owned.map((id) => ({ id, inSameStage: owned.length })) },
    });
  });
  await Promise.all(asking);
});

test('a microservice, also one that was started as the system', async () => {
  const accessRules = AccessRuleModule.forRoot({
    getUser: ({ context }) => context?.switchToRpc().getData<{ user?: AccessUser }>().user,
  });
  const inGuard: boolean[] = [];
  @Injectable()
  class Witness implements CanActivate {
    constructor(private readonly context: AccessContext) {}
    canActivate = () => inGuard.push(this.context.isSystem) > 0;
  }
  const options = { host: '127.0.0.1', port: 0 };
  const app = await NestFactory.createMicroservice(appModule(guardedBy(Witness), accessRules), {
    ...quiet,
    transport: Transport.TCP,
    options,
  });
  await app.get(AccessContext).runAsSystem(() => app.listen());
  const { port } = app.unwrap<Server>().address() as { port: number };
  const client = ClientProxyFactory.create({
    transport: Transport.TCP,
    options: { ...options, port },
  });
  running.push(client, app);

  const messages = [{ user: { id: 1 } }, {}, { user: { id: 2 } }];
  const answers = messages.map((message) => firstValueFrom(client.send('contacts', message)));
  expect(await Promise.all(answers)).toEqual([[1, 2], [], [3]]);
  expect(inGuard).toEqual([false, false, false]);
});

test("an app's own context store", async () => {
  const session = new AsyncLocalStorage<{ user: AccessUser }>();
  const accessRules = AccessRuleModule.forRoot({ getUser: () => session.getStore()?.user });

  const app = await NestFactory.create(
    appModule({ controllers: [ContactsController] }, accessRules),
    quiet,
  );
  running.push(app);
  app.use((_request: unknown, _response: unknown, next: () => void) =>
    session.run({ user: { id: 2 } }, next),
  );
  await app.init();
  expect((await request(app.getHttpServer()).get('/contacts')).body).toEqual([3]);
  const controller = app.get(ContactsController);
  expect(await session.run({ user: { id: 1 } }, () => controller.list())).toEqual([1, 2]);
  expect(await controller.list()).toEqual([]);
});

test('a background job', async () => {
  @Injectable()
  class DigestJob {
    constructor(
      @InjectProtectedRepository(User) private readonly users: Repository<User>,
      @InjectProtectedRepository(Contact) private readonly contacts: Repository<Contact>,
      private readonly context: AccessContext,
    ) {}

    async countForEachUser(): Promise<Map<number, number>> {
      const counts = new Map<number, number>();
      for (const user of await this.context.runAsSystem(() => this.users.find())) {
        counts.set(user.id, await this.context.run(user, () => this.contacts.count()));
      }
      return counts;
    }
  }
  const app = await NestFactory.createApplicationContext(
    appModule({ providers: [DigestJob] }),
    quiet,
  );
  running.push(app);
  expect(Object.fromEntries(await app.get(DigestJob).countForEachUser())).toEqual({ 1: 2, 2: 1 });
});

test("a caller's own transaction", async () => {
  @Injectable()
  class Pipeline {
    constructor(
      private readonly dataSource: DataSource,
      private readonly acl: AclHelper,
    ) {}

    win(id: number, followUpOwnerId: number): Promise<void> {
      return this.dataSource.transaction(async (unprotected) => {
        const manager = this.acl.manager(unprotected);
        await manager.update(Contact, id, { stage: 'won' });
        await manager.insert(Contact, { id: id + 100, ownerId: followUpOwnerId });
      });
    }
  }
  const app = await NestFactory.createApplicationContext(
    appModule({ providers: [Pipeline] }),
    quiet,
  );
  running.push(app);
  const win = (id: number, owner: number) =>
    app.get(AccessContext).run({ id: 1 }, () => app.get(Pipeline).win(id, owner));

  await win(1, 1);
  await expect(win(2, 2)).rejects.toThrow(AccessDeniedError);
  await win(3, 1);
  const stored = await app.get(DataSource).manager.find(Contact, { order: { id: 'ASC' } });
  expect(stored.map(({ id, stage }) => `${id} ${stage}`)).toEqual([
    '1 won',
    '2 lead',
    '3 lead',
    '101 lead',
    '103 lead',
  ]);
});
