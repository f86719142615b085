import { jest } from '@jest/globals';
import { Injectable, Logger } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { getRepositoryToken, InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessContext,
  AccessDenied,
  AccessRuleModule,
  AclHelper,
  AsSystem,
  Comparison,
  Path,
} from 'nestjs-access-rules';
import {
  Column,
  DataSource,
  Entity,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Repository,
} from 'typeorm';
import { rule } from '../support/app.js';

@Entity()
class Member {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar', { unique: true }) email!: string;
}

@Entity()
class Note {
  @PrimaryColumn('int') id!: number;
  @Column('int') authorId!: number;
}

@Injectable()
class NotesService {
  constructor(@InjectRepository(Note) private readonly notes: Repository<Note>) {}

  list() {
    return this.notes.find();
  }

  count() {
    return this.notes.query('SELECT COUNT(*) AS n FROM note');
  }
}

@Injectable()
class AuthService {
  constructor(@InjectRepository(Member) private readonly members: Repository<Member>) {}

  @AsSystem()
  findByEmail(email: string) {
    return this.members.findOneBy({ email });
  }

  @AsSystem()
  signUp(email: string) {
    return this.members.save({ email });
  }
}

@Injectable()
class MembersService {
  constructor(
    @InjectRepository(Member) private readonly members: Repository<Member>,
    private readonly notes: NotesService,
    private readonly context: AccessContext,
  ) {}

  @AsSystem()
  isTaken(email: string) {
    return this.members.existsBy({ email });
  }

  @AsSystem()
  async onApplicationBootstrap() {
    await this.members.save([{ email: 'ann@example.com' }, { email: 'bob@example.com' }]);
  }

  digestFor(user: { id: number }) {
    return this.context.run(user, () => this.notes.list());
  }
}

const own = rule({ entityClass: [Member, Note] }, (criteria) => {
  const user = criteria.user as { id: number } | undefined;
  const field = criteria.entityClass === Note ? 'authorId' : 'id';
  criteria.andExpression(user ? new Comparison(new Path(field), '=', user.id) : new AccessDenied());
  if (criteria.permission === 'EDIT')
    criteria.andExpression(new Comparison(new Path('id'), '>', 1));
});

const options = { type: 'sqljs' as const, entities: [Member, Note], synchronize: true };
const NOTES = [1, 2, 1].map((authorId, index) => ({ id: index + 1, authorId }));

describe('an existing app', () => {
  let app: TestingModule, context: AccessContext, acl: AclHelper, notes: Repository<Note>;

  beforeAll(async () => {
    app = await Test.createTestingModule({
      imports: [
        AccessRuleModule.forRoot({ protectDataSources: true, anonymousQueries: 'warn' }),
        TypeOrmModule.forRoot(options),
        TypeOrmModule.forFeature([Member, Note]),
      ],
      providers: [own, NotesService, AuthService, MembersService],
    }).compile();
    await app.init();
    [context, acl, notes] = [
      app.get(AccessContext),
      app.get(AclHelper),
      app.get(getRepositoryToken(Note)),
    ];
    await context.runAsSystem(() => notes.insert(NOTES));
  });
  afterAll(() => app.close());

  test('an unchanged service obeys the rules, in a job too', async () => {
    expect(await context.run({ id: 1 }, () => app.get(NotesService).count())).toEqual([{ n: 2 }]);
    expect(await app.get(MembersService).digestFor({ id: 2 })).toEqual([NOTES[1]]);
  });

  test('a line that runs for nobody is named', async () => {
    const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
    expect(await app.get(NotesService).list()).toEqual([]);
    expect(warn.mock.calls).toEqual([
      [expect.stringMatching(/for nobody.*at NotesService\.list/s)],
    ]);
    warn.mockRestore();
  });

  test('the seed, login, sign-up and the check of uniqueness see every row', async () => {
    const auth = app.get(AuthService);
    expect(await auth.findByEmail('bob@example.com')).toMatchObject({ id: 2 });
    expect(await auth.signUp('cy@example.com')).toMatchObject({ id: 3 });
    expect(
      await context.run({ id: 1 }, () => app.get(MembersService).isTaken('cy@example.com')),
    ).toBe(true);
  });

  test('a permission replaces the default', () =>
    context.run({ id: 1 }, async () => {
      const editable = await acl.repository(notes, 'EDIT').find();
      expect(editable).toEqual([NOTES[2]]);
    }));

  test("a tenant's data source", async () => {
    const tenant = await acl.protect(new DataSource(options)).initialize();
    await context.runAsSystem(() => tenant.manager.insert(Note, NOTES));
    expect(await context.run({ id: 2 }, () => tenant.manager.count(Note))).toBe(1);
    await tenant.destroy();
  });
});

describe('a unit test', () => {
  test('with a mocked repository', async () => {
    const mock = { provide: getRepositoryToken(Note), useValue: { find: () => [] } };
    const module = await Test.createTestingModule({
      providers: [NotesService, mock],
    }).compile();
    expect(module.get(NotesService).list()).toEqual([]);
    expect(new AuthService({ save: (row: unknown) => row } as any).signUp('a')).toEqual({
      email: 'a',
    });
  });

  test('with a mocked helper', async () => {
    const same = <T>(value: T) => value;
    const module = await Test.createTestingModule({
      providers: [
        { provide: AclHelper, useValue: { apply: same, repository: same, manager: same } },
        {
          provide: 'notes',
          inject: [AclHelper],
          useFactory: (acl: AclHelper) => acl.repository({ find: () => NOTES } as any),
        },
      ],
    }).compile();
    expect(module.get('notes').find()).toEqual(NOTES);
  });
});
