import { Injectable } from '@nestjs/common';
import { AuthorizationChecker } from 'nestjs-access-rules';
import type { Contact, Source } from './contact.entity.js';
import { type Owner, toOwner } from './owners.service.js';

/** The relations to load for presenting a contact. */
export const PRESENTED = { account: true, owner: true };

export interface ContactView {
  readonly id: number;
  readonly name: string;
  readonly email: string;
  readonly source: Source;
  readonly owner: Owner;
  /** Also `null` where the contact has an account that this user may not see. */
  readonly account: { readonly id: number; readonly name: string } | null;
  /** Which buttons to show. */
  readonly permissions: Record<'EDIT' | 'ASSIGN' | 'DELETE', boolean>;
}

@Injectable()
export class ContactPresenter {
  constructor(private readonly checker: AuthorizationChecker) {}

  /** One query gives the permissions for the whole page. */
  async present(contacts: Contact[]): Promise<ContactView[]> {
    const permissions = await this.checker.grants(['EDIT', 'ASSIGN', 'DELETE'], contacts);
    return contacts.map(({ id, name, email, source, owner, account }, row) => ({
      id,
      name,
      email,
      source,
      owner: toOwner(owner),
      account: account && { id: account.id, name: account.name },
      permissions: permissions[row]!,
    }));
  }
}
