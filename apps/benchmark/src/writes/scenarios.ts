import { Between, type EntityManager, type FindOperator, In } from 'typeorm';
import { BRANCHES, BULK, type Database, FIRMS } from './database.js';
import { Campaign, Firm, Note, Offer, Prospect, USER } from './model.js';

/** `turn` is new at each call, so that every call changes its rows. */
export type Write = (manager: EntityManager, turn: number) => Promise<unknown>;

export interface Scenario {
  readonly title: string;
  /** What the library is compared with. */
  readonly against: 'plain' | 'plain and one check' | 'plain and one walk';
  readonly write: Write;
  /** Where that is more than the same write on a plain manager. */
  readonly byHand?: Write;
}

function numbered<T>(count: number, make: (number: number) => T): T[] {
  return Array.from({ length: count }, (_, at) => make(at + 1));
}

const newId = (at: number, turn: number): number => 1_000_000 + turn * 1_000 + at;

export const firmAt = (number: number): { id: number } => ({ id: (number % FIRMS) + 1 });

export function newProspects(count: number, turn: number): Partial<Prospect>[] {
  const { tenant } = USER;
  return numbered(count, (at) => ({
    id: newId(at, turn),
    tenant,
    name: 'new',
    firm: firmAt(at) as Firm,
  }));
}

async function assertOwn(
  manager: EntityManager,
  entity: typeof Firm,
  ids: number[],
): Promise<void> {
  const found = await manager.countBy(entity, { id: In(ids), tenant: USER.tenant });
  if (found < ids.length) throw new Error('The hand-written check has denied a write.');
}

function linking<Row extends { firm?: { id: number } | null }>(
  title: string,
  rowsAt: (turn: number) => Row[],
  write: (manager: EntityManager, rows: Row[]) => Promise<unknown>,
): Scenario {
  return {
    title,
    against: 'plain and one check',
    write: (manager, turn) => write(manager, rowsAt(turn)),
    async byHand(manager, turn) {
      const rows = rowsAt(turn);
      await assertOwn(manager, Firm, [...new Set(rows.flatMap(({ firm }) => firm?.id ?? []))]);
      await write(manager, rows);
    },
  };
}

/** With `isSmall`, the same writes on three rows. */
export function scenariosOf({ dataSource }: Database, isSmall = false): Scenario[] {
  const [bulk, batch] = isSmall ? [3, 3] : [BULK, 100];
  const ids = numbered(bulk, (id) => id);
  const [parent, branch] = ['parentId', 'branchId'].map((name) => dataSource.driver.escape(name));
  const below =
    `WITH RECURSIVE below(id) AS (SELECT ${branch} FROM agent WHERE id = ${USER.id} UNION ` +
    `SELECT branch.id FROM branch JOIN below ON branch.${parent} = below.id) SELECT id FROM below`;
  const walk = `SELECT id FROM agent WHERE ${branch} IN (${below})`;
  const plain = (title: string, write: Write): Scenario => ({ title, against: 'plain', write });
  const deep = (title: string, write: Write): Scenario => ({
    title: `${title}, at DEEP`,
    against: 'plain and one walk',
    write,
    byHand: (manager, turn) => manager.query(walk).then(() => write(manager, turn)),
  });
  const relink = (
    title: string,
    idAt: (turn: number) => number | FindOperator<number>,
  ): Scenario => ({
    title,
    against: 'plain and one check',
    write: (m, turn) => m.update(Prospect, { id: idAt(turn) }, { firm: firmAt(turn) }),
    async byHand(m, turn) {
      await assertOwn(m, Firm, [firmAt(turn).id]);
      await m.update(Prospect, { id: idAt(turn), tenant: USER.tenant }, { firm: firmAt(turn) });
    },
  });
  const manyToMany = (title: string, write: Write): Scenario => ({
    title,
    against: 'plain and one check',
    write,
    byHand: (m, turn) => assertOwn(m, Prospect, ids).then(() => write(m, turn)),
  });
  const renamed = (turn: number) => numbered(bulk, (id) => ({ id, name: `${turn}` }));
  const ownerAt = (number: number) => ({ id: ((number * 7) % BRANCHES) + 1 });
  const prospects = (turn: number) => renamed(turn).map((row) => ({ ...row, tenant: USER.tenant }));
  const upsert: Write = (m, turn) => m.upsert(Prospect, prospects(turn), ['id']);

  return [
    plain(`Save ${bulk} changed rows`, (m, turn) => m.save(Prospect, renamed(turn))),
    plain(`Save ${bulk} changed links`, (m, turn) =>
      m.save(
        Prospect,
        numbered(bulk, (id) => ({ id, firm: firmAt(id + turn) })),
      ),
    ),
    plain(`Save ${bulk} new rows, and remove them`, async (m, turn) =>
      m.remove(await m.save(m.create(Prospect, newProspects(bulk, turn)))),
    ),
    plain(`Soft-remove ${bulk} rows, and recover them`, async (m) => {
      await m.softRemove(
        Prospect,
        numbered(bulk, (id) => ({ id })),
      );
      await m.recover(
        Prospect,
        numbered(bulk, (id) => ({ id })),
      );
    }),
    plain(`Upsert ${bulk} stored rows`, upsert),
    plain(`Upsert ${bulk} stored rows in a transaction`, (m, turn) =>
      m.transaction((inner) => upsert(inner, turn)),
    ),
    plain(`Insert ${bulk} rows, and ignore half`, (m, turn) => {
      const rows = prospects(turn).map((row, at) =>
        at % 2 ? row : { ...row, id: newId(at, turn) },
      );
      return m.createQueryBuilder().insert().into(Prospect).values(rows).orIgnore().execute();
    }),
    plain(`Update ${bulk} rows`, (m, turn) =>
      m.update(Prospect, { id: Between(1, bulk) }, { name: `${turn}` }),
    ),
    plain(`Update ${bulk} rows and their tenant`, (m, turn) =>
      m.update(Prospect, { id: Between(1, bulk) }, { name: `${turn}`, tenant: USER.tenant }),
    ),
    plain(`Soft-delete ${bulk} rows, and restore them`, async (m) => {
      await m.softDelete(Prospect, { id: Between(1, bulk) });
      await m.restore(Prospect, { id: Between(1, bulk) });
    }),
    plain(`Insert ${bulk} rows, and delete them`, async (m, turn) => {
      await m.insert(
        Prospect,
        prospects(turn).map((row) => ({ ...row, id: newId(row.id, turn) })),
      );
      await m.delete(Prospect, { id: Between(newId(1, turn), newId(bulk, turn)) });
    }),
    plain(`Save a row with ${bulk} changed children`, (m, turn) =>
      m.save(Campaign, { id: 1, letters: renamed(turn) }),
    ),
    manyToMany(`Save a list of ${bulk} many-to-many links, and empty it`, async (m) => {
      await m.save(Campaign, { id: 2, prospects: numbered(bulk, (id) => ({ id })) });
      await m.save(Campaign, { id: 2, prospects: [] });
    }),
    manyToMany(`Add ${bulk} many-to-many links, and remove them`, async (m) => {
      const audience = () => m.createQueryBuilder().relation(Campaign, 'prospects').of(3);
      await audience().add(ids);
      await audience().remove(ids);
    }),
    plain(`Save ${bulk} changed rows with a composite key`, (m, turn) =>
      m.save(
        Note,
        numbered(bulk, (id) => ({ tenant: USER.tenant, id, name: `${turn}` })),
      ),
    ),
    plain(`Upsert ${bulk} stored rows with a composite key`, (m, turn) =>
      m.upsert(Note, prospects(turn), ['tenant', 'id']),
    ),
    relink(`Update a link in ${bulk} rows`, () => Between(1, bulk)),
    relink('Update a link in one row', (turn) => (turn % 997) + 1),
    linking(
      `Insert ${batch} rows with links`,
      (turn) => newProspects(batch, turn),
      (m, rows) => m.insert(Prospect, rows),
    ),
    linking(
      `Upsert ${bulk} rows, half with a link`,
      (turn) =>
        prospects(turn).map((row, at) => ({ ...row, firm: at % 2 ? firmAt(at + turn) : null })),
      (m, rows) => m.upsert(Prospect, rows, ['id']),
    ),
    deep(`Save ${bulk} changed rows`, (m, turn) => m.save(Offer, renamed(turn))),
    deep(`Save ${bulk} changed owners`, (m, turn) =>
      m.save(
        Offer,
        numbered(bulk, (at) => ({ id: 1_000 + at, owner: ownerAt(at + turn) })),
      ),
    ),
    deep(`Update ${bulk} rows`, (m, turn) =>
      m.update(Offer, { id: Between(1, bulk) }, { name: `${turn}` }),
    ),
    deep(`Update the owner of ${bulk} rows`, (m, turn) =>
      m.update(Offer, { id: Between(2_001, 2_000 + bulk) }, { owner: ownerAt(turn) }),
    ),
    deep(`Upsert ${bulk} stored rows`, (m, turn) =>
      m.upsert(
        Offer,
        renamed(turn).map((row) => ({ ...row, owner: ownerAt(row.id) })),
        ['id'],
      ),
    ),
    deep(`Upsert ${bulk} rows, new or with new owners`, (m, turn) =>
      m.upsert(
        Offer,
        numbered(bulk, (at) => ({
          id: at % 2 ? 3_000 + at : newId(at, turn),
          name: `${turn}`,
          owner: ownerAt(at + turn),
        })),
        ['id'],
      ),
    ),
    deep(`Insert ${batch} rows`, (m, turn) =>
      m.insert(
        Offer,
        numbered(batch, (at) => ({
          id: newId(at, turn),
          name: 'new',
          owner: ownerAt(at),
        })),
      ),
    ),
  ];
}
