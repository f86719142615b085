import type { Row, Tables } from '../support/tables.js';
import {
  ENTITY_NAMES,
  type EntityName,
  foreignKeyOf,
  JUNCTION,
  type Link,
  linkOf,
  type Model,
  referenceTo,
} from './model.js';

/** What the tables hold at one moment, by entity and property. */
export class World {
  readonly rows = {} as Record<EntityName, Row[]>;
  /** The many-to-many links, as the keys of the item and the tag. */
  readonly pairs: [item: string, tag: string][];

  constructor(
    readonly model: Model,
    readonly tables: Tables,
  ) {
    const properties = new Map(
      Object.entries(model.columns).map(([name, column]) => [column, name]),
    );
    for (const name of ENTITY_NAMES) {
      this.rows[name] = tables[model.shapes[name].table].map((stored) => {
        const entries = Object.entries(stored);
        const row = Object.fromEntries(
          entries.map(([at, value]) => [properties.get(at) ?? at, value]),
        );
        if (typeof row.settings === 'string') row.settings = JSON.parse(row.settings);
        return { ...row, flag: !!row.flag };
      });
    }
    const end = (row: Row, entity: EntityName) =>
      referenceTo(model.shapes[entity], entity.toLowerCase())
        .map(([, name]) => row[name])
        .join();
    this.pairs = tables[JUNCTION].map((row) => [end(row, 'Item'), end(row, 'Tag')]);
  }

  /** Only a save keeps a closure table in step with the parents. */
  get hasStaleClosure(): boolean {
    const stored = this.tables.team_closure?.map(
      (row) => `${row.id_ancestor} ${row.id_descendant}`,
    );
    const due = this.rows.Team.flatMap(({ id }) => {
      const line = new Set([id]);
      for (const one of line) line.add(this.find('Team', { id: one })?.parentId ?? id);
      return [...line].map((ancestor) => `${ancestor} ${id}`);
    });
    return !!stored && stored.sort().join() !== due.sort().join();
  }

  /** The key alone, as TypeORM takes it. */
  idOf(entity: EntityName, row: Row): Row {
    return Object.fromEntries(
      Object.keys(this.model.shapes[entity].key).map((at) => [at, row[at]]),
    );
  }

  keyOf(entity: EntityName, row: Row): string {
    return Object.keys(this.model.shapes[entity].key)
      .map((at) => row[at])
      .join();
  }

  find(entity: EntityName, id: Row | string | null): Row | undefined {
    const key = typeof id === 'object' && id ? this.keyOf(entity, id) : id;
    return this.rows[entity].find((row) => this.keyOf(entity, row) === key);
  }

  /** The key that a `one` link of the row holds. */
  targetOf(row: Row, link: Link): string | null {
    const parts = foreignKeyOf(this.model, link).map(([, name]) => row[name]);
    return parts.includes(null) ? null : parts.join();
  }

  follow(entity: EntityName, row: Row, link: Link): Row[] {
    if (link.kind === 'one') return [this.find(link.to, this.targetOf(row, link)) ?? []].flat();
    const key = this.keyOf(entity, row);
    const inverse = linkOf(this.model, link.to, link.inverse);
    return this.rows[link.to].filter((other) => {
      if (link.kind !== 'both') return this.targetOf(other, inverse) === key;
      const otherKey = this.keyOf(link.to, other);
      return entity === 'Item' ? this.isPaired(key, otherKey) : this.isPaired(otherKey, key);
    });
  }

  isPaired(item: string, tag: string): boolean {
    return this.pairs.some((pair) => pair[0] === item && pair[1] === tag);
  }
}
