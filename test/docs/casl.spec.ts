import {
  AbilityBuilder,
  createMongoAbility,
  type MongoAbility,
  type RawRuleOf,
  subject,
} from '@casl/ability';
import { type PackRule, packRules, unpackRules } from '@casl/ability/extra';
import {
  Body,
  Controller,
  type ExecutionContext,
  Get,
  type INestApplication,
  Injectable,
  Module,
  Param,
  Patch,
  type Type,
} from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { AccessContext, AccessRuleModule, InjectProtectedRepository } from 'nestjs-access-rules';
import { CaslAclModule } from 'nestjs-access-rules/casl';
import request from 'supertest';
import {
  Column,
  DataSource,
  type DataSourceOptions,
  Entity,
  PrimaryColumn,
  Repository,
} from 'typeorm';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';

interface User {
  id: number;
  role: string;
}

@Entity()
class Post {
  @PrimaryColumn() id!: number;
  @Column() authorId!: number;
  @Column() status!: string;
  @Column() title!: string;
  @Column() notes!: string;
}

function defineAbility(user?: User) {
  const { can, cannot, build } = new AbilityBuilder(createMongoAbility);
  can('read', 'Post', ['title', 'status', 'authorId'], { status: 'live' });
  if (user) can('manage', 'Post', { authorId: user.id });
  cannot('update', 'Post', 'title', { status: 'live' }).because('A live post keeps its title');
  return build();
}

@Module({
  imports: [
    AccessRuleModule.forRoot(),
    CaslAclModule.forRoot({ entities: [Post], abilityFor: (user) => defineAbility(user as User) }),
  ],
})
class AccessModule {}

@Entity()
class Role {
  @PrimaryColumn() name!: string;
  @Column('simple-json') rules!: RawRuleOf<MongoAbility>[];
}

@Injectable()
class Abilities {
  constructor(@InjectRepository(Role) private readonly roles: Repository<Role>) {}

  async of(user?: User): Promise<MongoAbility> {
    const role = user && (await this.roles.findOneBy({ name: user.role }));
    const rules = JSON.parse(JSON.stringify(role?.rules ?? []), (_key, value: unknown) =>
      value === '$user.id' ? user?.id : value,
    ) as Role['rules'];
    return createMongoAbility(rules);
  }
}

@Module({
  imports: [TypeOrmModule.forFeature([Role])],
  providers: [Abilities],
  exports: [Abilities],
})
class AbilitiesModule {}

@Controller('abilities')
class AbilitiesController {
  constructor(
    private readonly abilities: Abilities,
    private readonly context: AccessContext,
  ) {}

  @Get()
  async mine() {
    return packRules((await this.abilities.of(this.context.user as User)).rules);
  }
}

const storedAbilities = CaslAclModule.forRootAsync({
  imports: [AbilitiesModule],
  inject: [Abilities],
  useFactory: (abilities: Abilities) => ({
    entities: [Post],
    abilityFor: (user) => abilities.of(user as User),
  }),
});

@Module({
  imports: [AccessRuleModule.forRoot(), AbilitiesModule, storedAbilities],
  controllers: [AbilitiesController],
})
class StoredAccessModule {}

@Controller('posts')
class PostsController {
  constructor(@InjectProtectedRepository(Post) private readonly posts: Repository<Post>) {}

  @Get()
  list(): Promise<Post[]> {
    return this.posts.find({ order: { id: 'ASC' } });
  }

  @Patch(':id')
  change(@Param('id') id: string, @Body() changes: Partial<Post>) {
    return this.posts.save({ ...changes, id: Number(id) });
  }
}

const POSTS: Post[] = [
  { id: 1, authorId: 1, status: 'draft', title: 'One', notes: 'first' },
  { id: 2, authorId: 1, status: 'live', title: 'Two', notes: 'second' },
  { id: 3, authorId: 2, status: 'draft', title: 'Three', notes: 'third' },
];

describe.each(DATABASES)('the CASL page on %s', (name) => {
  let database: TestDatabase;
  let app: INestApplication;
  const http = () => request(app.getHttpServer());
  const as = (id: number) => ({ 'x-user': String(id) });

  async function start(access: Type): Promise<void> {
    database = await openDatabase(name, [Post, Role]);
    await database.dataSource.manager.insert(Post, POSTS);
    const module = await Test.createTestingModule({
      imports: [
        TypeOrmModule.forRootAsync({
          useFactory: (): DataSourceOptions => database.dataSource.options,
          dataSourceFactory: () => Promise.resolve(database.dataSource),
        }),
        access,
        AccessRuleModule.forFeature([Post]),
      ],
      controllers: [PostsController],
    }).compile();
    app = module.createNestApplication().useGlobalGuards({
      canActivate(context: ExecutionContext) {
        const incoming = context.switchToHttp().getRequest();
        const id = incoming.header('x-user');
        incoming.user = id && { id: Number(id), role: 'writer' };
        return true;
      },
    });
    await app.init();
  }

  afterEach(async () => {
    await app?.close();
    await database?.close();
  });

  test('an ability limits rows, fields and writes', async () => {
    await start(AccessModule);
    const shown = { ...POSTS[1], notes: null };
    await http().get('/posts').expect(200, [shown]);
    await http().get('/posts').set(as(1)).expect(200, [POSTS[0], POSTS[1]]);
    await http().get('/posts').set(as(2)).expect(200, [shown, POSTS[2]]);

    await http().patch('/posts/1').set(as(1)).send({ title: 'New' }).expect(200);
    await http().patch('/posts/1').set(as(2)).send({ title: 'Mine' }).expect(403);
    const { body } = await http().patch('/posts/2').set(as(1)).send({ title: 'New' }).expect(403);
    expect(body.message).toContain('A live post keeps its title');
  });

  test('stored abilities change at run time, and a browser agrees with the server', async () => {
    await start(StoredAccessModule);
    const roles = app.get(DataSource).getRepository(Role);
    const seenBy = async (id: number) => {
      const posts: Post[] = (await http().get('/posts').set(as(id)).expect(200)).body;
      const packed: PackRule<RawRuleOf<MongoAbility>>[] = (
        await http().get('/abilities').set(as(id)).expect(200)
      ).body;
      const ability = createMongoAbility(unpackRules(packed));
      expect(POSTS.filter((post) => ability.can('read', subject('Post', { ...post })))).toEqual(
        posts,
      );
      return posts.map((post) => post.id);
    };
    expect(await seenBy(1)).toEqual([]);

    await roles.save({
      name: 'writer',
      rules: [{ action: 'manage', subject: 'Post', conditions: { authorId: '$user.id' } }],
    });
    expect([await seenBy(1), await seenBy(2)]).toEqual([[1, 2], [3]]);

    const role = await roles.findOneByOrFail({ name: 'writer' });
    role.rules.push({ action: 'read', subject: 'Post', conditions: { status: 'live' } });
    await roles.save(role);
    expect(await seenBy(2)).toEqual([2, 3]);
    await http().get('/posts').expect(200, []);
  });
});
