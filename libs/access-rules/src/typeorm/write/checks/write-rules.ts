import type { EntityMetadata } from 'typeorm';
import { CompositeExpression } from '../../../expression/composite-expression.js';
import type { Contribution, Preset } from '../../../rule/contribution.js';
import { isThenable } from '../../../rule/maybe-promise.js';
import { groupBy } from '../../../util/lists.js';
import { STORED, WRITTEN } from '../../conditions/decisions.js';
import { mapSettled, PendingRules } from '../../conditions/pending-rules.js';
import { Protection } from '../../conditions/protection.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import type { Via } from '../../conditions/subject.js';
import { type ColumnMetadata, rootOf } from '../../internals/metadata.js';
import { restrictedColumns } from '../../read/fields/restrictions.js';
import { relatedSubject } from '../../read/walker/outer-query.js';
import { type Aspect, type Question, Requirement } from '../rows/requirement.js';
import { describeTable, type Table } from './table.js';

/** A column that is the user's only in the rows that meet the requirement. */
export interface FieldRule {
  readonly column: ColumnMetadata;
  readonly field: string;
  readonly requirement: Requirement;
}

/** The first three are replaced by a permission that the caller names. */
type Permission = 'CREATE' | 'EDIT' | 'DELETE' | 'ASSIGN' | 'VIEW';

const isRequiredAfter = ({ method }: Contribution): boolean => method === 'requireAfter';

const BEFORE: Aspect = { part: STORED, covers: (one) => !one.field && !isRequiredAfter(one) };

const AFTER: Aspect = {
  part: WRITTEN,
  covers: ({ field, method }) => !field && method !== 'requireBefore',
  isAfter: true,
};

const ONLY_AFTER: Aspect = {
  part({ contributions }) {
    const parts = contributions.filter(isRequiredAfter).map(({ expression }) => expression);
    return parts.length > 1 ? new CompositeExpression('AND', parts) : parts[0];
  },
  covers: isRequiredAfter,
  isAfter: true,
};

/** What the rules ask of one write. Each method throws `PendingRules` until they have answered. */
export class WriteRules {
  private readonly answers = new Map<object, Map<string, unknown>>();
  private readonly tables = new Map<EntityMetadata, () => Table>();
  private plain?: WriteRules;

  constructor(
    readonly catalog: Catalog,
    readonly protections: readonly Protection[],
  ) {}

  /** The same users under `VIEW` with no options, as an object of unknown origin was loaded. */
  get plainView(): WriteRules {
    const { catalog, protections } = this;
    const plainOf = (one: Protection): Protection =>
      one.options ? Protection.create(one.executor, one.scope) : one.under('VIEW');
    return (this.plain ??= new WriteRules(catalog, protections.map(plainOf)));
  }

  /** What a stored row must meet. */
  before(metadata: EntityMetadata, permission: Permission): Requirement {
    return this.requirement(metadata, permission, 'before', BEFORE);
  }

  /** What a row must meet once it is written. */
  after(metadata: EntityMetadata, permission: Permission): Requirement {
    const before = permission === 'EDIT' && this.before(metadata, permission);
    if (before && !before.isTimed) return before;
    return this.requirement(metadata, permission, 'after', AFTER);
  }

  /** Of that, the conditions of `requireAfter` alone. */
  onlyAfter(metadata: EntityMetadata, permission: Permission): Requirement {
    return this.requirement(metadata, permission, 'only after', ONLY_AFTER);
  }

  /** What a row must meet to be pointed at. */
  linkable(metadata: EntityMetadata): Requirement {
    const root = rootOf(metadata);
    const subject = { metadata: root, alias: root.name, permission: 'VIEW', isRoot: false };
    return this.once(root, 'linkable', () => {
      const questions = this.checkingRelations().map((protection) => ({ protection, subject }));
      return new Requirement(this.catalog, questions, BEFORE);
    });
  }

  /** All that a row must meet to be among those that a select loads for this relation. */
  shown(via: Via): Requirement[] {
    const { relation, parent } = via;
    return this.once(relation, `shown ${parent.name}`, () => {
      const questions = this.checkingRelations().map((protection) => ({
        protection,
        subject: relatedSubject(via, relation.propertyName, protection.permission ?? 'VIEW'),
      }));
      const rows = new Requirement(this.catalog, questions, BEFORE);
      if (relation.isOwning || relation.isManyToMany) return [rows];
      const { joinColumns } = relation.inverseRelation!;
      const keys = this.fieldsOf(questions.flatMap(alsoUnderView)).filter(({ column }) =>
        joinColumns.some(({ databaseName }) => databaseName === column.databaseName),
      );
      return [rows, ...keys.map(({ requirement }) => requirement)];
    });
  }

  fields(metadata: EntityMetadata, permission: Permission): FieldRule[] {
    return this.once(rootOf(metadata), `fields ${permission}`, () =>
      this.fieldsOf(this.questions(metadata, permission)),
    );
  }

  /** The fields that a select under these protections may hide. */
  loadedFields(metadata: EntityMetadata): FieldRule[] {
    return this.once(rootOf(metadata), 'loaded fields', () => {
      const questions = this.ask(metadata, ({ permission }) => [permission ?? 'VIEW']);
      return this.fieldsOf(questions.flatMap(alsoUnderView));
    });
  }

  presets(metadata: EntityMetadata): Preset[] {
    return mapSettled(
      this.questions(metadata, 'CREATE'),
      ({ protection, subject }) => protection.decisions.about({ ...subject, metadata }).presets,
    ).flat();
  }

  table(metadata: EntityMetadata): Table {
    const root = rootOf(metadata);
    if (!this.tables.has(root)) {
      const fail = (error: unknown) => (): never => {
        throw error;
      };
      const keep = (table: Table): unknown => this.tables.set(root, () => table);
      const described = describeTable(root, this.protections);
      if (isThenable(described)) {
        const settled = described.then(keep, (error: unknown) =>
          this.tables.set(root, fail(error)),
        );
        this.tables.set(root, fail(new PendingRules(root.name, settled)));
      } else keep(described);
    }
    return this.tables.get(root)!();
  }

  private requirement(
    metadata: EntityMetadata,
    permission: Permission,
    name: string,
    aspect: Aspect,
  ): Requirement {
    return this.once(
      rootOf(metadata),
      `${name} ${permission}`,
      () => new Requirement(this.catalog, this.questions(metadata, permission), aspect),
    );
  }

  private fieldsOf(questions: readonly Question[]): FieldRule[] {
    const restricted = mapSettled(questions, ({ protection, subject }) =>
      restrictedColumns(protection.decisions, subject),
    ).flat();
    const byColumn = groupBy(restricted, ({ column }) => column.databaseName);
    return mapSettled([...byColumn.values()], (all) => {
      const { column, field, part } = all[0]!;
      const covers = (one: Contribution): boolean =>
        all.some(({ contributions }) => contributions.includes(one));
      return {
        column,
        field,
        requirement: new Requirement(this.catalog, questions, { part, covers }),
      };
    });
  }

  private questions(metadata: EntityMetadata, permission: Permission): Question[] {
    const isFixed = permission === 'VIEW' || permission === 'ASSIGN';
    return this.ask(metadata, (one) => (isFixed ? [permission] : one.permissionsFor(permission)));
  }

  private ask(entity: EntityMetadata, permissionsOf: (one: Protection) => string[]): Question[] {
    const metadata = rootOf(entity);
    return this.protections.flatMap((protection) =>
      (protection.checksRoot ? permissionsOf(protection) : []).map((permission) => ({
        protection,
        subject: { metadata, alias: metadata.name, permission, isRoot: true },
      })),
    );
  }

  private checkingRelations(): Protection[] {
    return this.protections.filter(({ checksRelations }) => checksRelations);
  }

  private once<T>(about: object, name: string, compute: () => T): T {
    let answers = this.answers.get(about);
    if (!answers) this.answers.set(about, (answers = new Map()));
    if (!answers.has(name)) answers.set(name, compute());
    return answers.get(name) as T;
  }
}

/** A field that `VIEW` hides is hidden under any permission. */
function alsoUnderView(question: Question): Question[] {
  const { protection, subject } = question;
  if (subject.permission === 'VIEW') return [question];
  return [question, { protection, subject: { ...subject, permission: 'VIEW' } }];
}
