import { on, EventEmitter } from 'node:events';
import type { Server } from 'node:net';
import { ApolloDriver, type ApolloDriverConfig } from '@nestjs/apollo';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  Controller,
  type ExecutionContext,
  Get,
  Inject,
  Injectable,
  Module,
  type ModuleMetadata,
  Param,
  Post,
  Sse,
  UseInterceptors,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Args, GraphQLModule, Int, Mutation, Query, Resolver, Subscription } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  ConnectedSocket,
  MessageBody,
  SubscribeMessage,
  WebSocketGateway,
} from '@nestjs/websockets';
import { createClient } from 'graphql-ws';
import { filter, firstValueFrom, map, mergeMap, Subject } from 'rxjs';
import { io, type Socket } from 'socket.io-client';
import request from 'supertest';
import { Column, DataSource, Entity, PrimaryColumn, Repository } from 'typeorm';
import { WebSocket } from 'ws';
import {
  AccessContext,
  AccessDenied,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  type AccessUser,
  type Criteria,
  InjectProtectedRepository,
  type UserSource,
  where,
} from 'nestjs-access-rules';

declare module 'nestjs-access-rules' {
  interface AccessUser {
    id: number;
  }
}

@Entity()
class Note {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
}

@AccessRule({ entityClass: Note })
class OwnNotesRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { user } = criteria;
    criteria.andExpression(user ? where<Note>({ ownerId: user.id }) : new AccessDenied());
  }
}

const quiet = { logger: false, abortOnError: false } as const;
const running: { close(): unknown }[] = [];
afterEach(async () => {
  for (const one of running.splice(0).reverse()) await one.close();
});

/** Demo only: the client names its user. */
function getUser({ request, context }: UserSource): AccessUser | undefined {
  if (context?.getType() === 'rpc') return { id: 1 };
  const id = (request as { headers?: Record<string, string> } | undefined)?.headers?.['x-user'];
  return id ? { id: Number(id) } : undefined;
}

function appModule({ imports = [], providers = [], controllers }: ModuleMetadata) {
  @Module({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [Note], synchronize: true }),
      AccessRuleModule.forRoot({ getUser }),
      AccessRuleModule.forFeature([Note]),
      ...imports,
    ],
    controllers,
    providers: [OwnNotesRule, ...providers],
  })
  class AppModule {
    constructor(
      private readonly dataSource: DataSource,
      private readonly context: AccessContext,
    ) {}

    async onModuleInit() {
      const notes = [1, 2].map((id) => ({ id, ownerId: id }));
      await this.context.runAsSystem(() => this.dataSource.manager.upsert(Note, notes, ['id']));
    }
  }
  return AppModule;
}

async function serve(metadata: ModuleMetadata) {
  const app = await NestFactory.create(appModule(metadata), {
    ...quiet,
    forceCloseConnections: true,
  });
  running.push(app);
  await app.listen(0, '127.0.0.1');
  return { app, url: await app.getUrl() };
}

async function until(isDone: () => boolean) {
  while (!isDone()) await new Promise((resolve) => setTimeout(resolve, 5));
}

test('server-sent events', async () => {
  const changed = new Subject<number>();

  @Controller('notes')
  class NotesController {
    constructor(
      @InjectProtectedRepository(Note) private readonly notes: Repository<Note>,
      private readonly context: AccessContext,
    ) {}

    @Sse('changes')
    changes() {
      return this.context.bind(changed).pipe(
        mergeMap((id) => this.notes.findOneBy({ id })),
        filter((note) => note !== null),
        map((note) => ({ data: note })),
      );
    }

    @Post(':id')
    touch(@Param('id') id: string) {
      changed.next(Number(id));
    }
  }

  const { url } = await serve({ controllers: [NotesController] });
  const firstOf = async (user: number) => {
    const { body } = await fetch(`${url}/notes/changes`, { headers: { 'x-user': `${user}` } });
    let text = '';
    for await (const chunk of body!) {
      const data = /data: (.*)\n/.exec((text += Buffer.from(chunk).toString()));
      if (data) return JSON.parse(data[1]!) as Note;
    }
  };
  const streams = [1, 2].map(firstOf);
  await until(() => changed.observers.length === 2);
  for (const id of ['1', '2']) await request(url).post(`/notes/${id}`).set('x-user', id);
  expect(await Promise.all(streams)).toEqual([1, 2].map((id) => ({ id, ownerId: id })));
});

test('a cache for each user', async () => {
  @Injectable()
  class UserCacheInterceptor extends CacheInterceptor {
    @Inject() private readonly access!: AccessContext;

    protected override async trackBy(context: ExecutionContext): Promise<string | undefined> {
      const url = await super.trackBy(context);
      const { user } = this.access;
      return url && user ? JSON.stringify([user, url]) : undefined;
    }
  }

  let calls = 0;
  @Controller('notes')
  class NotesController {
    constructor(@InjectProtectedRepository(Note) private readonly notes: Repository<Note>) {}

    @Get()
    @UseInterceptors(UserCacheInterceptor)
    async list() {
      calls++;
      return (await this.notes.find()).map(({ id }) => id);
    }
  }

  const { url } = await serve({
    imports: [CacheModule.register()],
    controllers: [NotesController],
  });
  for (const user of [1, 2, 1, 2]) {
    expect((await request(url).get('/notes').set('x-user', `${user}`)).body).toEqual([user]);
  }
  expect(calls).toBe(2);
  expect((await request(url).get('/notes')).body).toEqual([]);
});

test('a socket.io gateway', async () => {
  @WebSocketGateway()
  class NotesGateway {
    constructor(
      @InjectProtectedRepository(Note) private readonly notes: Repository<Note>,
      private readonly context: AccessContext,
    ) {}

    @SubscribeMessage('list')
    list(@ConnectedSocket() socket: { data: { user?: AccessUser } }): Promise<Note[]> {
      return this.context.run(socket.data.user, () => this.notes.find());
    }

    @SubscribeMessage('add')
    add(@ConnectedSocket() socket: { data: { user?: AccessUser } }, @MessageBody() notes: Note[]) {
      return this.context.run(socket.data.user, () => this.notes.save(notes));
    }

    handleConnection(socket: { data: object; handshake: { auth: AccessUser } }) {
      socket.data = { user: socket.handshake.auth };
    }
  }

  const { url } = await serve({ providers: [NotesGateway] });
  const [first, second] = [1, 2].map((id) => io(url, { auth: { id }, forceNew: true })) as [
    Socket,
    Socket,
  ];
  running.push(first, second);
  const lists = () => Promise.all([first, second].map((socket) => socket.emitWithAck('list')));
  const before = [[{ id: 1, ownerId: 1 }], [{ id: 2, ownerId: 2 }]];
  expect(await lists()).toEqual(before);

  const refused = new Promise((resolve) => first.once('exception', resolve));
  first.emit('add', [
    { id: 3, ownerId: 1 },
    { id: 4, ownerId: 2 },
  ]);
  expect(await refused).toEqual({
    status: 'error',
    statusCode: 403,
    error: 'Forbidden',
    message: 'Access denied: the rules do not allow this CREATE of Note.',
  });
  expect(await lists()).toEqual(before);
});

test('GraphQL: a subscription, and a denial', async () => {
  const events = new EventEmitter();

  @Resolver()
  class NotesResolver {
    constructor(
      @InjectProtectedRepository(Note) private readonly notes: Repository<Note>,
      private readonly context: AccessContext,
    ) {}

    @Subscription(() => Int, { resolve: (note: Note) => note.id })
    noteChanged(): AsyncIterable<Note> {
      const find = this.context.bind((id: number) => this.notes.findOneBy({ id }));
      const changes = on(events, 'changed');
      return (async function* () {
        for await (const [id] of changes) {
          const note = await find(id);
          if (note) yield note;
        }
      })();
    }

    @Query(() => Int)
    count() {
      return this.notes.count();
    }

    @Mutation(() => Int)
    async give(
      @Args('id', { type: () => Int }) id: number,
      @Args('to', { type: () => Int }) to: number,
    ) {
      await this.notes.save({ id, ownerId: to });
      events.emit('changed', id);
      return id;
    }
  }

  const graphql = GraphQLModule.forRoot<ApolloDriverConfig>({
    driver: ApolloDriver,
    autoSchemaFile: true,
    subscriptions: { 'graphql-ws': true },
    context: ({ req, extra }: { req?: object; extra?: { request: object } }) => ({
      req: req ?? extra?.request,
    }),
  });
  const { url } = await serve({ imports: [graphql], providers: [NotesResolver] });
  const streams = [1, 2].map(async (user) => {
    const client = createClient({
      url: `${url.replace('http', 'ws')}/graphql`,
      webSocketImpl: class extends WebSocket {
        constructor(address: string, protocols: string[]) {
          super(address, protocols, { headers: { 'x-user': `${user}` } });
        }
      },
    });
    running.push({ close: () => client.terminate() });
    const results = client.iterate({ query: 'subscription { noteChanged }' });
    const { value } = await results.next();
    await client.dispose();
    return value;
  });
  await until(() => events.listenerCount('changed') === 2);
  const give = async (user: number, to: number) => {
    const query = `mutation { give(id: ${user}, to: ${to}) }`;
    return (await request(url).post('/graphql').set('x-user', `${user}`).send({ query })).body;
  };

  expect((await give(1, 2)).errors).toMatchObject([
    { message: expect.stringMatching(/^Access denied/), extensions: { code: 'FORBIDDEN' } },
  ]);
  await give(1, 1);
  await give(2, 2);
  expect(await Promise.all(streams)).toEqual([1, 2].map((id) => ({ data: { noteChanged: id } })));
});

test('a denial reaches the client of a microservice as forbidden', async () => {
  @Controller()
  class NotesController {
    constructor(@InjectProtectedRepository(Note) private readonly notes: Repository<Note>) {}

    @MessagePattern('add')
    add(note: Note) {
      return this.notes.save(note);
    }
  }
  const options = { host: '127.0.0.1', port: 0 };
  const module = appModule({ controllers: [NotesController] });
  const app = await NestFactory.createMicroservice(module, {
    ...quiet,
    transport: Transport.TCP,
    options,
  });
  await app.listen();
  const { port } = app.unwrap<Server>().address() as { port: number };
  const client = ClientProxyFactory.create({
    transport: Transport.TCP,
    options: { ...options, port },
  });
  running.push(app, client);

  const add = (ownerId: number) => firstValueFrom(client.send('add', { id: 3, ownerId }));
  await expect(add(2)).rejects.toMatchObject({ statusCode: 403, error: 'Forbidden' });
  expect(await add(1)).toEqual({ id: 3, ownerId: 1 });
});
