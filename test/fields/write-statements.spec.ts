import type { DataSource } from 'typeorm';
import { canonical } from '../reads/support/tables.js';
import { type Case, type Kit, kitOf } from '../reads/support/twins.js';
import { DATABASES } from '../support/databases.js';
import { Employee, Paper, useStaff } from './support/staff.js';

const builder = ({ apply, source }: Kit) => apply(source.createQueryBuilder());
const update = (kit: Kit, values: object) =>
  builder(kit).update(Employee).set(values).where('id < 6');
const row = { id: 2, name: 'new', boss: 2, salary: 1, team: { id: 1 } };

describe.each(DATABASES)('what a write reads on %s', (name) => {
  const staff = useStaff(name);
  const only = (...names: string[]) => (names.includes(name) ? test : test.skip);
  beforeEach(() => staff.reset());

  /** The result, and the columns that anyone may see afterwards. */
  const outcome = async (source: DataSource, written: Promise<any>) => {
    const { affected, raw } = await written;
    return canonical({
      affected,
      returned: Array.isArray(raw) ? raw : undefined,
      employees: await source.query('SELECT id, name, note FROM employee WHERE id < 6'),
      papers: await source.query('SELECT id, boss FROM paper'),
    });
  };
  const agree = async (write: Case) => {
    const expected = await outcome(staff.copy, write(kitOf(staff.copy)) as Promise<any>);
    expect(await outcome(staff.source, staff.as(1, write, true))).toEqual(expected);
    await staff.reset();
    expect(await outcome(staff.source, write(kitOf(staff.source)) as Promise<any>)).not.toEqual(
      expected,
    );
  };

  test('the WHERE of an update', () =>
    agree((kit) => update(kit, { note: 1 }).andWhere('salary > 150').execute()));

  test('the WHERE of a delete', () =>
    agree((kit) => builder(kit).delete().from(Employee).where({ salary: 300 }).execute()));

  test('the right side of SET', () =>
    agree((kit) => update(kit, { note: () => 'salary + 1' }).execute()));

  test("a subquery's use of the target", () =>
    agree((kit) =>
      update(kit, {
        note: () => '(SELECT COUNT(*) FROM paper WHERE paper.id * 100 < employee.salary)',
      }).execute(),
    ));

  test('another table in a subquery', () =>
    agree((kit) =>
      builder(kit).delete().from(Paper).where('id IN (SELECT desk_id FROM employee)').execute(),
    ));

  only('postgres')('RETURNING of columns', () =>
    agree((kit) => update(kit, { note: 1 }).returning(['id', 'salary']).execute()),
  );

  only('postgres', 'mariadb')('RETURNING *', () =>
    agree((kit) => builder(kit).delete().from(Employee).where('id < 3').returning('*').execute()),
  );

  only('postgres')('an upsert that skips unchanged rows', () =>
    agree((kit) =>
      builder(kit)
        .insert()
        .into(Employee)
        .values({ ...row, salary: 900 })
        .orUpdate(['salary'], ['id'], { skipUpdateIfNoValuesChanged: true })
        .returning(['id'])
        .execute(),
    ),
  );

  only('postgres')('a whole row is refused, and the field named', async () => {
    const write = staff.as(1, (kit) =>
      update(kit, { name: () => 'CAST(employee AS text)' }).execute(),
    );
    await expect(write).rejects.toThrow('Cannot hide the field Employee.salary');
  });

  test('an earlier assignment does not bring a value to light', async () => {
    const write = staff.as(1, (kit) =>
      update(kit, { boss: 1, note: () => 'salary' })
        .andWhere('id = 2')
        .execute(),
    );
    if (name === 'mariadb')
      await expect(write).rejects.toThrow(/Employee.salary .* assign that last/);
    else await write;
    expect(await staff.source.query('SELECT note FROM employee WHERE id = 2')).toEqual([
      { note: null },
    ]);
  });
});
