import { Column, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { BusinessUnit } from './business-unit.entity.js';
import { Organization } from './organization.entity.js';

export type Role = 'admin' | 'manager' | 'lead' | 'sales' | 'call-agent';

@Entity('crm_user')
export class User {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column({ unique: true })
  username!: string;

  @Column('simple-array')
  roles!: Role[];

  @ManyToMany(() => BusinessUnit)
  @JoinTable({ name: 'crm_membership' })
  businessUnits!: BusinessUnit[];

  @Column()
  organizationId!: number;

  @ManyToOne(() => Organization, { nullable: false })
  organization!: Organization;
}
