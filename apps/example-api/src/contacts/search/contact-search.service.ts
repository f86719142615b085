import { Injectable } from '@nestjs/common';
import { search } from '@orama/orama';
import { InjectRepository } from '@nestjs/typeorm';
import { OramaAclHelper } from 'nestjs-access-rules/orama';
import { In, Repository } from 'typeorm';
import type { Page } from '../../common/page.js';
import type { SearchQuery } from '../contact.dto.js';
import { Contact } from '../contact.entity.js';
import { ContactPresenter, type ContactView, PRESENTED } from '../contact.presenter.js';
import { ContactIndex } from './contact-index.js';

@Injectable()
export class ContactSearchService {
  constructor(
    @InjectRepository(Contact) private readonly contacts: Repository<Contact>,
    private readonly contactIndex: ContactIndex,
    private readonly helper: OramaAclHelper,
    private readonly presenter: ContactPresenter,
  ) {}

  async search(query: SearchQuery): Promise<Page<ContactView>> {
    const index = await this.contactIndex.current();
    const parameters = await this.helper.apply(
      { index, entityClass: Contact, idField: 'key' },
      { term: query.q, offset: query.skip, limit: query.limit },
    );
    const { hits, count } = await search(index, parameters);

    const ids = hits.map((hit) => Number(hit.id));
    const contacts = await this.contacts.find({ where: { id: In(ids) }, relations: PRESENTED });
    contacts.sort((a, b) => ids.indexOf(a.id) - ids.indexOf(b.id));
    return query.toPage([await this.presenter.present(contacts, query.details), count]);
  }
}
