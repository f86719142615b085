import { Injectable, Module } from '@nestjs/common';
import { AccessLevel, Owned, OwnershipModule } from 'nestjs-access-rules';
import { ChildEntity, Entity, ManyToOne, PrimaryColumn, TableInheritance } from 'typeorm';
import { startApp } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';

@Entity()
class Person {
  @PrimaryColumn() id!: number;
}

@Owned({ by: 'user', owner: 'author' })
@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Paper {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Person) author!: Person | null;
  @ManyToOne(() => Person) editor!: Person | null;
}

@Owned({ by: 'user', owner: 'editor' })
@ChildEntity()
class Review extends Paper {}

@Injectable()
class LevelStore {
  readonly level = AccessLevel.BASIC;
}

@Injectable()
class Levels {
  constructor(private readonly store: LevelStore) {}

  getAccessLevel() {
    return this.store.level;
  }
}

@Module({ providers: [LevelStore, Levels], exports: [Levels] })
class LevelsModule {}

test.each(DATABASES)(
  "with an imported level provider, a subclass's non-owner is not let through on %s",
  async (name) => {
    const { dataSource, close } = await openDatabase(name, [Person, Paper, Review]);
    try {
      const { acl, context } = await startApp([{ provide: 'source', useValue: dataSource }], {
        imports: [
          OwnershipModule.forRoot({
            user: { entity: Person },
            accessLevels: Levels,
            imports: [LevelsModule],
          }),
        ],
      });
      await dataSource.manager.insert(Person, [{ id: 1 }, { id: 2 }]);
      await dataSource.manager.insert(
        Review,
        [1, 2].map((id) => ({ id, author: { id: 2 }, editor: { id } })),
      );
      const papers = await context.run({ id: 1 }, () =>
        acl.manager(dataSource.manager).find(Paper, { relations: { author: true } }),
      );
      expect(papers).toMatchObject([{ id: 1, author: null }]);
    } finally {
      await close();
    }
  },
);
