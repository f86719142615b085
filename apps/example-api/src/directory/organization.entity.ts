import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('crm_organization')
export class Organization {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  name!: string;
}
