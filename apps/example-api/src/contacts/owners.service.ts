import { ForbiddenException, Injectable } from '@nestjs/common';
import { AclHelper } from 'nestjs-access-rules';
import { DataSource, type EntityManager, type Repository } from 'typeorm';
import type { Page, PageQuery } from '../common/page.js';
import { onPrimary } from '../database/on-primary.js';
import { User } from '../directory/user.entity.js';
import { Contact } from './contact.entity.js';

export type Owner = Pick<User, 'id' | 'username'>;

export function toOwner({ id, username }: User): Owner {
  return { id, username };
}

/** Knows whom the current user may make a contact's owner. */
@Injectable()
export class OwnersService {
  constructor(
    private readonly dataSource: DataSource,
    private readonly acl: AclHelper,
  ) {}

  /** For a new contact, or for reassigning one that has the given owner. */
  async list(query: PageQuery, currentOwner?: Owner): Promise<Page<Owner>> {
    const permission = currentOwner ? 'ASSIGN' : 'CREATE';
    const available = this.available(this.dataSource.manager, permission, currentOwner);
    const [users, total] = await available.findAndCount({
      order: { id: 'ASC' },
      skip: query.skip,
      take: query.limit,
    });
    return query.toPage([users.map(toOwner), total]);
  }

  /** The answer is the same for a user who is out of reach and one who does not exist. */
  async assertAvailable(id: number, permission: 'CREATE' | 'ASSIGN'): Promise<void> {
    const exists = (manager: EntityManager) => this.available(manager, permission).existsBy({ id });
    if (await onPrimary(this.dataSource, exists)) return;
    throw new ForbiddenException('You may not make that user the owner of a contact.');
  }

  private available(
    manager: EntityManager,
    permission: 'CREATE' | 'ASSIGN',
    currentOwner?: Owner,
  ): Repository<User> {
    return this.acl.repository(manager.getRepository(User), permission, {
      aclDisable: true,
      availableOwnerEnable: true,
      availableOwnerTargetEntityClass: Contact,
      availableOwnerCurrentOwner: currentOwner?.id,
    });
  }
}
