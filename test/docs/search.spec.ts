import { Injectable, Module } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import { create, search, upsert } from '@orama/orama';
import {
  AccessContext,
  AccessRule,
  AccessRuleError,
  type AccessRuleInterface,
  AccessRuleExecutor,
  AccessRuleModule,
  type Comparison,
  type CompositeExpression,
  Criteria,
  type Expression,
  type NullComparison,
  SearchResolver,
  type SearchValue,
  SearchVisitor,
  Visitor,
  where,
} from 'nestjs-access-rules';
import { OramaAclHelper, OramaAclModule } from 'nestjs-access-rules/orama';
import {
  Column,
  DataSource,
  Entity,
  In,
  IsNull,
  LessThan,
  ManyToOne,
  MoreThanOrEqual,
  Not,
  PrimaryColumn,
} from 'typeorm';

@Entity()
class Account {
  @PrimaryColumn() id!: number;
  @Column() tier!: string;
}

@Entity()
class Contact {
  @PrimaryColumn() id!: number;
  @Column() name!: string;
  @Column({ type: 'varchar', nullable: true }) source!: string | null;
  @ManyToOne(() => Account) account!: Account | null;
}

@AccessRule({ entityClass: Contact })
class SourceRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(where<Contact>([{ source: 'call' }, { source: IsNull() }]));
  }
}

@AccessRule({ entityClass: Contact, type: ['search', 'strict export'] })
class TierRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    criteria.andExpression(where<Contact>({ account: { tier: 'a' } }));
  }
}

@Injectable()
class ContactSearch {
  private readonly index = create({
    schema: { key: 'enum', name: 'string', source: 'enum', account: 'enum' } as const,
  });

  constructor(private readonly acl: OramaAclHelper) {}

  async put({ id, name, source, account }: Contact) {
    const document = { key: id, name, source: source ?? undefined, account: account?.id };
    await upsert(this.index, { id: String(id), ...document });
  }

  async find(term: string) {
    const target = { index: this.index, entityClass: Contact, idField: 'key' };
    return search(this.index, await this.acl.apply(target, { term }));
  }
}

@Module({ imports: [AccessRuleModule.forRoot(), OramaAclModule], providers: [ContactSearch] })
class AppModule {}

type Filter = (document: Record<string, SearchValue | SearchValue[] | undefined>) => boolean;

class FilterVisitor extends SearchVisitor<Filter> {
  walkAccessGranted(): Filter {
    return () => true;
  }

  walkAccessDenied(): Filter {
    return () => false;
  }

  walkCompositeExpression({ type, expressions }: CompositeExpression): Filter {
    const parts = expressions.map((part) => this.dispatch(part));
    return (document) => parts[type === 'AND' ? 'every' : 'some']((part) => part(document));
  }

  protected anyOf(field: string, values: readonly SearchValue[]): Filter {
    return (document) => [document[field] ?? []].flat().some((value) => values.includes(value));
  }

  protected noneOf(field: string, values: readonly SearchValue[]): Filter {
    return (document) => document[field] !== undefined && !this.anyOf(field, values)(document);
  }

  protected range(field: string, operator: string, bound: number): Filter {
    return ({ [field]: value }) =>
      typeof value === 'number' &&
      operator.includes(value < bound ? '<' : value > bound ? '>' : '=');
  }
}

type Check = (row: Record<string, unknown>) => boolean;

class CheckVisitor extends Visitor<Check> {
  walkAccessGranted = (): Check => () => true;
  walkAccessDenied = (): Check => () => false;

  walkCompositeExpression({ type, expressions }: CompositeExpression): Check {
    const parts = expressions.map((part) => this.dispatch(part));
    return (row) => parts[type === 'AND' ? 'every' : 'some']((part) => part(row));
  }

  walkComparison(comparison: Comparison): Check {
    const { left, operator, right } = comparison;
    if (left.kind !== 'Path' || operator !== '=' || right.kind !== 'Value') refuse(comparison);
    return (row) => row[left.field] === right.value;
  }

  walkNullComparison({ path, not }: NullComparison): Check {
    return (row) => (row[path.field] === null) !== not;
  }

  walkAssociation = refuse;
  walkExists = refuse;
  walkPath = refuse;
  walkSubquery = refuse;
  walkValue = refuse;
}

function refuse({ kind }: Expression): never {
  throw new AccessRuleError(`An export cannot decide this ${kind}.`);
}

const [gold, plain] = [
  { id: 1, tier: 'a' },
  { id: 2, tier: 'b' },
];
const rows = [
  { id: 1, name: 'Demo One', source: 'call', account: gold },
  { id: 2, name: 'Demo Two', source: 'web', account: gold },
  { id: 3, name: 'Demo Three', source: null, account: gold },
  { id: 4, name: 'Demo Four', source: 'call', account: plain },
];

let app: TestingModule;

beforeAll(async () => {
  const database = { type: 'sqljs', synchronize: true } as const;
  app = await Test.createTestingModule({
    imports: [TypeOrmModule.forRoot({ ...database, entities: [Account, Contact] }), AppModule],
    providers: [SourceRule, TierRule],
  }).compile();
  await app.init();
  await app.get(DataSource).manager.insert(Account, [gold, plain]);
  await app.get(DataSource).manager.insert(Contact, rows);
});
afterAll(() => app.close());

test('a search finds the visible contacts', async () => {
  const contacts = app.get(ContactSearch);
  for (const row of rows) await contacts.put(row);
  const { hits, count } = await app.get(AccessContext).run({}, () => contacts.find('demo'));
  expect([hits.map(({ document }) => document.key).sort(), count]).toEqual([[1, 3], 2]);
});

test('a visitor for another engine finds the same', async () => {
  const resolver = app.get(SearchResolver);
  const documents = rows.map(({ id, source }) => ({ key: id, source: source ?? undefined }));

  const expression = await resolver.resolve({
    entityClass: Contact,
    idField: 'key',
    fields: { key: { type: 'number' }, source: { type: 'keyword' } },
  });
  const found = documents.filter(new FilterVisitor().dispatch(expression));

  expect(found.map(({ key }) => key)).toEqual([1, 3]);
});

test('that visitor decides each kind of test, and no missing field passes', () => {
  const documents = [{ n: 1 }, { n: 2 }, { n: 3 }, {}];
  const count = (conditions: Record<string, unknown>) =>
    documents.filter(new FilterVisitor().dispatch(where(conditions))).length;
  const tests = [In([1, 3]), Not(In([1])), LessThan(2), MoreThanOrEqual(2)];
  expect(tests.map((n) => count({ n }))).toEqual([2, 2, 1, 2]);
  expect(() => count({ n: IsNull() })).toThrow(/SearchResolver/);
});

test('a visitor for another kind of query applies the rules, or refuses', async () => {
  const executor = app.get(AccessRuleExecutor);

  const { expression } = await executor.process(new Criteria('export', Contact, 'contact'));
  const allowed = expression ? rows.filter(new CheckVisitor().dispatch(expression)) : rows;

  expect(allowed.map(({ id }) => id)).toEqual([1, 3, 4]);
  const strict = await executor.process(new Criteria('strict export', Contact, 'contact'));
  expect(() => new CheckVisitor().dispatch(strict.expression!)).toThrow(AccessRuleError);
});
