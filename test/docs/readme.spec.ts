import { Injectable, Module } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessContext,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  AclHelper,
  Comparison,
  Criteria,
  Path,
} from 'nestjs-access-rules';
import { Column, DataSource, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';

@Entity()
class Contact {
  @PrimaryGeneratedColumn() id!: number;
  @Column() source!: string;
}

@AccessRule({ entityClass: Contact })
export class ContactAccessRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(new Comparison(new Path('source'), Comparison.EQ, 'call'));
  }
}

@Injectable()
export class ContactRepository {
  constructor(
    @InjectRepository(Contact) private readonly contacts: Repository<Contact>,
    private readonly acl: AclHelper,
  ) {}

  list(): Promise<Contact[]> {
    return this.acl.apply(this.contacts.createQueryBuilder('contact')).getMany();
  }
}

@Module({
  imports: [AccessRuleModule.forRoot(), TypeOrmModule.forFeature([Contact])],
  providers: [ContactAccessRule, ContactRepository],
})
export class ContactsModule {}

test('the first rule lets only calls through', async () => {
  const database = TypeOrmModule.forRoot({ type: 'sqljs', entities: [Contact], synchronize: true });
  const app = await Test.createTestingModule({ imports: [database, ContactsModule] }).compile();
  await app.get(DataSource).manager.insert(Contact, [{ source: 'web' }, { source: 'call' }]);
  expect(await app.get(ContactRepository).list()).toEqual([{ id: 2, source: 'call' }]);
  await app.close();
});

describe('a whole app', () => {
  @Injectable()
  class ContactsService {
    constructor(@InjectRepository(Contact) private readonly contacts: Repository<Contact>) {}

    list(): Promise<Contact[]> {
      return this.contacts.find();
    }
  }

  @Module({
    imports: [
      AccessRuleModule.forRoot({ protectDataSources: true }),
      TypeOrmModule.forFeature([Contact]),
    ],
    providers: [ContactAccessRule, ContactsService],
  })
  class ContactsModule {}

  test('obeys it with a plain repository', async () => {
    const database = TypeOrmModule.forRoot({
      type: 'sqljs',
      entities: [Contact],
      synchronize: true,
    });
    const app = await Test.createTestingModule({ imports: [database, ContactsModule] }).compile();
    const rows = [{ source: 'web' }, { source: 'call' }];
    await app
      .get(AccessContext)
      .runAsSystem(() => app.get(DataSource).manager.insert(Contact, rows));
    expect(await app.get(ContactsService).list()).toEqual([{ id: 2, source: 'call' }]);
    await app.close();
  });
});
