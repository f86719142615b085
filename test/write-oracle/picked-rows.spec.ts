import { Negation, Related } from 'nestjs-access-rules';
import {
  Column,
  Entity,
  type EntityManager,
  ManyToOne,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { is, useStage } from './support/stage.js';

@Entity()
class Crew {
  @PrimaryColumn() id!: number;
  @Column() level!: number;
  @ManyToOne(() => Crew) parent!: Relation<Crew> | null;
}

@Entity()
class Job {
  @PrimaryColumn() id!: number;
  @Column() level!: number;
  @ManyToOne(() => Crew, { onDelete: 'CASCADE' }) crew!: Crew;
}

describe.each(DATABASES)('on %s, under a rule that reads its own table', (name) => {
  const stage = useStage(name, {
    entities: [Crew, Job],
    rules: [
      rule({ entityClass: Crew, permission: 'DELETE' }, (criteria) =>
        criteria.andExpression(new Negation(new Related('parent', is('level', 9)))),
      ),
    ],
    rows: {
      crew: [1, 1, 9, 1].map((level, at) => ({ id: at + 1, level, parentId: at === 3 ? 3 : null })),
      job: [{ id: 1, level: 1, crewId: 1 }],
    },
  });

  test('a delete takes the rows that matched before its own cascade', async () => {
    const remove = (manager: EntityManager) =>
      manager
        .createQueryBuilder()
        .delete()
        .from(Crew)
        .where('level IN (SELECT other.level FROM job other)')
        .execute();
    await stage.as(remove);
    expect(await stage.column('crew', 'id')).toEqual([3, 4]);
  });
});
