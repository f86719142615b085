import { AccessLevel, accessLevelsByRole } from 'nestjs-access-rules';
import { Account } from '../accounts/account.entity.js';
import { Contact } from '../contacts/contact.entity.js';
import { BusinessUnit } from '../directory/business-unit.entity.js';
import { type Role, User } from '../directory/user.entity.js';

const { BASIC, LOCAL, DEEP, GLOBAL } = AccessLevel;

const seeColleagues = { entityClass: [User, BusinessUnit], permission: 'VIEW', level: GLOBAL };

export const RoleAccessLevels = accessLevelsByRole<Role>({
  admin: [{ level: GLOBAL }],
  manager: [seeColleagues, { entityClass: [Account, Contact], level: DEEP }],
  lead: [seeColleagues, { entityClass: [Account, Contact], level: LOCAL }],
  sales: [
    seeColleagues,
    { entityClass: Account, permission: 'VIEW', level: LOCAL },
    { entityClass: Contact, permission: ['VIEW', 'CREATE', 'EDIT', 'DELETE'], level: BASIC },
  ],
  'call-agent': [
    seeColleagues,
    { entityClass: Contact, permission: 'VIEW', level: GLOBAL },
    { entityClass: Contact, permission: ['CREATE', 'EDIT'], level: BASIC },
  ],
});
