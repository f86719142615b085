import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { endsOf, type RelationMetadata, targetOf } from '../internals/metadata.js';
import type { ObjectsByEntity } from '../internals/object-graph.js';
import { PendingRules, whenSettled } from '../conditions/pending-rules.js';
import type { Protection } from '../conditions/protection.js';
import type { Catalog } from '../conditions/sql/catalog.js';
import { relatedSubject } from '../read/walker/outer-query.js';
import { RowQuery } from './row-query.js';
import { describeTable } from './table.js';

/**
 * Puts to the rules, before a write takes its connection, the questions that it is likely to have.
 * Rules that query the database would otherwise wait for a second one, and could drain the pool.
 */
export class AskAhead {
  private readonly asked = new Set<string>();

  constructor(
    private readonly catalog: Catalog,
    private readonly protections: readonly Protection[],
  ) {}

  /** For statements under these permissions, with these values if they are known. */
  async statement(
    metadata: EntityMetadata,
    permissions: readonly string[],
    rows?: readonly ObjectLiteral[],
  ): Promise<void> {
    if (metadata.isJunction) {
      for (const end of endsOf(metadata)) await this.everything(targetOf(end), ['EDIT']);
      return;
    }
    for (const permission of permissions)
      await this.ask(metadata, permission, (query) => query.permits(permission));
    if (permissions.every((permission) => permission === 'DELETE')) return;

    const { owner, links } = await describeTable(metadata, this.protections);
    const isSet = (columns: typeof owner): boolean =>
      columns.some(
        (column) => rows?.some((row) => column.getEntityValue(row) !== undefined) ?? true,
      );
    if (permissions.includes('EDIT') && isSet(owner))
      await this.ask(metadata, 'assign', (query) => query.passes('ASSIGN'));
    for (const { joinColumns, inverseEntityMetadata: target } of links) {
      if (isSet(joinColumns)) await this.ask(target, 'link', (query) => query.isLinkable());
    }
  }

  /** For a `save` of these objects, or one of its kin. */
  async objects(given: ObjectsByEntity, permissions: readonly string[]): Promise<void> {
    for (const [metadata, objects] of given) {
      await this.everything(metadata, permissions);
      for (const relation of metadata.relations) {
        const isLoaded = objects.some((object) => relation.getEntityValue(object) !== undefined);
        if (isLoaded) await this.relation(metadata, relation);
      }
    }
  }

  /** For changing which rows a relation leads to. */
  async relation(parent: EntityMetadata, relation: RelationMetadata): Promise<void> {
    const target = relation.inverseEntityMetadata;
    const subject = relatedSubject({ parent, relation }, relation.propertyName, 'VIEW');
    await settle(() =>
      this.protections.map((protection) => protection.condition(this.catalog, subject, 'ahead')),
    );
    await this.ask(target, 'link', (query) => query.isLinkable());
    if (!relation.isOwning)
      await this.everything(target, relation.isOneToMany ? ['EDIT', 'DELETE'] : ['EDIT']);
  }

  async everything(metadata: EntityMetadata, permissions: readonly string[]): Promise<void> {
    await this.statement(metadata, permissions);
    await this.view(metadata);
    await this.ask(metadata, 'link', (query) => query.isLinkable());
  }

  view(metadata: EntityMetadata): Promise<void> {
    return this.ask(metadata, 'view', (query) => query.passes('VIEW'));
  }

  private async ask(
    metadata: EntityMetadata,
    name: string,
    question: (query: RowQuery) => unknown,
  ): Promise<void> {
    const id = `${metadata.name} ${name}`;
    if (this.asked.has(id)) return;
    this.asked.add(id);
    await settle(() => question(new RowQuery(this.catalog, this.protections, metadata, false)));
  }
}

/** A rule's failure counts when the write needs its answer, which it may never. */
function settle(attempt: () => unknown): Promise<void> {
  return whenSettled(() => {
    try {
      attempt();
    } catch (error) {
      if (error instanceof PendingRules) throw error;
    }
  });
}
