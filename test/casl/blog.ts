import type { AnyAbility } from '@casl/ability';
import { AuthorizationChecker } from 'nestjs-access-rules';
import { CaslAclModule, type CaslAclModuleOptions } from 'nestjs-access-rules/casl';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
} from 'typeorm';
import { startApp } from '../support/app.js';

const TEXT = { type: 'varchar', nullable: true } as const;
const INT = { type: 'int', nullable: true } as const;

@Entity()
export class Team {
  @PrimaryColumn() id!: number;
  @Column(TEXT) name!: string | null;
}

@Entity()
export class Writer {
  @PrimaryColumn() id!: number;
  @Column(TEXT) name!: string | null;
  @Column(INT) age!: number | null;
  @ManyToOne(() => Team) team!: Team | null;
  @DeleteDateColumn() leftAt!: Date | null;
}

@Entity()
export class Tag {
  @PrimaryColumn() id!: number;
  @Column(TEXT) label!: string | null;
}

class Point {
  @Column(INT) floor!: number | null;
}

class Place {
  @Column(TEXT) city!: string | null;
  @Column(() => Point) point!: Point;
}

@Entity()
export class Post {
  @PrimaryColumn() id!: number;
  @Column(TEXT) title!: string | null;
  @Column(INT) views!: number | null;
  @Column({ type: Boolean, nullable: true }) isPublic!: boolean | null;
  @Column({ type: 'simple-enum', enum: ['draft', 'Review', 'live'], nullable: true })
  status!: string | null;
  @Column({ type: 'simple-enum', enum: [1, 2, 10], nullable: true }) level!: number | null;
  @Column({ type: 'decimal', precision: 8, scale: 2, nullable: true }) price!: unknown;
  @Column({ type: 'bigint', nullable: true }) serial!: unknown;
  @Column({ type: 'double precision', nullable: true }) ratio!: number | null;
  @Column({ type: 'uuid', nullable: true }) token!: string | null;
  @Column({ type: 'date', nullable: true }) day!: string | null;
  @Column({ type: Date, precision: 6, nullable: true }) at!: Date | null;
  @Column({ type: 'simple-array', nullable: true }) topics!: string[] | null;
  @Column(() => Place) place!: Place;
  @Column(INT) authorId!: number | null;
  @ManyToOne(() => Writer) author!: Writer | null;
  @ManyToOne(() => Writer) editor!: Writer | null;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];
  @OneToMany(() => Remark, (remark) => remark.post) remarks!: Remark[];
  @OneToOne(() => Cover, (cover) => cover.post) cover!: { id: number } | null;
}

@Entity()
export class Remark {
  @PrimaryColumn() id!: number;
  @Column(INT) score!: number | null;
  @Column(TEXT) text!: string | null;
  @ManyToOne(() => Post, (post) => post.remarks) post!: Post;
  @ManyToOne(() => Writer) writer!: Writer | null;
  @DeleteDateColumn() removedAt!: Date | null;
}

@Entity()
export class Cover {
  @PrimaryColumn() id!: number;
  @Column(INT) width!: number | null;
  @OneToOne(() => Post, (post) => post.cover) @JoinColumn() post!: Post;
}

export const BLOG = [Team, Writer, Tag, Post, Remark, Cover];

/** An app in which the user is whoever holds an ability. */
export async function startWithAbilities(
  options: Partial<CaslAclModuleOptions> = {},
  providers: Parameters<typeof startApp>[0] = [],
) {
  const abilityFor = (user: unknown) => (user as { ability: AnyAbility }).ability;
  const app = await startApp(providers, {
    imports: [CaslAclModule.forRoot({ entities: [Post], abilityFor, ...options })],
  });
  const using = <T>(ability: AnyAbility, work: () => Promise<T>): Promise<T> =>
    app.context.run({ ability } as never, work);
  return { ...app, using, checker: app.module.get(AuthorizationChecker) };
}

export type AbilityApp = Awaited<ReturnType<typeof startWithAbilities>>;
