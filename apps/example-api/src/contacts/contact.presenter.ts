import { Injectable } from '@nestjs/common';
import { AuthorizationChecker } from 'nestjs-access-rules';
import type { EntityManager } from 'typeorm';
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
  /** With `details`. Also `null` where it is hidden. */
  readonly dealValue?: number | null;
  /** With `details`. Tells a hidden field from an empty one. */
  readonly hiddenFields?: string[];
}

@Injectable()
export class ContactPresenter {
  constructor(private readonly checker: AuthorizationChecker) {}

  /** One query gives the permissions for the whole page. */
  async present(
    contacts: Contact[],
    details: boolean,
    manager?: EntityManager,
  ): Promise<ContactView[]> {
    const permissions = await this.checker.grants(['EDIT', 'ASSIGN', 'DELETE'], contacts, {
      manager,
    });
    const hidden = details && (await this.checker.deniedFields('VIEW', contacts, { manager }));
    return contacts.map(({ id, name, email, source, owner, account, dealValue }, row) => ({
      id,
      name,
      email,
      source,
      owner: toOwner(owner),
      account: account && { id: account.id, name: account.name },
      permissions: permissions[row]!,
      ...(hidden && { dealValue, hiddenFields: hidden[row] }),
    }));
  }
}
