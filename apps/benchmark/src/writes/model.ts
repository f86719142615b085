import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  AccessContext,
  AccessLevel,
  accessLevelsByRole,
  AccessRule,
  type AccessRuleInterface,
  AccessRuleModule,
  AclHelper,
  Comparison,
  type Criteria,
  Owned,
  OwnershipModule,
  Path,
} from 'nestjs-access-rules';
import {
  Column,
  type DataSource,
  DeleteDateColumn,
  Entity,
  type EntityManager,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';

@Entity()
export class Firm {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
}

@Entity()
export class Prospect {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column() name!: string;
  @ManyToOne(() => Firm) firm!: Firm | null;
  @DeleteDateColumn() deletedAt!: Date | null;
}

@Entity()
export class Campaign {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @ManyToMany(() => Prospect) @JoinTable({ name: 'audience' }) prospects!: Prospect[];
  @OneToMany(() => Letter, (letter) => letter.campaign, { cascade: true }) letters!: Letter[];
}

@Entity()
class Letter {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column() name!: string;
  @Index() @ManyToOne(() => Campaign, (campaign) => campaign.letters) campaign!: Relation<Campaign>;
}

@Entity()
export class Note {
  @PrimaryColumn() tenant!: number;
  @Index() @PrimaryColumn() id!: number;
  @Column() name!: string;
}

@Entity()
class Branch {
  @PrimaryColumn() id!: number;
  @Index() @ManyToOne(() => Branch) parent!: Relation<Branch> | null;
}

@Entity()
class Agent {
  @PrimaryColumn() id!: number;
  @Index() @ManyToOne(() => Branch) branch!: Branch;
}

@Owned({ by: 'user', owner: 'owner' })
@Entity()
export class Offer {
  @PrimaryColumn() id!: number;
  @Column() name!: string;
  @Index() @ManyToOne(() => Agent) owner!: Agent;
}

export const ENTITIES = [Firm, Prospect, Campaign, Letter, Note, Branch, Agent, Offer];

/** Of tenant 1, and at the top of the tree. */
export const USER = { id: 1, tenant: 1, roles: ['manager'] };

@AccessRule({ entityClass: [Firm, Prospect, Campaign, Letter, Note] })
class TenantRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { tenant } = criteria.user as typeof USER;
    criteria.andExpression(new Comparison(new Path('tenant'), '=', tenant));
  }
}

@Module({})
class WritesModule {}

/** Runs a write with a protected manager, as one request of the user's, or of the agent `id`. */
export type Checked = (
  write: (manager: EntityManager) => Promise<unknown>,
  id?: number,
) => Promise<unknown>;

export async function startApp(dataSource: DataSource): Promise<Checked> {
  const ownership = OwnershipModule.forRoot({
    user: { entity: Agent, businessUnits: 'branch' },
    businessUnit: { entity: Branch, parent: 'parent' },
    accessLevels: accessLevelsByRole({ manager: [{ level: AccessLevel.DEEP }] }),
  });
  const app = await NestFactory.createApplicationContext(
    {
      module: WritesModule,
      imports: [AccessRuleModule.forRoot(), ownership],
      providers: [TenantRule, { provide: 'database', useValue: dataSource }],
    },
    { logger: ['error', 'warn'], abortOnError: false },
  );
  const manager = app.get(AclHelper).manager(dataSource.manager);
  const context = app.get(AccessContext);
  return (write, id = USER.id) => context.run({ ...USER, id }, () => write(manager));
}
