import {
  BadRequestException,
  ForbiddenException,
  Injectable,
  NotFoundException,
} from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { DataSource, type EntityManager, Repository } from 'typeorm';
import type { SessionUser } from '../auth/session-user.js';
import type { Page } from '../common/page.js';
import { onPrimary } from '../database/on-primary.js';
import type { CreateContactDto, ListQuery, UpdateContactDto } from './contact.dto.js';
import { Contact } from './contact.entity.js';
import { ContactPresenter, type ContactView, PRESENTED } from './contact.presenter.js';
import { OwnersService } from './owners.service.js';
import { recordChange } from './search/change-log.js';

/** No method here filters by user: the data source is protected. */
@Injectable()
export class ContactsService {
  constructor(
    @InjectRepository(Contact) private readonly contacts: Repository<Contact>,
    private readonly dataSource: DataSource,
    private readonly owners: OwnersService,
    private readonly presenter: ContactPresenter,
  ) {}

  async list(query: ListQuery): Promise<Page<ContactView>> {
    const [contacts, total] = await this.contacts.findAndCount({
      relations: PRESENTED,
      order: { id: 'ASC' },
      skip: query.skip,
      take: query.limit,
    });
    return query.toPage([await this.presenter.present(contacts, query.details), total]);
  }

  async get(id: number, details = false, manager = this.contacts.manager): Promise<ContactView> {
    const contacts = await manager.find(Contact, { where: { id }, relations: PRESENTED });
    const [view] = await this.presenter.present(contacts, details, manager);
    if (!view) throw notFound();
    return view;
  }

  async create(dto: CreateContactDto, user: SessionUser): Promise<ContactView> {
    const { ownerId = user.id, ...fields } = dto;
    await this.owners.assertAvailable(ownerId, 'CREATE');
    const id = await this.transaction(async (manager) => {
      const { id } = await manager.save(Contact, {
        ...toValues(fields),
        owner: { id: ownerId },
        organization: { id: user.organizationId },
      });
      await recordChange(manager, id);
      return id;
    });
    return this.written(id);
  }

  async update(id: number, dto: UpdateContactDto): Promise<ContactView> {
    if (Object.values(dto).every((value) => value === undefined)) {
      throw new BadRequestException('Send at least one field to change.');
    }
    await this.assertVisible(id);
    await this.change(id, (contacts) => contacts.update({ id }, toValues(dto)));
    return this.written(id);
  }

  async reassign(id: number, ownerId: number): Promise<ContactView> {
    await this.assertVisible(id);
    await this.owners.assertAvailable(ownerId, 'ASSIGN');
    await this.change(id, (contacts) => contacts.update({ id }, { owner: { id: ownerId } }));
    return this.written(id);
  }

  async delete(id: number): Promise<void> {
    await this.assertVisible(id);
    await this.change(id, (contacts) => contacts.delete({ id }));
  }

  /** Every write moves the change log's clock, which MariaDB's snapshot isolation would refuse. */
  private transaction<T>(work: (manager: EntityManager) => Promise<T>): Promise<T> {
    return this.dataSource.options.type === 'mariadb'
      ? this.dataSource.transaction('READ COMMITTED', work)
      : this.dataSource.transaction(work);
  }

  private written(id: number): Promise<ContactView> {
    return onPrimary(this.dataSource, (manager) => this.get(id, false, manager));
  }

  private async assertVisible(id: number): Promise<void> {
    const exists = await onPrimary(this.dataSource, (manager) => manager.existsBy(Contact, { id }));
    if (!exists) throw notFound();
  }

  /** A write passes over rows that it may not touch, so none affected means a read-only contact. */
  private change(
    id: number,
    write: (contacts: Repository<Contact>) => Promise<{ affected?: number | null }>,
  ): Promise<void> {
    return this.transaction(async (manager) => {
      const { affected } = await write(manager.getRepository(Contact));
      if (!affected) throw new ForbiddenException('You may see this contact, but not do that.');
      await recordChange(manager, id);
    });
  }
}

/** A hidden contact and a missing one get the same answer. */
function notFound(): NotFoundException {
  return new NotFoundException('There is no such contact.');
}

function toValues({ name, email, source, dealValue, accountId }: UpdateContactDto) {
  const account = accountId == null ? accountId : { id: accountId };
  return { name, email, source, dealValue, account };
}
