import { Owned, OwnershipModule } from 'nestjs-access-rules';
import { Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from 'typeorm';
import { startApp } from '../support/app.js';
import { DATABASES, openDatabase, type TestDatabase } from '../support/databases.js';
import { idsOf, LevelsFromUser } from './fixture.js';

const loose = { createForeignKeyConstraints: false };

@Entity()
class Branch {
  @PrimaryColumn({ length: 10 }) id!: string;
  @ManyToOne(() => Branch, loose) parent!: Branch | null;
}

@Entity()
class Teller {
  @PrimaryColumn() id!: number;
  @ManyToMany(() => Branch) @JoinTable({ name: 'posting' }) branches!: Branch[];
}

@Owned({ by: 'businessUnit', owner: 'branch' })
@Entity()
class Till {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Branch, loose) branch!: Branch;
}

@Owned({ by: 'user', owner: 'teller' })
@Entity()
class Receipt {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Teller) teller!: Teller;
}

// Cut to two characters, "20345" below branch 10 would be the unrelated branch 20.
const PARENTS = { 10: null, 20: null, 20345: '10', 11: '20345', 21: '20' };
const STAFFED = [10, 11, 20, 21];

// TypeORM takes a link's type from its key. A schema that migrations made need not agree.
for (const name of ['postgres', 'mariadb'] as const) {
  const suite = DATABASES.includes(name) ? describe : describe.skip;
  suite(`DEEP where the columns' types differ from the entities', on ${name}`, () => {
    let db: TestDatabase;
    const run = (sql: string) =>
      db.dataSource.query(name === 'mariadb' ? sql.replaceAll('"', '`') : sql);

    beforeEach(async () => {
      // One connection, so that its settings hold for every query.
      db = await openDatabase(name, [Branch, Teller, Till, Receipt], { poolSize: 1 });
      const { manager } = db.dataSource;
      for (const [id, parent] of Object.entries(PARENTS))
        await manager.insert(Branch, { id, parent: parent ? { id: parent } : null });
      for (const id of STAFFED) {
        await manager.save(Teller, { id, branches: [{ id: `${id}` }] });
        await manager.insert(Till, { id, branch: { id: `${id}` } });
        await manager.insert(Receipt, { id, teller: { id } });
      }
      const runner = db.dataSource.createQueryRunner();
      await runner.dropForeignKeys('posting', [...(await runner.getTable('posting'))!.foreignKeys]);
      await runner.release();
      // Outside strict mode MariaDB cuts a value that does not fit, and goes on.
      await run(name === 'mariadb' ? "SET sql_mode = ''" : 'ANALYZE');
    });
    afterEach(() => db.close());

    const retype = (table: string, column: string, type: string) =>
      run(
        name === 'mariadb'
          ? `ALTER TABLE ${table} MODIFY "${column}" ${type}`
          : `ALTER TABLE ${table} ALTER "${column}" TYPE ${type} USING "${column}"::${type}`,
      );

    test.each([
      ['varchar(10)', 'varchar(10)', 'varchar(2)'],
      ['varchar(10)', 'varchar(20)', 'varchar(30)'],
      ['bigint', 'integer', name === 'mariadb' ? 'tinyint' : 'smallint'],
      ['integer', 'bigint', 'bigint'],
    ])('key %s, parent %s, other links %s', async (key, parent, link) => {
      await retype('branch', 'id', key);
      await retype('branch', 'parentId', parent);
      await retype('posting', 'branchId', link);
      await retype('till', 'branchId', link);
      const ownership = OwnershipModule.forRoot({
        user: { entity: Teller, businessUnits: 'branches' },
        businessUnit: { entity: Branch, parent: 'parent' },
        accessLevels: LevelsFromUser,
      });
      const { acl, context } = await startApp([], { imports: [ownership] });
      for (const entity of [Till, Receipt]) {
        for (const climbTrees of [true, false]) {
          const builder = db.dataSource.createQueryBuilder(entity, 'e');
          const rows = await context.run({ id: 10, level: 'DEEP' }, () =>
            acl.apply(builder, 'VIEW', { climbTrees }).getMany(),
          );
          expect(idsOf(rows)).toEqual([10, 11]);
        }
      }
    });
  });
}
