import { type CanActivate, type ExecutionContext } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import request from 'supertest';
import { DataSource } from 'typeorm';
import { AccessContext } from 'nestjs-access-rules';

import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';
import {
  AccessDenied,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  AclHelper,
  Comparison,
  Criteria,
  Path,
} from 'nestjs-access-rules';

@Entity()
export class Contact {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column() ownerId!: number;
}

declare module 'nestjs-access-rules' {
  interface AccessUser {
    id: number;
  }
}

@AccessRule({ entityClass: Contact })
export class OwnContactsRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { user } = criteria;
    criteria.andExpression(
      user ? new Comparison(new Path('ownerId'), Comparison.EQ, user.id) : new AccessDenied(),
    );
  }
}

@Controller('contacts')
export class ContactsController {
  constructor(@InjectRepository(Contact) private readonly contacts: Repository<Contact>) {}

  @Get()
  list(): Promise<Contact[]> {
    return this.contacts.find({ order: { name: 'ASC' } });
  }
}

@Injectable()
export class ContactFinder {
  constructor(
    @InjectRepository(Contact) private readonly contacts: Repository<Contact>,
    private readonly acl: AclHelper,
  ) {}

  named(name: string): Promise<Contact[]> {
    const query = this.contacts.createQueryBuilder('contact').where({ name });
    return this.acl.apply(query).getMany();
  }
}

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'sqljs', entities: [Contact], synchronize: true }),
    TypeOrmModule.forFeature([Contact]),
    AccessRuleModule.forRoot({ protectDataSources: true }),
  ],
  controllers: [ContactsController],
  providers: [OwnContactsRule, ContactFinder],
})
export class AppModule {}

const demoLogin: CanActivate = {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    if (request.headers['x-user']) request.user = { id: Number(request.headers['x-user']) };
    return true;
  },
};

test('each user gets their own contacts', async () => {
  const module = await Test.createTestingModule({ imports: [AppModule] }).compile();
  const app = await module.createNestApplication().useGlobalGuards(demoLogin).init();
  try {
    const rows = [
      { name: 'Ada', ownerId: 1 },
      { name: 'Ada', ownerId: 2 },
      { name: 'Bo', ownerId: 2 },
    ];
    await app
      .get(AccessContext)
      .runAsSystem(() => app.get(DataSource).manager.insert(Contact, rows));
    const get = () => request(app.getHttpServer()).get('/contacts');
    expect((await get().set('x-user', '1')).body).toMatchObject([{ id: 1 }]);
    expect((await get().set('x-user', '2')).body).toMatchObject([{ id: 2 }, { id: 3 }]);
    expect((await get()).body).toEqual([]);

    const [context, finder] = [app.get(AccessContext), app.get(ContactFinder)];
    const mine = await context.run({ id: 1 }, () => finder.named('Ada'));
    const all = await context.runAsSystem(() => finder.named('Ada'));
    expect(mine).toMatchObject([{ id: 1 }]);
    expect(all).toHaveLength(2);
  } finally {
    await app.close();
  }
});
