import { isDeepStrictEqual } from 'node:util';
import type { Row } from '../support/tables.js';
import { RESTRICTABLE } from './conditions.js';
import { ENTITY_NAMES, type EntityName, foreignKeyOf, type Link } from './model.js';
import { Rights } from './rights.js';
import type { World } from './world.js';
import type { Write } from './writes.js';

const AUTOMATIC = ['mpath', 'deletedAt', 'version', 'touchedAt'];

/** Whether a write is to be allowed, by the table "What a write needs" of the manual. */
export class Verdict {
  /** Why it must be denied. */
  readonly reasons: string[] = [];
  /** Why it may be, where the manual leaves that open. */
  readonly doubts: string[] = [];
  /** A hidden field is written, so the row counts as changed even if it had that value. */
  isBlind = false;
  /** The manual leaves the result open, as when neither the load nor the write checks relations. */
  isOpen = false;
  /** The closure table is not to be compared. */
  skipsClosure = false;
  /** The stored rows that count as updated whether or not they change, with the fields that are set. */
  private readonly assigned = new Map<Row, string[]>();
  /** The stored rows that an upsert meets, by the code that each has afterwards. Its key may move. */
  readonly met = new Map<string, Row>();
  private readonly touched = new Map<Row, EntityName>();

  constructor(
    readonly before: Rights,
    private readonly write: Write,
  ) {}

  /** The permissions that stand for `usual` in this write. */
  permissions(usual: string): string[] {
    const { permission = usual } = this.write;
    return permission === 'VIEW' ? [permission, usual] : [permission];
  }

  may(usual: string, entity: EntityName, row: Row): boolean {
    const all = usual === 'VIEW' ? [usual] : this.permissions(usual);
    return all.every((permission) => this.before.allows(permission, entity, row));
  }

  need(usual: string, entity: EntityName, row: Row, list = this.reasons): void {
    if (!this.may(usual, entity, row)) list.push(`${usual} of ${entity} ${row.code}`);
  }

  assign(row: Row, fields: string[]): void {
    this.assigned.set(row, [...(this.assigned.get(row) ?? []), ...fields]);
  }

  /** TypeORM takes some equal values for a change, such as JSON on MariaDB, and writes the row. */
  touch(entity: EntityName, row: Row): void {
    this.touched.set(row, entity);
  }

  /** The restrictable fields that the values set, by relation or by key. */
  fieldsIn(values: Row): string[] {
    return RESTRICTABLE.filter((field) =>
      Object.keys(values).some((name) => name.startsWith(field) && name !== 'labelled'),
    );
  }

  /** Judges the difference that the write makes when nothing checks it. */
  judge(result: World): void {
    const { world } = this.before;
    const after = new Rights(result, this.before.policy);
    for (const entity of ENTITY_NAMES) {
      for (const row of result.rows[entity]) {
        const met = entity === this.write.entity ? this.met.get(row.code) : undefined;
        const old = met ?? world.find(entity, row);
        if (old) this.judgeStored(after, entity, old, row);
        else this.judgeNew(after, entity, row);
      }
      for (const old of world.rows[entity])
        if (!result.find(entity, old) && ![...this.met.values()].includes(old))
          this.need('DELETE', entity, old);
    }

    const { write } = this;
    const made = result.rows[write.entity].length - world.rows[write.entity].length;
    if (write.kind === 'orIgnore' && made < write.objects.length)
      this.doubts.push('a row that is passed over may be a forbidden one');

    const added = result.pairs.filter((pair) => !world.isPaired(...pair));
    const removed = world.pairs.filter(
      (pair) => !result.isPaired(...pair) && result.find('Item', pair[0]),
    );
    for (const pair of [...added, ...removed]) {
      const [item, tag] = [world.find('Item', pair[0]), world.find('Tag', pair[1])];
      if (tag) this.need('VIEW', 'Tag', tag);
      if (!item) continue;
      this.need('VIEW', 'Item', item);
      this.need('EDIT', 'Item', item);
      if (!this.mayLeave(after, 'EDIT', 'Item', result.find('Item', item)!, item))
        this.doubts.push(`a link makes Item ${item.code} fail EDIT`);
    }
  }

  /** Takes in what a subscriber heard of the plain write, which left the tables as in `result`. */
  hear(events: Row[], result: World): void {
    const after = new Rights(result, this.before.policy);
    for (const { name, of, databaseEntity } of events) {
      const entity = of === 'Gem' ? 'Item' : of;
      const old = databaseEntity && this.before.world.find(entity, databaseEntity);
      if (!old) continue;
      if (name.toLowerCase() === `before${this.write.kind}`.toLowerCase())
        this.need('DELETE', entity, old);
      if (name === 'beforeUpdate') this.touch(entity, old);
    }
    for (const [old, entity] of this.touched) {
      const row = result.find(entity, old);
      if (row && !(this.may('EDIT', entity, old) && this.mayLeave(after, 'EDIT', entity, row, old)))
        this.doubts.push(`TypeORM updates ${entity} ${old.code}`);
    }
  }

  private judgeNew(after: Rights, entity: EntityName, row: Row): void {
    if (!this.mayLeave(after, 'CREATE', entity, row))
      this.reasons.push(`CREATE of ${entity} ${row.code}`);
    for (const link of this.keyLinks(entity)) this.needTarget(link, row);
    for (const field of RESTRICTABLE) {
      if (
        this.valueOf(entity, row, field) != null &&
        !after.allowsField('CREATE', entity, row, field)
      )
        this.reasons.push(`CREATE of ${entity} ${row.code}.${field}`);
    }
  }

  private judgeStored(after: Rights, entity: EntityName, old: Row, row: Row): void {
    const { before } = this;
    const { world } = before;
    const name = `${entity} ${old.code}`;
    if (!old.deletedAt !== !row.deletedAt) this.need('DELETE', entity, old);
    // The database clears the links to a row that is deleted.
    const orphaned = this.keyLinks(entity)
      .filter((link) => world.targetOf(old, link) && !world.targetOf(row, link))
      .filter((link) => !after.world.find(link.to, world.targetOf(old, link)))
      .flatMap((link) => foreignKeyOf(world.model, link).map(([, column]) => column));
    const changed = Object.keys(row).filter(
      (at) => !isDeepStrictEqual(old[at], row[at]) && !orphaned.includes(at),
    );
    const isChanged = this.assigned.has(old) || changed.some((at) => !AUTOMATIC.includes(at));
    if (!isChanged) return;

    this.need('EDIT', entity, old);
    if (world.model.isOwned && entity === 'Item' && old.ownerId !== row.ownerId) {
      if (!before.allows('ASSIGN', entity, old) || !after.allows('ASSIGN', entity, row))
        this.reasons.push(`ASSIGN of ${name}`);
      if (!this.permissions('EDIT').every((one) => after.allowsChange(one, entity, row, old)))
        this.reasons.push(`requireAfter of ${name}`);
    } else if (!this.mayLeave(after, 'EDIT', entity, row, old))
      this.reasons.push(`EDIT of ${name} afterwards`);

    const isAssigned = (field: string) => !!this.assigned.get(old)?.includes(field);
    const isWritten = (field: string) =>
      this.valueOf(entity, old, field) !== this.valueOf(entity, row, field) ||
      (isAssigned(field) && !before.allowsField('VIEW', entity, old, field));
    for (const link of this.keyLinks(entity)) if (isWritten(link.name)) this.needTarget(link, row);
    for (const field of RESTRICTABLE.filter(
      (one) => !before.allowsField('EDIT', entity, old, one),
    )) {
      const isUnseen = isAssigned(field) && !before.allows('VIEW', entity, old);
      if (isWritten(field) || isUnseen) this.reasons.push(`EDIT of ${name}.${field}`);
    }
  }

  private mayLeave(after: Rights, usual: string, entity: EntityName, row: Row, old?: Row): boolean {
    return this.permissions(usual).every((one) => after.allowsResult(one, entity, row, old));
  }

  /** A target that this write makes is not in the world before it, and needs nothing. */
  private needTarget(link: Link, row: Row): void {
    const { world } = this.before;
    const target = world.find(link.to, world.targetOf(row, link));
    if (target) this.need('VIEW', link.to, target);
  }

  private keyLinks(entity: EntityName): Link[] {
    return this.before.world.model.shapes[entity].links.filter(({ kind }) => kind === 'one');
  }

  private valueOf(entity: EntityName, row: Row, field: string): unknown {
    const link = this.keyLinks(entity).find(({ name }) => name === field);
    return link ? this.before.world.targetOf(row, link) : row[field];
  }
}
