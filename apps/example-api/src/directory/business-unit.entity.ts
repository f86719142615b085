import { Column, Entity, Index, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Organization } from './organization.entity.js';

@Entity('crm_business_unit')
export class BusinessUnit {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  name!: string;

  @Index()
  @ManyToOne(() => BusinessUnit)
  parent!: BusinessUnit | null;

  @ManyToOne(() => Organization, { nullable: false })
  organization!: Organization;
}
