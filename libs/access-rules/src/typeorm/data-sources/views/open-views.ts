import type { EntityMetadata } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import type { Name, TableReference } from '../../../sql/scanner/scan-result.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { type Plan, planOf } from '../../read/walker/plan.js';
import { entitiesMentioned } from '../ruled-entities.js';

/** The database's own SQL for a view, empty if it is not shown, or undefined for no view. */
export type DefinitionOf = (name: Name, schema: Name | undefined) => string | undefined;

/** A view without rules of its own, and the ruled entity whose rows it shows, if that is known. */
export interface OpenView {
  readonly name: string;
  readonly shows?: EntityMetadata;
}

/** A name in a statement that may be a view's. */
interface Candidate {
  readonly name: Name;
  readonly schema?: Name;
  readonly entity?: EntityMetadata;
}

const candidatesOfPlans = new WeakMap<Plan, Candidate[]>();

/** Finds views through which a statement would read ruled rows past their rules. */
export class OpenViews {
  private readonly visited = new Set<string>();

  constructor(
    private readonly catalog: Catalog,
    private readonly isRuled: (entity: EntityMetadata) => boolean,
    private readonly definitionOf: DefinitionOf,
  ) {}

  /** The first that the SQL names. */
  in(sql: string): OpenView | undefined {
    for (const candidate of candidatesIn(sql, this.catalog)) {
      const found = this.behind(candidate);
      if (found) return found;
    }
    return undefined;
  }

  ofEntity(entity: EntityMetadata): OpenView | undefined {
    return this.behind(candidateFor(entity));
  }

  private behind({ name, schema, entity }: Candidate): OpenView | undefined {
    if (entity && this.isRuled(entity)) return undefined;
    const text = (entity && declaredSql(entity, this.catalog)) || this.definitionOf(name, schema);
    if (text === undefined || this.visited.has(text)) return undefined;
    const view = entity?.name ?? name.value;
    if (text === '') return { name: view };
    this.visited.add(text);
    const select = text.replace(/^\s*CREATE\b.*?\bAS\b(?=\s*(?:SELECT|WITH|VALUES)\b)/is, '');
    const shows = entitiesIn(select, this.catalog).find(this.isRuled);
    const deeper = shows ? { shows } : this.in(select);
    return deeper && { name: view, shows: deeper.shows };
  }
}

function declaredSql({ expression }: EntityMetadata, { dataSource }: Catalog): string | undefined {
  return typeof expression === 'function' ? expression(dataSource).getQuery() : expression;
}

function readable(sql: string, catalog: Catalog): Plan | undefined {
  try {
    return planOf(sql, catalog);
  } catch (error) {
    if (error instanceof AccessRuleError) return undefined;
    throw error;
  }
}

function entitiesIn(sql: string, catalog: Catalog): EntityMetadata[] {
  const plan = readable(sql, catalog);
  if (!plan || plan.scan.unplaced.length > 0) return entitiesMentioned(sql, catalog);
  return plan.tables.flatMap(({ entities }) => entities);
}

function candidatesIn(sql: string, catalog: Catalog): Candidate[] {
  const plan = readable(sql, catalog);
  const known = plan && candidatesOfPlans.get(plan);
  if (known) return known;
  const ofReference = ({ name, schema }: TableReference): Candidate[] => {
    const entities = catalog.entitiesNamed(name, schema);
    if (entities.length === 0) return [{ name, schema }];
    return entities.filter(mayBeView).map((entity) => ({ name, schema, entity }));
  };
  const candidates = plan?.scan.tables.flatMap(ofReference) ?? [];
  if (!plan || plan.scan.unplaced.length > 0) {
    candidates.push(...entitiesMentioned(sql, catalog).filter(mayBeView).map(candidateFor));
    candidates.push(
      ...namesAfterFrom(sql).filter(({ name }) => !catalog.entitiesLike(name).length),
    );
  }
  if (plan) candidatesOfPlans.set(plan, candidates);
  return candidates;
}

/** In SQL that cannot be read for certain, the names that stand where a table's would. */
function namesAfterFrom(sql: string): Candidate[] {
  const found = sql.matchAll(
    /\b(?:FROM|JOIN|TABLE|IN|UPDATE|INTO)\s+(?:(["`]?)([a-z_]\w*)\1\.)?(["`]?)([a-z_]\w*)\3/gi,
  );
  return [...found].map(([, schemaQuote, schema, quote, name]) => ({
    name: nameFor(name!, !!quote),
    schema: schema ? nameFor(schema, !!schemaQuote) : undefined,
  }));
}

/** An entity whose table TypeORM does not create is often mapped onto a view. */
function mayBeView({ tableType, synchronize }: EntityMetadata): boolean {
  return tableType === 'view' || (tableType === 'regular' && synchronize === false);
}

function candidateFor(entity: EntityMetadata): Candidate {
  const [name, schema] = entity.tablePath.split('.').reverse();
  return { name: nameFor(name!, true), schema: schema ? nameFor(schema, true) : undefined, entity };
}

function nameFor(value: string, isQuoted: boolean): Name {
  return { value, isQuoted, start: 0, end: 0 };
}
