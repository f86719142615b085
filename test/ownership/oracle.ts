import { BUDGETS, CONTACTS, idsOf, POLICIES, UNITS, USERS } from './fixture.js';

export interface Asker {
  id: number;
  organizationId?: number;
  level: string;
}

/** The fixture as the oracle sees it: each row's owner and organizations. */
const owned = (by: string, rows: typeof CONTACTS) =>
  rows.map(({ id, owner, organization }) => ({ id, by, owner, organizations: [organization] }));

const ROWS = {
  Contact: owned('user', CONTACTS),
  Note: owned('user', CONTACTS),
  Budget: owned('unit', BUDGETS),
  Policy: owned('organization', POLICIES),
  User: USERS.map(({ id, organizations }) => ({ id, by: 'user', owner: id, organizations })),
  Unit: owned(
    'unit',
    UNITS.map(({ id, organization }) => ({ id, owner: id, organization })),
  ),
  Organization: [1, 2].map((id) => ({ id, by: 'organization', owner: id, organizations: [id] })),
};

/** Climbs from each row's owner, where the library descends from the user. */
export function expectedIds(entity: string, asker: Asker, currentOrganizationOnly = false) {
  const { id, organizationId, level } = asker;
  const unitOf = (unit: number | null) => UNITS.find((known) => known.id === unit);
  const unitsOf = (user: number | null) => USERS.find((known) => known.id === user)?.units ?? [];
  const mine = unitsOf(id).filter(
    (unit) => !currentOrganizationOnly || unitOf(unit)!.organization === organizationId,
  );
  const isReached = (start: number | null) => {
    let unit = unitOf(start);
    for (let steps = level === 'DEEP' ? UNITS.length : 1; unit && steps > 0; steps--) {
      if (mine.includes(unit.id)) return true;
      unit = unitOf(unit.parent);
    }
    return false;
  };
  return idsOf(
    ROWS[entity as keyof typeof ROWS].filter(({ by, owner, organizations }) => {
      if (level === 'SYSTEM') return true;
      if (!organizations.some((one) => one === organizationId)) return false;
      if (level === 'GLOBAL') return true;
      if (level === 'NONE' || by === 'organization') return false;
      if (by === 'user' && owner === id) return true;
      if (level === 'BASIC') return false;
      return by === 'user' ? unitsOf(owner).some(isReached) : isReached(owner);
    }),
  );
}
