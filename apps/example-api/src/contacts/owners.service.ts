import { ForbiddenException, Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { AclHelper } from 'nestjs-access-rules';
import { Repository } from 'typeorm';
import type { Page, PageQuery } from '../common/page.js';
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
    @InjectRepository(User) private readonly users: Repository<User>,
    private readonly acl: AclHelper,
  ) {}

  /** For a new contact, or for reassigning one that has the given owner. */
  async list(query: PageQuery, currentOwner?: Owner): Promise<Page<Owner>> {
    const available = this.available(currentOwner ? 'ASSIGN' : 'CREATE', currentOwner);
    const [users, total] = await available.findAndCount({
      order: { id: 'ASC' },
      skip: query.skip,
      take: query.limit,
    });
    return query.toPage([users.map(toOwner), total]);
  }

  /** The answer is the same for a user who is out of reach and one who does not exist. */
  async assertAvailable(id: number, permission: 'CREATE' | 'ASSIGN'): Promise<void> {
    if (await this.available(permission).existsBy({ id })) return;
    throw new ForbiddenException('You may not make that user the owner of a contact.');
  }

  private available(permission: 'CREATE' | 'ASSIGN', currentOwner?: Owner): Repository<User> {
    return this.acl.repository(this.users, permission, {
      aclDisable: true,
      availableOwnerEnable: true,
      availableOwnerTargetEntityClass: Contact,
      availableOwnerCurrentOwner: currentOwner?.id,
    });
  }
}
