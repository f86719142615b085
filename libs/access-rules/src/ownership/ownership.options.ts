import type { ModuleMetadata, Type } from '@nestjs/common';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { type EntityReference, toEntityClass } from '../expression/entity-class.js';
import { assertName } from '../expression/expression.js';
import type { AccessLevelProvider } from './access-level.js';
import { assertKeys } from './assert-keys.js';
import { OWNER_KINDS } from './owned.decorator.js';

export const OWNERSHIP_OPTIONS = Symbol.for('nestjs-access-rules:ownership-options');

/** Each property named here may be a relation, or a column that holds the id. */
export interface OwnershipModuleOptions {
  readonly user: {
    readonly entity: EntityReference;
    /** The user's unit or units. */
    readonly businessUnits?: string;
    /** The user's organization or organizations. */
    readonly organization?: string;
  };
  readonly businessUnit?: {
    readonly entity: EntityReference;
    /** The unit above. Without it `DEEP` is the same as `LOCAL`. */
    readonly parent?: string;
    readonly organization?: string;
    /** Of the user's units, count only those in the current organization. Default false. */
    readonly currentOrganizationOnly?: boolean;
  };
  readonly organization?: { readonly entity: EntityReference };
  readonly accessLevels: Type<AccessLevelProvider>;
  /** Fill in a new row's owner, where that is a user, and its organization. Default false. */
  readonly presetOwner?: boolean;
  /** The modules that export what `accessLevels` injects. */
  readonly imports?: ModuleMetadata['imports'];
}

const PROPERTIES = {
  user: ['businessUnits', 'organization'],
  businessUnit: ['parent', 'organization'],
  organization: [],
};

/** Checks what can be checked without knowing the entities. */
export function assertOwnershipOptions(options: OwnershipModuleOptions): void {
  assertKeys(
    options,
    [...OWNER_KINDS, 'accessLevels', 'presetOwner', 'imports'],
    'OwnershipModule.forRoot()',
  );
  for (const kind of OWNER_KINDS) {
    const part: Readonly<Record<string, unknown>> | undefined = options[kind];
    if (part === undefined && kind !== 'user') continue;
    const what = `OwnershipModule's ${kind}`;
    const flags = kind === 'businessUnit' ? ['currentOrganizationOnly'] : [];
    assertKeys(part, ['entity', ...PROPERTIES[kind], ...flags], what);
    toEntityClass(options[kind]!.entity, `${what}.entity`);
    for (const name of PROPERTIES[kind]) {
      if (part![name] !== undefined) assertName(part![name], `${what}.${name}`);
    }
  }

  const { user, businessUnit, accessLevels, presetOwner = false } = options;
  if (typeof presetOwner !== 'boolean') {
    throw new AccessRuleError("OwnershipModule's presetOwner must be true or false.");
  }
  if (!user.businessUnits !== !businessUnit) {
    throw new AccessRuleError(
      'OwnershipModule needs both businessUnit and user.businessUnits, or neither.',
    );
  }
  if (businessUnit?.currentOrganizationOnly && !businessUnit.organization) {
    throw new AccessRuleError(
      "OwnershipModule's currentOrganizationOnly needs businessUnit.organization.",
    );
  }
  if (typeof accessLevels !== 'function') {
    throw new AccessRuleError(
      "OwnershipModule's accessLevels must be a class with getAccessLevel(), such as the one " +
        'that accessLevelsByRole() returns.',
    );
  }
}
