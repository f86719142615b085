import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity()
export class Note {
  @PrimaryColumn() id!: number;
  @Column() authorId!: number;
  @Column() language!: string;
  @Column() text!: string;
}
