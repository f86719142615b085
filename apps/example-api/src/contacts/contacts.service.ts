import {
  BadRequestException,
  ForbiddenException,
  Injectable,
  NotFoundException,
} from '@nestjs/common';
import { InjectProtectedRepository } from 'nestjs-access-rules';
import { Repository } from 'typeorm';
import type { SessionUser } from '../auth/session-user.js';
import type { Page, PageQuery } from '../common/page.js';
import type { CreateContactDto, UpdateContactDto } from './contact.dto.js';
import { Contact } from './contact.entity.js';
import { ContactPresenter, type ContactView, PRESENTED } from './contact.presenter.js';
import { OwnersService } from './owners.service.js';
import { recordChange } from './search/change-log.js';

/** No method here filters by user: the protected repository does. */
@Injectable()
export class ContactsService {
  constructor(
    @InjectProtectedRepository(Contact) private readonly contacts: Repository<Contact>,
    private readonly owners: OwnersService,
    private readonly presenter: ContactPresenter,
  ) {}

  async list(query: PageQuery): Promise<Page<ContactView>> {
    const [contacts, total] = await this.contacts.findAndCount({
      relations: PRESENTED,
      order: { id: 'ASC' },
      skip: query.skip,
      take: query.limit,
    });
    return query.toPage([await this.presenter.present(contacts), total]);
  }

  async get(id: number): Promise<ContactView> {
    const contacts = await this.contacts.find({ where: { id }, relations: PRESENTED });
    const [view] = await this.presenter.present(contacts);
    if (!view) throw notFound();
    return view;
  }

  async create(dto: CreateContactDto, user: SessionUser): Promise<ContactView> {
    const { ownerId = user.id, ...fields } = dto;
    await this.owners.assertAvailable(ownerId, 'CREATE');
    const id = await this.contacts.manager.transaction(async (manager) => {
      const { id } = await manager.save(Contact, {
        ...toValues(fields),
        owner: { id: ownerId },
        organization: { id: user.organizationId },
      });
      await recordChange(manager, id);
      return id;
    });
    return this.get(id);
  }

  async update(id: number, dto: UpdateContactDto): Promise<ContactView> {
    if (Object.values(dto).every((value) => value === undefined)) {
      throw new BadRequestException('Send at least one field to change.');
    }
    await this.assertVisible(id);
    await this.change(id, (contacts) => contacts.update({ id }, toValues(dto)));
    return this.get(id);
  }

  async reassign(id: number, ownerId: number): Promise<ContactView> {
    await this.assertVisible(id);
    await this.owners.assertAvailable(ownerId, 'ASSIGN');
    await this.change(id, (contacts) => contacts.update({ id }, { owner: { id: ownerId } }));
    return this.get(id);
  }

  async delete(id: number): Promise<void> {
    await this.assertVisible(id);
    await this.change(id, (contacts) => contacts.delete({ id }));
  }

  private async assertVisible(id: number): Promise<void> {
    if (!(await this.contacts.existsBy({ id }))) throw notFound();
  }

  /** A write passes over rows that it may not touch, so none affected means a read-only contact. */
  private change(
    id: number,
    write: (contacts: Repository<Contact>) => Promise<{ affected?: number | null }>,
  ): Promise<void> {
    return this.contacts.manager.transaction(async (manager) => {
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

function toValues({ name, email, source, accountId }: UpdateContactDto) {
  const account = accountId == null ? accountId : { id: accountId };
  return { name, email, source, account };
}
