import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import type { Row } from './tables.js';

// Entities in which the column `tenant` serves more than one end.

export const keyOf = (id: string) => [
  { name: 'tenant', referencedColumnName: 'tenant' },
  { name: id, referencedColumnName: 'id' },
];

const OPTIONAL = { type: 'int', nullable: true } as const;

@Entity()
export class Org {
  @PrimaryColumn() id!: number;
  @Column() secret!: boolean;
}

@Entity()
export class Tariff {
  @PrimaryColumn() tenant!: number;
  @PrimaryColumn() id!: number;
  @Column() secret!: boolean;
}

class Base {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) step!: number;
}

@Entity()
export class OrgFirst extends Base {
  @ManyToOne(() => Org) @JoinColumn({ name: 'tenant' }) org!: Org | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
}

@Entity()
class OrgLast extends Base {
  @Column(OPTIONAL) tenant!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
  @ManyToOne(() => Org) @JoinColumn({ name: 'tenant' }) org!: Org | null;
}

@Entity()
export class TwoTariffs extends Base {
  @Column(OPTIONAL) tenant!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('nextId')) next!: Tariff | null;
}

/** Its `tenant` is a hidden field. */
@Entity()
export class Veiled extends Base {
  @Column(OPTIONAL) tenant!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
}

/** The same, but a NULL is loaded as tenant 1, and the other part has a property too. */
@Entity()
export class Defaulted extends Base {
  @Column({ ...OPTIONAL, transformer: { from: (n) => n ?? 1, to: (n) => n } }) tenant!: number;
  @Column(OPTIONAL) tariffId!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
}

/** TypeORM never writes its `tenant`. */
@Entity()
export class Fixed extends Base {
  @Column({ ...OPTIONAL, insert: false, update: false, default: 2 }) tenant!: number | null;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff | null;
}

export const SHARING = [OrgFirst, OrgLast, TwoTariffs, Veiled, Defaulted, Fixed];

export const PARTS = [1, 2, 3];

/** Org 3 is hidden, and the tariffs (2, 2) and (3, 3). */
export const TARGETS: Record<string, Row[]> = {
  org: PARTS.map((id) => ({ id, secret: id === 3 })),
  tariff: PARTS.flatMap((tenant) =>
    PARTS.map((id) => ({ tenant, id, secret: tenant === id && id > 1 })),
  ),
};
