import type { EntityMetadata } from 'typeorm';
import type { Name, ScanResult, Site, TableReference } from '../../../sql/scanner/scan-result.js';
import { scan } from '../../../sql/scanner/scanner.js';
import { tokenize } from '../../../sql/scanner/tokenizer.js';
import type { Catalog } from '../../conditions/sql/catalog.js';
import { TextCache } from '../../../sql/text-cache.js';
import { type Join, readJoins } from './joins.js';
import { NamedRows } from './named-rows.js';
import { readShape, type Shape } from './shape.js';
import { StatementText } from './statement-text.js';

/** A table in a statement that belongs to entities. */
export interface EntityTable {
  readonly reference: TableReference;
  readonly entities: readonly EntityMetadata[];
  /** The index of its site in the plan, or -1. */
  readonly site: number;
  /** At most how many of its rows the statement names by key, or `Infinity`. */
  readonly namedRows: number;
}

/** A change to the SQL at one position: fixed text, or one side of a site's condition. */
export interface Edit {
  readonly at: number;
  /** The order among edits at the same position: inner parts close first, and open last. */
  readonly rank: number;
  readonly site?: number;
  readonly write: (condition: string) => string;
  /** Where the original text resumes, if some of it is replaced. */
  readonly until?: number;
}

/** All that follows from a statement's text. It knows no user and no value. */
export interface Plan {
  readonly sql: string;
  readonly scan: ScanResult;
  readonly tables: readonly EntityTable[];
  readonly unplaced: readonly { readonly name: Name; readonly entity: EntityMetadata }[];
  readonly sites: readonly Site[];
  readonly edits: readonly Edit[];
  readonly joins: readonly Join[];
  readonly shape: Shape | undefined;
}

/** Characters of SQL whose plans one data source keeps. */
const CACHE_SIZE = 1_000_000;

const caches = new WeakMap<Catalog, TextCache<Plan>>();

export function planOf(sql: string, catalog: Catalog): Plan {
  let cache = caches.get(catalog);
  if (!cache) caches.set(catalog, (cache = new TextCache(CACHE_SIZE)));
  return cache.get(sql) ?? cache.set(sql, makePlan(sql, catalog));
}

/** The plan's SQL with a condition at each site that has one, and any further edits. */
export function render(
  plan: Plan,
  conditions: readonly (string | undefined)[],
  extra?: readonly Edit[],
): string {
  const { sql } = plan;
  let result = '';
  let position = 0;
  for (const edit of extra?.length ? sorted([...plan.edits, ...extra]) : plan.edits) {
    const condition = edit.site === undefined ? '' : conditions[edit.site];
    // One that lies behind is inside text that another has replaced.
    if (condition === undefined || edit.at < position) continue;
    result += sql.slice(position, edit.at) + edit.write(condition);
    position = edit.until ?? edit.at;
  }
  return result + sql.slice(position);
}

function makePlan(sql: string, catalog: Catalog): Plan {
  const lexed = tokenize(sql, catalog.dialect.syntax);
  const result = scan(sql, catalog.dialect.syntax, lexed);
  const text = new StatementText(sql, lexed.tokens);
  const named = new NamedRows(text);
  const indexes = new Map<Site, number>();
  const indexOf = (site: Site | undefined): number => {
    if (site && !indexes.has(site)) indexes.set(site, indexes.size);
    return site ? indexes.get(site)! : -1;
  };

  const tables = result.tables.flatMap((reference) => {
    const entities = catalog.entitiesNamed(reference.name, reference.schema);
    if (entities.length === 0) return [];
    const namedRows = named.count(reference, entities[0]!);
    return [{ reference, entities, site: indexOf(reference.site), namedRows }];
  });
  indexOf(result.insert.conflictUpdate);

  const unplaced = new Map<EntityMetadata, Name>();
  for (const name of result.unplaced) {
    for (const entity of catalog.entitiesLike(name)) {
      if (!unplaced.has(entity)) unplaced.set(entity, name);
    }
  }

  const sites = [...indexes.keys()];
  const references = tables.map(({ reference }) => reference);
  return {
    sql,
    scan: result,
    tables,
    unplaced: [...unplaced].map(([entity, name]) => ({ entity, name })),
    sites,
    joins: readJoins(text, references),
    shape: readShape(text, references),
    edits: sorted([
      ...sites.flatMap(siteEdits),
      ...cteEdits(sql, result, catalog),
      ...minusEdits(result, catalog),
    ]),
  };
}

function siteEdits(place: Site, site: number): Edit[] {
  switch (place.kind) {
    case 'clause':
      return [
        { at: place.start, rank: 4, site, write: (condition) => `${condition} AND (` },
        { at: place.end, rank: 2, site, write: () => ')' },
      ];
    case 'no-clause':
      return [{ at: place.end, rank: 3, site, write: (condition) => ` WHERE ${condition} ` }];
    case 'table':
      return [
        { at: place.start, rank: 4, site, write: () => '(SELECT * FROM ' },
        {
          at: place.end,
          rank: 1,
          site,
          write: (condition) => ` WHERE ${condition}) ${place.alias} `,
        },
      ];
  }
}

/**
 * Renames each CTE that has the name of an entity's table. It can then neither capture a rule's
 * lookup of that table, nor let the table through should the database scope it otherwise.
 */
function cteEdits(sql: string, { ctes }: ScanResult, catalog: Catalog): Edit[] {
  const shadowing = ctes.filter(({ name }) => catalog.entitiesLike(name).length > 0);
  if (shadowing.length === 0) return [];
  const taken = new Set(sql.toLowerCase().match(/acl_cte_\d+/g));
  let serial = 0;
  return shadowing.flatMap(({ name, references }) => {
    while (taken.has(`acl_cte_${++serial}`));
    const renamed = catalog.escape(`acl_cte_${serial}`);
    return [{ name, needsAlias: false }, ...references].map(
      ({ name: { start, end }, needsAlias }) => {
        const text = ` ${renamed} ${needsAlias ? sql.slice(start, end) : ''}`;
        return { at: start, until: end, rank: 5, write: () => text };
      },
    );
  });
}

/** TypeORM writes numbers into SQLite's SQL, where `a-:n` with a negative n starts a comment. */
function minusEdits({ negated }: ScanResult, { dialect }: Catalog): Edit[] {
  return dialect.syntax === 'sqlite'
    ? negated.map((at) => ({ at, rank: 5, write: () => ' ' }))
    : [];
}

function sorted(edits: Edit[]): Edit[] {
  return edits.sort((a, b) => a.at - b.at || a.rank - b.rank);
}
