import { Between, type EntityManager, In } from 'typeorm';
import { BRANCHES, type Database, FIRMS } from './database.js';
import { Firm, Offer, Prospect, USER } from './model.js';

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

const BULK = 300;
const BATCH = 100;

function numbered<T>(count: number, make: (number: number) => T): T[] {
  return Array.from({ length: count }, (_, at) => make(at + 1));
}

export const firmAt = (number: number): { id: number } => ({ id: (number % FIRMS) + 1 });

export function newProspects(count: number, turn: number): Partial<Prospect>[] {
  const { tenant } = USER;
  return numbered(count, (at) => ({
    id: 1_000_000 + turn * 1_000 + at,
    tenant,
    name: 'new',
    firm: firmAt(at) as Firm,
  }));
}

async function assertOwnFirms(manager: EntityManager, ids: number[]): Promise<void> {
  const found = await manager.countBy(Firm, { id: In(ids), tenant: USER.tenant });
  if (found < ids.length) throw new Error('The hand-written check has denied a write.');
}

export function scenariosOf({ dataSource }: Database): Scenario[] {
  const [parent, branch] = ['parentId', 'branchId'].map((name) => dataSource.driver.escape(name));
  const walk =
    `WITH RECURSIVE below(id) AS (SELECT ${branch} FROM agent WHERE id = ${USER.id} UNION ` +
    `SELECT branch.id FROM branch JOIN below ON branch.${parent} = below.id) ` +
    `SELECT COUNT(*) FROM agent WHERE ${branch} IN (SELECT id FROM below)`;
  const plain = (title: string, write: Write): Scenario => ({ title, against: 'plain', write });
  const deep = (title: string, write: Write): Scenario => ({
    title: `${title}, at DEEP`,
    against: 'plain and one walk',
    write,
    byHand: (manager, turn) => manager.query(walk).then(() => write(manager, turn)),
  });
  const renamed = (turn: number) => numbered(BULK, (id) => ({ id, name: `${turn}` }));
  const ownerAt = (number: number) => ({ id: ((number * 7) % BRANCHES) + 1 });

  return [
    plain(`Save ${BULK} changed rows`, (m, turn) => m.save(Prospect, renamed(turn))),
    plain(`Save ${BULK} changed links`, (m, turn) =>
      m.save(
        Prospect,
        numbered(BULK, (id) => ({ id, firm: firmAt(id + turn) })),
      ),
    ),
    plain(`Save ${BULK} new rows, and remove them`, async (m, turn) =>
      m.remove(await m.save(m.create(Prospect, newProspects(BULK, turn)))),
    ),
    plain(`Soft-remove ${BULK} rows, and recover them`, async (m) => {
      await m.softRemove(
        Prospect,
        numbered(BULK, (id) => ({ id })),
      );
      await m.recover(
        Prospect,
        numbered(BULK, (id) => ({ id })),
      );
    }),
    plain(`Upsert ${BULK} stored rows`, (m, turn) =>
      m.upsert(
        Prospect,
        renamed(turn).map((row) => ({ ...row, tenant: USER.tenant })),
        ['id'],
      ),
    ),
    plain(`Update the links of ${BULK} rows`, (m, turn) =>
      m.update(Prospect, { id: Between(1, BULK) }, { firm: firmAt(turn) }),
    ),
    {
      title: 'Update one link',
      against: 'plain and one check',
      write: (m, turn) => m.update(Prospect, { id: (turn % 997) + 1 }, { firm: firmAt(turn) }),
      async byHand(m, turn) {
        await assertOwnFirms(m, [firmAt(turn).id]);
        await m.update(
          Prospect,
          { id: (turn % 997) + 1, tenant: USER.tenant },
          { firm: firmAt(turn) },
        );
      },
    },
    {
      title: `Insert ${BATCH} rows with links`,
      against: 'plain and one check',
      write: (m, turn) => m.insert(Prospect, newProspects(BATCH, turn)),
      async byHand(m, turn) {
        const rows = newProspects(BATCH, turn);
        await assertOwnFirms(
          m,
          rows.map(({ firm }) => firm!.id),
        );
        await m.insert(Prospect, rows);
      },
    },
    deep(`Save ${BULK} changed rows`, (m, turn) => m.save(Offer, renamed(turn))),
    deep(`Update ${BULK} rows`, (m, turn) =>
      m.update(Offer, { id: Between(1, BULK) }, { name: `${turn}` }),
    ),
    deep(`Insert ${BATCH} rows`, (m, turn) =>
      m.insert(
        Offer,
        numbered(BATCH, (at) => ({
          id: 1_000_000 + turn * 1_000 + at,
          name: 'new',
          owner: ownerAt(at),
        })),
      ),
    ),
  ];
}
