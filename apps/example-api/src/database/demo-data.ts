import type { EntityManager } from 'typeorm';
import { Account } from '../accounts/account.entity.js';
import { Contact, type Source } from '../contacts/contact.entity.js';
import { BusinessUnit } from '../directory/business-unit.entity.js';
import { Organization } from '../directory/organization.entity.js';
import { type Role, User } from '../directory/user.entity.js';
import { Note } from '../notes/note.entity.js';

/** Invented organizations and people. The README shows who sees what. */
export async function insertDemoData(manager: EntityManager): Promise<void> {
  const unit = (name: string, organization: Organization, parent?: BusinessUnit) =>
    manager.save(BusinessUnit, { name, organization, parent });
  const user = (username: string, role: Role, home: BusinessUnit) =>
    manager.save(User, {
      username,
      roles: [role],
      businessUnits: [home],
      organization: home.organization,
    });
  const account = (name: string, owner: BusinessUnit) =>
    manager.save(Account, { name, owner, organization: owner.organization });
  const contact = async (name: string, source: Source, owner: User, more?: Partial<Contact>) => {
    const saved = await manager.save(Contact, {
      name: `Demo ${name}`,
      email: `${name.toLowerCase()}@example.com`,
      source,
      owner,
      organization: owner.organization,
      ...more,
    });
    await manager.save(Note, { text: `Demo note on ${name}`, contact: saved });
  };

  const north = await manager.save(Organization, { name: 'Demo North' });
  const headOffice = await unit('Head office', north);
  const sales = await unit('Sales', north, headOffice);
  const salesEast = await unit('Sales East', north, sales);
  const salesWest = await unit('Sales West', north, sales);
  const callCentre = await unit('Call centre', north, headOffice);

  const admin = await user('demo-admin', 'admin', headOffice);
  const salesManager = await user('demo-manager', 'manager', sales);
  const lead = await user('demo-lead', 'lead', salesEast);
  const east = await user('demo-east', 'sales', salesEast);
  const west = await user('demo-west', 'sales', salesWest);
  const agent = await user('demo-agent', 'call-agent', callCentre);

  const bakery = await account('Demo Bakery', salesEast);
  const foundry = await account('Demo Foundry', salesWest);

  await contact('Alder', 'call', east, { account: bakery, dealValue: 1200 });
  await contact('Birch', 'web', east, { account: bakery });
  await contact('Cedar', 'web', west, {
    account: foundry,
    dealValue: 8500,
    sharedWith: [east, agent],
  });
  await contact('Dogwood', 'call', west, { account: foundry, dealValue: 4300 });
  await contact('Elm', 'event', lead, { dealValue: 2700 });
  await contact('Fir', 'event', salesManager, { dealValue: 15000 });
  await contact('Ginkgo', 'call', agent, { dealValue: 600 });
  await contact('Hazel', 'web', admin);

  const south = await manager.save(Organization, { name: 'Demo South' });
  const southOffice = await unit('South office', south);
  const southAdmin = await user('demo-south', 'admin', southOffice);
  const vineyard = await account('Demo Vineyard', southOffice);

  // Shared across organizations, to no effect: a sharing rule cannot cross that boundary.
  await contact('Ivy', 'call', southAdmin, { account: vineyard, sharedWith: [east] });
}
