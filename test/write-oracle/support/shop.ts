import { AccessDenied, Negation, Related } from 'nestjs-access-rules';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
} from 'typeorm';
import { rule } from '../../support/app.js';
import { is } from './stage.js';

@Entity()
export class Product {
  @PrimaryColumn() id!: number;
  @Column({ default: false }) secret!: boolean;
}

@Entity()
export class Cart {
  @PrimaryColumn() id!: number;
  @OneToMany(() => Item, (item) => item.cart, { cascade: true }) items!: Item[];
}

@Entity()
export class Item {
  @PrimaryColumn() cartId!: number;
  @PrimaryColumn() no!: number;
  @Column() qty!: number;
  @ManyToOne(() => Cart, (cart) => cart.items) cart!: Relation<Cart>;
  @ManyToOne(() => Product) product!: Product | null;
  @ManyToMany(() => Product) @JoinTable({ name: 'gift' }) gifts!: Product[];
}

/** Visible to whoever has a deal with it, and to all unless it is secret. */
@Entity()
export class Firm {
  @PrimaryColumn() id!: number;
  @Column({ default: false }) secret!: boolean;
  @OneToMany(() => Deal, (deal) => deal.firm) deals!: Deal[];
}

@Entity()
export class Deal {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
  @Column({ default: 'open' }) stage!: string;
  @Column({ type: 'int', nullable: true }) firmId!: number | null;
  @ManyToOne(() => Firm, (firm) => firm.deals) firm!: Relation<Firm> | null;
  @DeleteDateColumn() deletedAt!: Date | null;
}

/** Anybody may found one; it is visible to its members. */
@Entity()
export class Guild {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @OneToMany(() => Member, (member) => member.guild, { cascade: true }) members!: Member[];
}

@Entity()
export class Member {
  @PrimaryGeneratedColumn() id!: number;
  @Column() userId!: number;
  @ManyToOne(() => Guild, (guild) => guild.members) guild!: Relation<Guild>;
}

@Entity()
export class Film {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
}

@Entity()
export class Song {
  @PrimaryColumn() id!: number;
  @Column() ownerId!: number;
}

@Entity()
export class Remark {
  @PrimaryColumn() id!: number;
  @Column() targetType!: string;
  @Column() targetId!: number;
  @ManyToOne(() => Film, { createForeignKeyConstraints: false })
  @JoinColumn({ name: 'targetId' })
  film!: Film;
  @ManyToOne(() => Song, { createForeignKeyConstraints: false })
  @JoinColumn({ name: 'targetId' })
  song!: Song;
}

/** One's own, and a guest has none. */
@Entity()
export class Login {
  @PrimaryColumn() id!: number;
  @Column({ unique: true }) email!: string;
  @Column({ default: 2 }) ownerId!: number;
  @Column({ default: '' }) name!: string;
  @ManyToOne(() => Product) product!: Product | null;
}

/** Tables with a composite key and the name of one of PostgreSQL's types. */
export const SHAPES = ['line', 'point', 'path', 'record', 'box', 'date', 'user'].map((table) => {
  @Entity(table)
  class Shape {
    @PrimaryColumn() page!: number;
    @PrimaryColumn() name!: string;
    @Column() ownerId!: number;
    @Column({ default: 0 }) size!: number;
  }
  Object.defineProperty(Shape, 'name', { value: `Shape_${table}` });
  return [table, Shape] as const;
});

const shapes = SHAPES.map(([, shape]) => shape);
const mine = ({ user }: any, field = 'ownerId') => is(field, user.id);
const deal = (id: number) => ({ id, ownerId: id > 20 ? 2 : 1, firmId: id > 20 ? 2 : 1 });

export const SHOP = {
  entities: [Product, Cart, Item, Firm, Deal, Guild, Member, Film, Song, Remark, Login, ...shapes],
  rules: [
    rule({ entityClass: Product }, (criteria) => criteria.andExpression(is('secret', false))),
    rule({ entityClass: [Deal, Film, Song, Login, ...shapes] }, (criteria) =>
      criteria.andExpression((criteria.user as any).isGuest ? new AccessDenied() : mine(criteria)),
    ),
    rule({ entityClass: Deal, permission: 'EDIT' }, (criteria) =>
      criteria.andExpression(new Negation(is('stage', 'closed'))),
    ),
    rule({ entityClass: Firm }, (criteria) =>
      criteria
        .andExpression(is('secret', false))
        .orExpression(new Related('deals', mine(criteria))),
    ),
    rule({ entityClass: Guild, permission: ['VIEW', 'EDIT', 'DELETE'] }, (criteria) =>
      criteria.andExpression(new Related('members', mine(criteria, 'userId'))),
    ),
  ],
  /** For user 1, product 2, firm 2, deals above 20, guild 900, film 2, song 1 and login 2 are hidden. */
  rows: {
    product: [1, 2].map((id) => ({ id, secret: id === 2 })),
    cart: [{ id: 1 }],
    item: [{ cartId: 1, no: 1, qty: 1, productId: 2 }],
    gift: [1, 2].map((productId) => ({ itemCartId: 1, itemNo: 1, productId })),
    firm: [1, 2, 3].map((id) => ({ id, secret: id < 3 })),
    deal: Array.from({ length: 30 }, (_, at) => deal(at + 1)),
    guild: [{ id: 900, name: 'theirs' }],
    member: [{ id: 900, userId: 2, guildId: 900 }],
    film: [1, 2].map((id) => ({ id, ownerId: id })),
    song: [1, 2].map((id) => ({ id, ownerId: 3 - id })),
    login: [1, 2].map((id) => ({ id, email: `${id}@example.com`, ownerId: id })),
  },
};
