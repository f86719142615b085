import { Column, Entity, Index, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Contact } from '../contacts/contact.entity.js';

@Entity('crm_note')
export class Note {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column()
  text!: string;

  @Column()
  contactId!: number;

  @Index()
  @ManyToOne(() => Contact, { nullable: false, onDelete: 'CASCADE' })
  contact!: Contact;
}
