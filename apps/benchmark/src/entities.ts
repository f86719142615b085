import { Owned } from 'nestjs-access-rules';
import {
  Column,
  Entity,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  type Relation,
} from 'typeorm';

@Entity()
export class Account {
  @PrimaryColumn() id!: number;
  @Index() @Column() tenant!: number;
  @Column() name!: string;
}

@Entity()
@Index(['tenant', 'id'])
export class Contact {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column() name!: string;
  @Index() @ManyToOne(() => Account) account!: Account | null;
  @ManyToOne(() => Contact) referrer!: Relation<Contact> | null;
}

@Entity()
export class Ticket {
  @PrimaryColumn() id!: number;
  @Column() title!: string;
  @Index() @ManyToOne(() => Account) account!: Account;
}

@Entity()
export class Shop {
  @PrimaryColumn() id!: number;
  @Index() @Column() tenant!: number;
  @Column() name!: string;
}

@Entity()
export class Sale {
  @PrimaryColumn() id!: number;
  @Index() @Column() tenant!: number;
  @Column() title!: string;
  @Index() @ManyToOne(() => Shop) shop!: Shop;
}

@Entity()
export class Refund {
  @PrimaryColumn() id!: number;
  @Index() @ManyToOne(() => Sale) sale!: Sale;
}

@Entity()
export class Organization {
  @PrimaryColumn() id!: number;
}

@Entity()
export class Unit {
  @PrimaryColumn() id!: number;
  @Index() @ManyToOne(() => Unit) parent!: Relation<Unit> | null;
  @ManyToOne(() => Organization) organization!: Organization;
}

@Entity()
export class Person {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Organization) organization!: Organization;
  @ManyToMany(() => Unit) @JoinTable({ name: 'membership' }) units!: Unit[];
}

@Owned({ by: 'user', owner: 'owner', organization: 'organization' })
@Entity()
export class Deal {
  @PrimaryColumn() id!: number;
  @Column() title!: string;
  @Index() @ManyToOne(() => Person) owner!: Person;
  @ManyToOne(() => Organization) organization!: Organization;
}

export const ENTITIES = [
  Account,
  Contact,
  Ticket,
  Shop,
  Sale,
  Refund,
  Organization,
  Unit,
  Person,
  Deal,
];
