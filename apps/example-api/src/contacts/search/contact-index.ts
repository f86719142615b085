import { Injectable } from '@nestjs/common';
import { create, insertMultiple, type Orama, remove } from '@orama/orama';
import { AccessContext } from 'nestjs-access-rules';
import { DataSource, MoreThan, type SelectQueryBuilder } from 'typeorm';
import { Contact } from '../contact.entity.js';
import { ChangeClock, ContactChange } from './change-log.js';

// What the rules test is `enum`, which Orama compares exactly. A `string` is matched by word.
const SCHEMA = {
  key: 'enum',
  name: 'string',
  email: 'string',
  source: 'enum',
  owner: 'enum',
  organization: 'enum',
} as const;

/** Every contact, in this process's memory. */
@Injectable()
export class ContactIndex {
  private readonly index = create({ schema: SCHEMA });
  private revision?: number;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly dataSource: DataSource,
    private readonly context: AccessContext,
  ) {}

  /** The index, with every write that any instance had committed before this call. */
  async current(): Promise<Orama<typeof SCHEMA>> {
    const { revision } = await this.dataSource.manager.findOneByOrFail(
      ChangeClock,
      ChangeClock.ROW,
    );
    // One at a time, or an older read could overwrite a newer one.
    const update = this.queue.then(() => this.context.runAsSystem(() => this.catchUp(revision)));
    this.queue = update.catch(() => undefined);
    await update;
    return this.index;
  }

  private async catchUp(revision: number): Promise<void> {
    const since = this.revision;
    if (since !== undefined && since >= revision) return;

    const contacts = this.dataSource.createQueryBuilder(Contact, 'contact');
    let changes: ContactChange[] = [];
    if (since !== undefined) {
      changes = await this.dataSource.manager.findBy(ContactChange, { revision: MoreThan(since) });
      contacts.whereInIds(changes.map(({ contactId }) => contactId));
    }
    const documents = await toDocuments(contacts);
    for (const { contactId } of changes) void remove(this.index, String(contactId));
    await insertMultiple(this.index, documents);
    this.revision = revision;
  }
}

async function toDocuments(builder: SelectQueryBuilder<Contact>) {
  const contacts = await builder
    .innerJoinAndSelect('contact.owner', 'owner')
    .innerJoinAndSelect('contact.organization', 'organization')
    .getMany();
  return contacts.map(({ id, name, email, source, owner, organization }) => ({
    id: String(id),
    key: id,
    name,
    email,
    source,
    owner: owner.id,
    organization: organization.id,
  }));
}
