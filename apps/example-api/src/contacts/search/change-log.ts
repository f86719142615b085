import { Column, Entity, type EntityManager, Index, PrimaryColumn } from 'typeorm';

/** One row, which counts the writes to contacts. */
@Entity('crm_change_clock')
export class ChangeClock {
  static readonly ROW = { id: 1 };

  @PrimaryColumn()
  id!: number;

  @Column({ default: 0 })
  revision!: number;
}

/** When a contact was last created, changed or deleted. Each instance's index follows these. */
@Entity('crm_contact_change')
export class ContactChange {
  @PrimaryColumn()
  contactId!: number;

  @Index()
  @Column()
  revision!: number;
}

/**
 * Call it last in the write's own transaction. The clock's row stays locked until the commit, so
 * revisions appear in order and a reader never passes over one.
 */
export async function recordChange(manager: EntityManager, contactId: number): Promise<void> {
  await manager.increment(ChangeClock, ChangeClock.ROW, 'revision', 1);
  const { revision } = await manager.findOneByOrFail(ChangeClock, ChangeClock.ROW);
  await manager.upsert(ContactChange, { contactId, revision }, ['contactId']);
}
