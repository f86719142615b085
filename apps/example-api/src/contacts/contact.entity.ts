import { Owned } from 'nestjs-access-rules';
import {
  Column,
  Entity,
  Index,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { Account } from '../accounts/account.entity.js';
import { Organization } from '../directory/organization.entity.js';
import { User } from '../directory/user.entity.js';

export const SOURCES = ['call', 'web', 'event'] as const;
export type Source = (typeof SOURCES)[number];

@Owned({ by: 'user', owner: 'owner', organization: 'organization' })
@Entity('crm_contact')
@Index(['organization', 'owner'])
export class Contact {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  name!: string;

  @Column()
  email!: string;

  @Column('varchar')
  source!: Source;

  @Column('int', { name: 'deal_value', nullable: true })
  dealValue!: number | null;

  @ManyToOne(() => Account)
  account!: Account | null;

  @ManyToOne(() => User, { nullable: false })
  owner!: User;

  @ManyToOne(() => Organization, { nullable: false })
  organization!: Organization;

  @ManyToMany(() => User)
  @JoinTable({ name: 'crm_contact_share' })
  sharedWith!: User[];
}
