import type { AccessUser } from '../context/access-user.js';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { AccessDenied } from '../expression/access-denied.js';
import { AccessGranted } from '../expression/access-granted.js';
import { Comparison } from '../expression/comparison.js';
import { CompositeExpression } from '../expression/composite-expression.js';
import type { EntityClass } from '../expression/entity-class.js';
import type { Expression } from '../expression/expression.js';
import { Exists } from '../expression/exists.js';
import { NullComparison } from '../expression/null-comparison.js';
import { Path } from '../expression/path.js';
import { Related } from '../expression/related.js';
import { Subquery } from '../expression/subquery.js';
import { WithinTree } from '../expression/within-tree.js';
import { Criteria } from '../rule/criteria.js';
import { AccessLevel } from './access-level.js';
import type { Directory, Link, Ownership } from './ownership.model.js';

/** What ownership reads of the current user. */
export type Member = AccessUser & { readonly id: unknown; readonly organizationId?: unknown };

type Test = (path: Path) => Expression;

export function toMember(user: AccessUser): Member {
  if ((user as Member).id != null) return user as Member;
  throw new AccessRuleError(
    'The current user has no id. Give it id and organizationId in your guard, or through getUser.',
  );
}

/** The rows that one user reaches with one level, as expressions. */
export class Reach {
  constructor(
    private readonly directory: Directory,
    private readonly user: Member,
    private readonly level: AccessLevel,
  ) {}

  /** Keeps the criteria within the current organization. A user without one is in none. */
  bound(criteria: Criteria, { organization }: Ownership): void {
    if (this.level === AccessLevel.SYSTEM || !organization) return;
    criteria.restrict(this.inOrganization(organization));
  }

  rows({ by, owner }: Ownership): Expression {
    const { level } = this;
    if (level === AccessLevel.GLOBAL || level === AccessLevel.SYSTEM) return new AccessGranted();
    if (level === AccessLevel.NONE || by === 'organization') return new AccessDenied();

    const path = new Path(owner);
    const { user, businessUnit } = this.directory;
    if (level === AccessLevel.BASIC || !businessUnit) {
      return by === 'user' ? this.isUser(path) : new AccessDenied();
    }
    if (by === 'businessUnit') return this.isReachedUnit(path);
    const isMember = through(user.businessUnits!, (unit) => this.isReachedUnit(unit));
    const members = select(user.owner, user.entityClass, 'ownership_member', isMember);
    return new CompositeExpression('OR', [this.isUser(path), new Comparison(path, 'IN', members)]);
  }

  /** The rows in which a field of this level shows; undefined for all. */
  rowsOfField(ownership: Ownership): Expression | undefined {
    const link = this.level === AccessLevel.SYSTEM ? undefined : ownership.organization;
    const rows = this.rows(ownership);
    if (link) return new CompositeExpression('AND', [rows, this.inOrganization(link)]);
    return rows.kind === 'AccessGranted' ? undefined : rows;
  }

  /**
   * What it takes, beyond `rows`, for the owner of the row `alias` to be one that is offered: the
   * owner exists, and is in the current organization. Users may always name themselves.
   */
  hasOfferedOwner({ by, owner, isOwnedByKey }: Ownership, alias: string): Expression | undefined {
    const owners = this.directory[by];
    if (isOwnedByKey || !owners) return undefined;
    const { entityClass, organization: link } = owners;
    const path = new Path(owner, alias);
    const found = new Criteria('ORM', entityClass, 'ownership_owner').andExpression(
      new Comparison(new Path(owners.owner), '=', path),
    );
    if (link && this.level !== AccessLevel.SYSTEM) found.andExpression(this.inOrganization(link));
    return new CompositeExpression('OR', [
      ...(by === 'user' ? [this.isUser(path)] : []),
      new NullComparison(path),
      new Exists(new Subquery(entityClass, found.alias, found)),
    ]);
  }

  private isUser(path: Path): Expression {
    return new Comparison(path, '=', this.user.id);
  }

  private inOrganization(link: Link): Expression {
    const { organizationId } = this.user;
    if (organizationId == null) return new AccessDenied();
    return through(link, (path) => new Comparison(path, '=', organizationId));
  }

  private isReachedUnit(path: Path): Expression {
    const { parent } = this.directory.businessUnit!;
    return this.level === AccessLevel.DEEP && parent
      ? new WithinTree(path, this.ownUnits(), parent)
      : new Comparison(path, 'IN', this.ownUnits());
  }

  private ownUnits(): Subquery {
    const { user, businessUnit } = this.directory;
    const { entityClass, owner: key, organization, currentOrganizationOnly } = businessUnit!;
    const isSelf = this.isUser(new Path(user.owner));
    const units = select(user.businessUnits!.path, user.entityClass, 'ownership_self', isSelf);
    // A plain column does not say which entity it refers to, and WithinTree has to know.
    if (!currentOrganizationOnly && user.businessUnits!.isRelation) return units;

    const conditions: Expression[] = [new Comparison(new Path(key), 'IN', units)];
    if (currentOrganizationOnly) conditions.push(this.inOrganization(organization!));
    return select(key, entityClass, 'ownership_unit', new CompositeExpression('AND', conditions));
  }
}

function through({ path, farKey }: Link, test: Test): Expression {
  return farKey ? new Related(path, test(new Path(farKey))) : test(new Path(path));
}

function select(field: string, entity: EntityClass, alias: string, where: Expression): Subquery {
  return new Subquery(
    entity,
    alias,
    new Criteria('ORM', entity, alias).andExpression(where),
    field,
  );
}
