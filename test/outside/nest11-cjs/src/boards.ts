import { setImmediate } from 'node:timers/promises';
import type { INestApplication, ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { TypeOrmModule } from '@nestjs/typeorm';
import type { Request, Response } from 'express';
import {
  AccessContext,
  AccessDenied,
  AccessRule,
  AccessRuleModule,
  type Criteria,
  where,
} from 'nestjs-access-rules';
import {
  Column,
  DataSource,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';

@Entity()
export class Board {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
  @OneToMany(() => Card, (card) => card.board) cards!: Card[];
  @ManyToMany(() => Card) @JoinTable() pins!: Card[];
}

@Entity()
export class Card {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
  @Column() points!: number;
  @ManyToOne(() => Board, (board) => board.cards) board!: Board | null;
}

/** Each user has cards on the other's board. */
const CARDS = [
  { id: 1, ownerId: 1, points: 1, board: { id: 1 } },
  { id: 2, ownerId: 2, points: 20, board: { id: 1 } },
  { id: 3, ownerId: 1, points: 3, board: { id: 2 } },
  { id: 4, ownerId: 2, points: 40, board: { id: 2 } },
  { id: 5, ownerId: 1, points: 5, board: { id: 1 } },
];

function keepToOwner(criteria: Criteria): void {
  const { user } = criteria;
  criteria.andExpression(user ? where<Card>({ ownerId: user.id }) : new AccessDenied());
}

@AccessRule({ entityClass: [Board, Card] })
class SyncRule {
  process(criteria: Criteria): void {
    keepToOwner(criteria);
  }
}

@AccessRule({ entityClass: [Board, Card] })
class AsyncRule {
  async process(criteria: Criteria): Promise<void> {
    await setImmediate();
    keepToOwner(criteria);
  }
}

export const RULES = [SyncRule, AsyncRule];

export const idsOf = (rows: readonly { id: number }[]) => rows.map(({ id }) => id).sort();

/** An app in which nothing but the one option speaks of access. */
export async function startBoards(rule: (typeof RULES)[number], more: ModuleMetadata = {}) {
  const module = await Test.createTestingModule({
    imports: [
      TypeOrmModule.forRoot({ type: 'sqljs', entities: [Board, Card], synchronize: true }),
      TypeOrmModule.forFeature([Board, Card]),
      AccessRuleModule.forRoot({ protectDataSources: true }),
      ...(more.imports ?? []),
    ],
    controllers: more.controllers,
    providers: [rule, ...(more.providers ?? [])],
  }).compile();
  const app: INestApplication = module.createNestApplication();
  app.use((request: Request, _response: Response, next: () => void) => {
    const id = request.header('x-user');
    Object.assign(request, { user: id && { id: Number(id) } });
    next();
  });
  await app.init();

  const context = app.get(AccessContext);
  const { manager } = app.get(DataSource);
  await context.runAsSystem(async () => {
    await manager.insert(
      Board,
      [1, 2].map((id) => ({ id, ownerId: id })),
    );
    await manager.insert(Card, CARDS);
    await manager.createQueryBuilder().relation(Board, 'pins').of([1, 2]).add([1, 2]);
  });
  return {
    app,
    manager,
    as: <T>(id: number, work: () => Promise<T>) => context.run({ id }, work),
    asSystem: <T>(work: () => Promise<T>) => context.runAsSystem(work),
    /** Each card's points, as they are stored. */
    async points() {
      const cards = await context.runAsSystem(() => manager.find(Card));
      return Object.fromEntries(cards.map(({ id, points }) => [id, points]));
    },
  };
}

export type Boards = Awaited<ReturnType<typeof startBoards>>;
