import type { Expression } from '../../expression/expression.js';
import type { CriteriaMethod } from '../../rule/contribution.js';

/** One call that a rule made on the criteria. */
export interface RuleChange {
  readonly method: CriteriaMethod;
  /** Of `restrictField`. */
  readonly field?: string;
  readonly expression: Expression;
  /** The expression as text. */
  readonly condition: string;
  /** For one object: whether its row meets the expression. Absent if a later rule replaced it, and for `requireAfter`. */
  readonly holds?: boolean;
}

export interface RuleExplanation {
  readonly name: string;
  readonly ran: boolean;
  /** `entityClass`, `permission`, `type`, `options.<name>` or `isApplicable`. */
  readonly skippedBy?: string;
  readonly changes: readonly RuleChange[];
  /** Absent if the rule made none. */
  readonly presets?: readonly { readonly field: string; readonly value: unknown }[];
}

/** What the rules said about one entity under one alias. */
export interface AliasExplanation {
  readonly alias: string;
  readonly entity: string;
  readonly permission: string;
  readonly isRoot: boolean;
  /** The relation that was joined, such as `Contact.account`. */
  readonly relation?: string;
  /** The alias whose `Association` leads here. */
  readonly associatedWith?: string;
  /** The option that kept the rules from being asked. */
  readonly uncheckedBy?: 'checkRootEntity' | 'checkRelations';
  /** Every rule of the app, in running order. */
  readonly rules: readonly RuleExplanation[];
  /** The whole condition as text. Absent where the rules set none. */
  readonly condition?: string;
  /** Each restricted field's whole condition as text. Absent where the rules restrict none. */
  readonly fields?: Readonly<Record<string, string>>;
}

export interface QueryExplanation {
  /** False if `apply` was not called on the builder, or was called as system. */
  readonly isProtected: boolean;
  readonly aliases: readonly AliasExplanation[];
  /** The statement as the database gets it. */
  readonly sql: string;
  readonly parameters: readonly unknown[];
  /** All of the above, to read. */
  readonly text: string;
}

export interface ObjectExplanation {
  readonly isGranted: boolean;
  /** Whether a row with the object's key exists. */
  readonly isStored: boolean;
  /** The class of the stored row. */
  readonly entity: string;
  readonly permission: string;
  /** The field that was asked about, if one was. */
  readonly field?: string;
  /** The rules whose conditions deny the row, or that field. Empty if it is granted. */
  readonly failedRules: readonly string[];
  /** Every rule of the app, in running order. Empty as system, and if there is no row. */
  readonly rules: readonly RuleExplanation[];
  /** All of the above, to read. */
  readonly text: string;
}
