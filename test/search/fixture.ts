import { create, insertMultiple, search } from '@orama/orama';
import { OramaAclHelper, OramaAclModule } from 'nestjs-access-rules/orama';
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { rule, startApp } from '../support/app.js';

@Entity()
export class Account {
  @PrimaryColumn() id!: number;
  @Column({ type: 'varchar', nullable: true }) tier!: string | null;
  @ManyToOne(() => Account) parent!: Relation<Account> | null;
}

@Entity()
export class Tag {
  @PrimaryColumn() id!: number;
}

export class Address {
  @Column({ type: 'varchar', nullable: true }) city!: string | null;
}

/** Loses the cents, so that two stored values load as one. */
const wholeEuros = {
  to: (euros: number | null) => euros && euros * 100,
  from: (cents: number | null) => cents && Math.floor(cents / 100),
};

@Entity()
export class Contact {
  @PrimaryColumn() id!: number;
  @Column() name!: string;
  @Column({ type: 'varchar', nullable: true }) source!: string | null;
  @Column({ type: 'simple-enum', enum: [1, 2, 10], nullable: true }) stage!: number | null;
  @Column({ type: 'int', nullable: true }) score!: number | null;
  @Column({ type: 'int', nullable: true }) rank!: number | null;
  @Column({ type: 'double precision', nullable: true }) weight!: number | null;
  @Column({ type: 'decimal', precision: 6, scale: 2, nullable: true }) rate!: string | null;
  @Column({ type: 'int', nullable: true, transformer: wholeEuros }) price!: number | null;
  @Column({ type: Boolean, nullable: true }) active!: boolean | null;
  @Column({ type: Date, nullable: true }) seenAt!: Date | null;
  @Column({ type: 'simple-array', nullable: true }) labels!: string[] | null;
  @Column({ type: 'simple-json', nullable: true }) codes!: (string | number)[] | null;
  @Column(() => Address) address!: Address;
  @ManyToOne(() => Account) account!: Account | null;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];
  @DeleteDateColumn() deletedAt!: Date | null;
}

export const ENTITIES = [Account, Tag, Contact];
export const SOURCES = ['call', 'Call', 'call ', 'cáll', 'call secret', 'web', '7', '07', ''];
export const day = (number: number) => new Date(Date.UTC(2024, 0, number));
export const COUNT = 60;

export async function seed(dataSource: DataSource) {
  const { manager } = dataSource;
  const tiers = ['a', 'A', 'b', null, 'c'];
  for (const [index, tier] of tiers.entries()) {
    await manager.insert(Account, {
      id: index + 1,
      tier,
      parent: index > 1 ? { id: index - 1 } : null,
    });
  }
  await manager.insert(Tag, [{ id: 1 }, { id: 2 }]);
  const contacts = Array.from({ length: COUNT }, (_, index) => {
    const pick = (values: any[], stride = 1) => values[Math.floor(index / stride) % values.length];
    return {
      id: index + 1,
      name: pick(['sales', 'sales secret', 'support']),
      source: pick([...SOURCES, null, 'call']),
      stage: pick([1, 2, 10, null], 3),
      score: pick([-1, 0, 1, 2, 3, 7, null]),
      rank: pick([0, 1, 2, null], 2),
      weight: pick([0.1, 1, 2.5, null], 5),
      rate: pick(['1.00', '1.50', null], 4),
      price: pick([1, 1.5, 2, null], 7),
      active: pick([true, false, null], 2),
      seenAt: pick([day(1), day(2), day(3), null, day(2)]),
      labels: pick([['x'], ['x', 'y'], ['X'], [], null, ['xy', '7']], 3),
      codes: pick([[7], ['7'], ['x', 1], [], null], 2),
      address: { city: pick(['Oslo', 'oslo', 'Rome', null], 6) },
      account: pick([1, 2, 3, 4, 5].map((id) => ({ id }) as any).concat([null]), 5),
      tags: pick([[], [{ id: 1 }], [{ id: 1 }, { id: 2 }], [{ id: 2 }]]),
      deletedAt: index % 13 === 5 ? day(9) : null,
    };
  });
  await manager.save(Contact, contacts);
}

/** Orama refuses null, so a document leaves such fields out. */
export function withoutNulls(object: any): any {
  return JSON.parse(JSON.stringify(object, (_key, value) => value ?? undefined));
}

export const SCHEMA = {
  key: 'enum',
  name: 'string',
  source: 'enum',
  stage: 'enum',
  score: 'number',
  rank: 'enum',
  weight: 'number',
  rate: 'number',
  price: 'number',
  active: 'boolean',
  seenAt: 'number',
  labels: 'enum[]',
  codes: 'enum[]',
  address: { city: 'enum' },
  account: 'enum',
};

export async function contactDocuments(dataSource: DataSource, asKey: any = Number) {
  const contacts = await dataSource.manager.find(Contact, {
    relations: { account: true },
    withDeleted: true,
    order: { id: 'ASC' },
  });
  return contacts.map((contact) =>
    withoutNulls({
      ...contact,
      id: String(contact.id),
      key: asKey(contact.id),
      rate: contact.rate && Number(contact.rate),
      seenAt: contact.seenAt?.getTime(),
      account: contact.account && asKey(contact.account.id),
    }),
  );
}

export async function indexOf(schema: any, documents: any[]): Promise<any> {
  const index = create({ schema });
  await insertMultiple(
    index,
    documents.map((document) => ({ ...document })),
  );
  return index;
}

/** Each entity's rule is the function that the user carries under its name. */
const UserRule = rule(
  {},
  (criteria) => (criteria.user as any)?.[(criteria.entityClass as any).name]?.(criteria),
  'UserRule',
);

export async function startSearch(
  dataSources: DataSource[],
  rules: any[] = [UserRule],
  options?: object,
) {
  const providers = dataSources.map((useValue, index) => ({ provide: `source${index}`, useValue }));
  const app = await startApp([...rules, ...providers], { imports: [OramaAclModule], options });
  const helper = app.module.get(OramaAclHelper);
  const find = (user: any, target: any, params: any = {}, ...rest: any[]) =>
    app.context.run(user, async () =>
      search(target.index, await helper.apply(target, { limit: 1000, ...params }, ...rest)),
    );
  return { ...app, helper, find };
}

export type SearchApp = Awaited<ReturnType<typeof startSearch>>;

export const sortedIds = (rows: any[]) => rows.map(({ id }) => Number(id)).sort((a, b) => a - b);
