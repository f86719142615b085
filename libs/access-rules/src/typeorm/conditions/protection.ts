import type { QueryRunner } from 'typeorm';
import type { Scope } from '../../context/scope.js';
import { AccessRuleError } from '../../errors/access-rule.error.js';
import { assertName } from '../../expression/expression.js';
import type { AccessRuleExecutor } from '../../rule/access-rule.executor.js';
import type { AclOptions } from './acl-options.js';
import type { Catalog, SchemaMove } from './sql/catalog.js';
import { type LookupOptions, Lookups } from './sql/lookups.js';
import { Route, type RouteOptions } from './sql/route.js';
import { ConditionCompiler } from './condition-compiler.js';
import { Decisions, type Part } from './decisions.js';
import { lastingName, type Namer, Parameters, ruleNames } from './parameters.js';
import { isSameQuestion, type Subject } from './subject.js';

/** SQL that holds for the rows a user may have, with the values that it binds. */
export interface Condition {
  readonly sql: string;
  readonly parameters: Parameters;
  /** It reads tables. */
  readonly hasLookups: boolean;
}

export interface Compiled extends Condition {
  readonly subject: Subject;
  readonly climbs: boolean;
  /** Without one, `climbs` makes no difference to its SQL. */
  readonly hasTrees: boolean;
  /** Another `form` would give other SQL. */
  readonly hasForms: boolean;
  /** What is left of it in statements that prove a part, by the parts that they prove. */
  remainders?: Map<string, Compiled>;
}

/** What passes between writing a select's SQL and running it, to choose the form of later ones. */
export interface Feedback {
  /** The page that TypeORM is about to cut from the select with a query around it. */
  page?: { readonly take: number; readonly skip: number; readonly orderBys: object };
  /** To be told of the select's rows, while its runner is still at hand. It never rejects. */
  learn?: (rows: readonly unknown[], runner: QueryRunner) => Promise<void> | undefined;
}

export interface CompileOptions extends LookupOptions, Omit<RouteOptions, 'climbs'> {
  /** The most rows that the condition will be asked about, where that is known. */
  readonly rows?: number;
  /** The default is what a stored row must meet. An `Association` always asks that of its row. */
  readonly part?: Part;
}

/** Up to here, climbing a tree from each row costs about as little as descending a small one. */
const FEW_ROWS = 100;

/** One call of `apply`: a user, a permission and options, and what the rules said for one run. */
export class Protection {
  /** A query has run with these decisions, so the next must ask the rules again. */
  isSpent = false;
  readonly feedback: Feedback = {};

  private readonly compiled = new Map<string, Compiled[]>();
  private twin?: Protection;

  constructor(
    readonly executor: AccessRuleExecutor,
    readonly scope: Scope,
    readonly permission: string | undefined,
    readonly options: AclOptions | undefined,
    readonly decisions: Decisions = new Decisions(executor, scope, options),
    private readonly nextName: Namer = ruleNames(),
  ) {}

  /** Checks a caller's arguments, and copies the options so that later changes have no effect. */
  static create(
    executor: AccessRuleExecutor,
    scope: Scope,
    permission?: string,
    options?: AclOptions,
  ): Protection {
    if (permission !== undefined) assertName(permission, 'A permission');
    if (options === undefined) return new Protection(executor, scope, permission, undefined);
    if (typeof options !== 'object' || options === null) {
      throw new AccessRuleError(
        'The options must be an object, such as { checkRelations: false }.',
      );
    }
    for (const name of ['checkRootEntity', 'checkRelations', 'climbTrees']) {
      if (options[name] !== undefined && typeof options[name] !== 'boolean') {
        throw new AccessRuleError(`The option ${name} must be true or false.`);
      }
    }
    return new Protection(executor, scope, permission, { ...options });
  }

  get checksRoot(): boolean {
    return this.options?.checkRootEntity !== false;
  }

  get checksRelations(): boolean {
    return this.options?.checkRelations !== false;
  }

  /** The permissions that a write needs in place of its default. `VIEW` alone never allows one. */
  permissionsFor(statementDefault: string): string[] {
    if (this.permission === 'VIEW') return ['VIEW', statementDefault];
    return [this.permission ?? statementDefault];
  }

  /** It shows no less than `apply` with no arguments. */
  get isPlainView(): boolean {
    return (this.permission ?? 'VIEW') === 'VIEW' && !this.options;
  }

  /** The same user, options and decisions, for a select under another permission. */
  under(permission: string): Protection {
    return new Protection(this.executor, this.scope, permission, this.options, this.decisions);
  }

  renewed(): Protection {
    return new Protection(this.executor, this.scope, this.permission, this.options);
  }

  /** The same decisions, for SQL whose parameters may meet those of another protection. */
  withLastingNames(): Protection {
    const { executor, scope, permission, options, decisions } = this;
    return (this.twin ??= new Protection(
      executor,
      scope,
      permission,
      options,
      decisions,
      lastingName,
    ));
  }

  isSameAs(other: Protection): boolean {
    const [mine, theirs] = [this.options ?? {}, other.options ?? {}];
    return (
      this.executor === other.executor &&
      this.scope.user === other.scope.user &&
      this.permission === other.permission &&
      Object.keys({ ...mine, ...theirs }).every((name) => mine[name] === theirs[name])
    );
  }

  /**
   * The condition for a subject whose row the SQL calls `qualifier`. Asked again, it gives the
   * same parameter names, so that `getQuery()` and `getParameters()` agree.
   */
  condition(
    catalog: Catalog,
    subject: Subject,
    qualifier: string,
    rows?: number,
    move?: SchemaMove,
  ): Compiled {
    const climbs = this.climbs(rows);
    const key = move ? JSON.stringify([qualifier, move]) : qualifier;
    let known = this.compiled.get(key);
    if (!known) this.compiled.set(key, (known = []));
    let found = known.find(
      ({ subject: other, climbs: otherClimbs, hasTrees }) =>
        (otherClimbs === climbs || !hasTrees) &&
        isSameQuestion(other, subject) &&
        other.alias === subject.alias &&
        other.isNarrowed === subject.isNarrowed,
    );
    if (!found) known.push((found = this.compile(catalog, subject, qualifier, { rows, move })));
    return found;
  }

  compile(
    catalog: Catalog,
    subject: Subject,
    qualifier: string,
    options: CompileOptions,
    parameters: Parameters = new Parameters(this.nextName),
  ): Compiled {
    const lookups = new Lookups(catalog, parameters.bind, qualifier, options);
    const climbs = this.climbs(options.rows);
    const { form, isStart, atHand, sets } = options;
    const route = new Route({ form, climbs, isStart, atHand, sets });
    const sql = new ConditionCompiler(this.decisions, lookups, route).compile(
      subject,
      qualifier,
      options.part,
    );
    return {
      subject,
      climbs,
      sql,
      parameters,
      hasLookups: lookups.isUsed,
      hasForms: route.hasForms,
      hasTrees: route.trees > 0,
    };
  }

  private climbs(rows = Infinity): boolean {
    return this.options?.climbTrees ?? rows <= FEW_ROWS;
  }
}
