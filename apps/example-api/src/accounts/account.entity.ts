import { Owned } from 'nestjs-access-rules';
import { Column, Entity, Index, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { BusinessUnit } from '../directory/business-unit.entity.js';
import { Organization } from '../directory/organization.entity.js';

@Owned({ by: 'businessUnit', owner: 'owner', organization: 'organization' })
@Entity('crm_account')
export class Account {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  name!: string;

  @Index()
  @ManyToOne(() => BusinessUnit, { nullable: false })
  owner!: BusinessUnit;

  @ManyToOne(() => Organization, { nullable: false })
  organization!: Organization;
}
