import { readFileSync } from 'node:fs';
import { Test, type TestingModule } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import {
  AccessRule,
  AccessRuleModule,
  AccessDenied,
  AclHelper,
  Association,
  AuthorizationChecker,
  type Criteria,
  where,
} from 'nestjs-access-rules';
import { Column, DataSource, Entity, ManyToOne, PrimaryColumn, type Repository } from 'typeorm';

@Entity()
class Account {
  @PrimaryColumn() id!: number;
  @Column() tier!: string;
}

@Entity()
class Contact {
  @PrimaryColumn() id!: number;
  @Column() source!: string;
  @ManyToOne(() => Account) account!: Account;
}

@AccessRule({ entityClass: Contact })
class CallRule {
  process(criteria: Criteria): void {
    criteria.andExpression(where<Contact>({ source: 'call' }));
  }
}

@AccessRule({ entityClass: Contact })
class ContactAccountRule {
  process(criteria: Criteria): void {
    criteria.andExpression(new Association('account'));
  }
}

@AccessRule({ entityClass: Contact, permission: 'DELETE' })
class KeepRule {
  process(criteria: Criteria): void {
    criteria.andExpression(new AccessDenied());
  }
}

@AccessRule({ entityClass: Account })
class TierRule {
  process(criteria: Criteria): void {
    criteria.andExpression(where<Account>({ tier: 'a' }));
  }
}

const page = readFileSync('docs/explain.md', 'utf8');
let app: TestingModule;
let contacts: Repository<Contact>;

beforeAll(async () => {
  app = await Test.createTestingModule({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [Account, Contact], synchronize: true }),
      AccessRuleModule.forRoot(),
    ],
    providers: [CallRule, ContactAccountRule, KeepRule, TierRule],
  }).compile();
  await app.init();
  await app.get(DataSource).manager.insert(Account, { id: 1, tier: 'a' });
  contacts = app.get(DataSource).getRepository(Contact);
  await contacts.insert({ id: 1, source: 'web', account: { id: 1 } });
});
afterAll(() => app.close());

test('the page shows the text for a query', async () => {
  const acl = app.get(AclHelper);

  const query = acl.apply(contacts.createQueryBuilder('contact'));
  const { text } = await acl.explain(query);

  expect(page).toContain(text.replace(/(?<=^SQL: SELECT ).*$/m, '…'));
});

test('the page shows the text for an object', async () => {
  const checker = app.get(AuthorizationChecker);
  const contact = contacts.create({ id: 1 });

  const { failedRules, text } = await checker.explain('VIEW', contact);

  expect(failedRules).toEqual(['CallRule']);
  expect(page).toContain(text);
});
