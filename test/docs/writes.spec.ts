import { Injectable, NotFoundException } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessContext,
  AccessDeniedError,
  AccessRule,
  AccessRuleModule,
  AuthorizationChecker,
  Comparison,
  Criteria,
  InjectProtectedRepository,
  Path,
} from 'nestjs-access-rules';
import { Column, DataSource, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';

@Entity()
class Contact {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

@AccessRule({ entityClass: Contact })
class FirstContactsRule {
  process(criteria: Criteria): void {
    criteria.andExpression(
      new Comparison(new Path('id'), '<=', criteria.permission === 'VIEW' ? 2 : 1),
    );
  }
}

@Injectable()
export class ContactsService {
  constructor(@InjectProtectedRepository(Contact) private readonly contacts: Repository<Contact>) {}

  async rename(id: number, name: string): Promise<Contact> {
    const contact = await this.contacts.findOneBy({ id });
    if (!contact) throw new NotFoundException();
    return this.contacts.save(Object.assign(contact, { name }));
  }
}

test('the examples of the page on writes', async () => {
  const rules = AccessRuleModule.forRoot({ unprotectedQueries: 'throw' });
  const app = await Test.createTestingModule({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [Contact], synchronize: true }),
      rules,
      AccessRuleModule.forFeature([Contact]),
    ],
    providers: [FirstContactsRule, ContactsService],
  }).compile();
  const [service, checker, { manager }] = [
    app.get(ContactsService),
    app.get(AuthorizationChecker),
    app.get(DataSource),
  ];
  const page = await manager.save(['a', 'b', 'c'].map((name) => manager.create(Contact, { name })));

  await app.get(AccessContext).run({ id: 1 }, async () => {
    const contact = await service.rename(1, 'renamed');
    await expect(service.rename(2, 'renamed')).rejects.toThrow(AccessDeniedError);
    await expect(service.rename(3, 'renamed')).rejects.toThrow(NotFoundException);
    await expect(manager.find(Contact)).rejects.toThrow(/unprotected query/);

    const mayEdit = await checker.isGranted('EDIT', contact);
    const mayCreate = await checker.isGranted('CREATE', Contact);
    const buttons = await checker.grants(['EDIT', 'DELETE'], page);
    expect([mayEdit, mayCreate]).toEqual([true, true]);
    expect(buttons.map(({ EDIT }) => EDIT)).toEqual([true, false, false]);
  });
  expect((await manager.find(Contact)).map(({ name }) => name)).toEqual(['renamed', 'b', 'c']);
  await app.close();
});
