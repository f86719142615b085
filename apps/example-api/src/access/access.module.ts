import { Module } from '@nestjs/common';
import { AccessRuleModule, OwnershipModule } from 'nestjs-access-rules';
import { BusinessUnit } from '../directory/business-unit.entity.js';
import { Organization } from '../directory/organization.entity.js';
import { User } from '../directory/user.entity.js';
import { CallAgentRule } from './call-agent.rule.js';
import { DealValueRule } from './deal-value.rule.js';
import { NoteRule } from './note.rule.js';
import { RoleAccessLevels } from './role-access-levels.js';
import { SharedContactRule } from './shared-contact.rule.js';

/** The whole policy: who may see and change which rows and fields. */
@Module({
  imports: [
    AccessRuleModule.forRoot({ protectDataSources: true, anonymousQueries: 'throw' }),
    OwnershipModule.forRoot({
      user: { entity: User, businessUnits: 'businessUnits', organization: 'organization' },
      businessUnit: { entity: BusinessUnit, parent: 'parent', organization: 'organization' },
      organization: { entity: Organization },
      accessLevels: RoleAccessLevels,
    }),
  ],
  providers: [CallAgentRule, DealValueRule, NoteRule, SharedContactRule],
})
export class AccessModule {}
