import { AccessDenied, AccessRule } from 'nestjs-access-rules';
import {
  ChildEntity,
  Column,
  Entity,
  type EntityManager,
  JoinColumn,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  TableInheritance,
  VersionColumn,
} from 'typeorm';
import { rule } from '../support/app.js';
import { DATABASES } from '../support/databases.js';
import { keyOf, Org, TARGETS, Tariff } from './support/sharing.js';
import { is, useStage } from './support/stage.js';

// Links of which TypeORM, a cascade or a rule decides a part.

@Entity()
class Shelf {
  @PrimaryColumn({ length: 20 }) kind!: string;
  @PrimaryColumn() id!: number;
  @Column() secret!: boolean;
}

@Entity()
@TableInheritance({ column: { name: 'kind', type: 'varchar', length: 20 } })
class Work {
  @PrimaryColumn() id!: number;
  @Column({ length: 20 }) kind!: string;
  @Column() shelfId!: number;
  @ManyToOne(() => Shelf)
  @JoinColumn([
    { name: 'kind', referencedColumnName: 'kind' },
    { name: 'shelfId', referencedColumnName: 'id' },
  ])
  shelf!: Shelf;
}

@ChildEntity('book')
class Book extends Work {}

@Entity()
class Offer {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) step!: number;
  @Column() tenant!: number;
  @VersionColumn() version!: number;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('version')) tariff!: Tariff;
}

@Entity()
class Basket {
  @PrimaryGeneratedColumn() id!: number;
  @Column() tenant!: number;
  @OneToMany(() => Line, (line) => line.basket, { cascade: true }) lines!: Line[];
}

/** Its `org` is on the column `tenant`, which its basket fills. */
@Entity()
class Line {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @ManyToOne(() => Basket, (basket) => basket.lines, { createForeignKeyConstraints: false })
  @JoinColumn(keyOf('basketId'))
  basket!: Relation<Basket>;
  @ManyToOne(() => Org) @JoinColumn({ name: 'tenant' }) org!: Org;
  @OneToMany(() => Charge, (charge) => charge.line, { cascade: true }) charges!: Charge[];
}

/** It has its `tenant` from its line, and that from the basket. */
@Entity()
class Charge {
  @PrimaryColumn() id!: number;
  @Column() tariffId!: number;
  @ManyToOne(() => Line, (line) => line.charges, { createForeignKeyConstraints: false })
  @JoinColumn(keyOf('lineId'))
  line!: Relation<Line>;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('tariffId')) tariff!: Tariff;
}

/** Nobody may give a new one a parent. */
@Entity()
class Topic {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @ManyToOne(() => Topic, (topic) => topic.children, { cascade: ['insert'] })
  parent!: Relation<Topic>;
  @OneToMany(() => Topic, (topic) => topic.parent, { cascade: ['update'] }) children!: Topic[];
}

@Entity()
class Person {
  @PrimaryColumn() id!: number;
  @Column() secret!: boolean;
}

/** Its owner and its tenant together name a tariff. */
abstract class Assigned {
  @PrimaryColumn() id!: number;
  @Column() tenant!: number;
  @Column() ownerId!: number;
  @ManyToOne(() => Person) owner!: Person;
  @ManyToOne(() => Tariff) @JoinColumn(keyOf('ownerId')) tariff!: Tariff;
}

@Entity()
class Chore extends Assigned {}

@Entity()
class Task extends Assigned {
  @ManyToOne(() => Org) @JoinColumn({ name: 'tenant' }) org!: Org;
}

describe.each(DATABASES)('on %s', (name) => {
  let ownerFields = {};

  @AccessRule({ entityClass: [Task, Chore, Charge] })
  class TaskRule {
    process() {}
    getOwnerFields(entityClass: unknown) {
      return entityClass === Charge ? { owner: 'line' } : ownerFields;
    }
  }

  const stage = useStage(name, {
    entities: [
      Org,
      Tariff,
      Shelf,
      Work,
      Book,
      Offer,
      Basket,
      Line,
      Charge,
      Topic,
      Person,
      Task,
      Chore,
    ],
    rules: [
      rule({ entityClass: [Org, Tariff, Shelf, Person] }, (criteria) =>
        criteria.andExpression(is('secret', false)),
      ),
      rule({ entityClass: Topic, permission: 'CREATE' }, (criteria) =>
        criteria.restrictField('parent', new AccessDenied()),
      ),
      rule({ entityClass: [Basket, Line], permission: 'CREATE' }, (criteria) => {
        const { tenant } = criteria.user as any;
        if (tenant) criteria.preset('tenant', tenant).restrictField('tenant', new AccessDenied());
      }),
      TaskRule,
    ],
    rows: {
      ...TARGETS,
      shelf: ['book', 'film'].flatMap((kind) =>
        [1, 2].map((id) => ({ kind, id, secret: kind === 'book' && id === 2 })),
      ),
      person: [1, 2].map((id) => ({ id, secret: true })),
    },
  });
  const create = (method: string, entity: any, object: object) => (manager: EntityManager) =>
    method === 'upsert'
      ? manager.upsert(entity, structuredClone(object), ['id'])
      : manager[method as 'save'](entity, structuredClone(object));

  describe.each(['insert', 'upsert', 'save'])('%s', (method) => {
    test('takes the discriminator for its part of a link', async () => {
      await stage.denied(create(method, Book, { id: 1, shelfId: 2 }));
      await stage.denied(create(method, Book, { id: 1, shelf: { kind: 'film', id: 2 } }));
      await stage.as(create(method, Book, { id: 1, shelfId: 1 }));
      expect(await stage.rows('work')).toEqual([{ id: 1, kind: 'book', shelfId: 1 }]);
    });

    test.each<[string, object, any]>([
      ['task', { owner: 'owner', organization: 'org' }, Task],
      ['task', { owner: 'ownerId', organization: 'tenant' }, Task],
      ['chore', { owner: 'ownerId', organization: 'tenant' }, Chore],
    ])(
      'exempts only the owner and the organization of a %s, named by %j',
      async (table, fields, entity) => {
        ownerFields = fields;
        await stage.denied(create(method, entity, { id: 1, tenant: 2, ownerId: 2 }));
        await stage.as(create(method, entity, { id: 1, tenant: 3, ownerId: 2 }));
        expect(await stage.rows(table)).toEqual([{ id: 1, tenant: 3, ownerId: 2 }]);
      },
    );
  });

  test('a version cannot move a link to a hidden row', async () => {
    await stage.as((manager) =>
      manager.insert(
        Offer,
        [1, 2].map((id) => ({ id, tenant: id })),
      ),
    );
    await stage.as((manager) => manager.update(Offer, 1, { step: 1 }));
    await stage.denied((manager) => manager.update(Offer, 2, { step: 1 }));
    await stage.denied((manager) => manager.save(Offer, { id: 2, step: 1 }));
    expect(await stage.column('offer', 'version')).toEqual([2, 1]);
  });

  test.each([
    ['new', 2],
    ['stored', 1],
  ])("a new parent's key cannot link a %s child to a hidden row", async (_, id) => {
    await stage.reset({ line: [{ id: 1, tenant: 1 }] });
    await stage.denied(create('save', Basket, { tenant: 3, lines: [{ id }] }));
    await stage.as(create('save', Basket, { tenant: 2, lines: [{ id }] }));
    expect((await stage.rows('line')).at(-1)).toMatchObject({ id, tenant: 2 });
  });

  test('a part that comes down two cascades is judged as it is stored', async () => {
    const basket = (tariffId: number) => ({
      tenant: 2,
      lines: [{ id: 1, charges: [{ id: 1, tariffId }] }],
    });
    await stage.denied(create('save', Basket, basket(2)));
    await stage.as(create('save', Basket, basket(1)));
    expect(await stage.rows('charge')).toMatchObject([{ tenant: 2, tariffId: 1 }]);
  });

  test('a preset part of a link to a new row needs no permission', async () => {
    const user = { id: 1, tenant: 2 };
    await stage.denied(create('save', Basket, { tenant: 1, lines: [{ id: 1 }] }), user);
    await stage.as(create('save', Basket, { lines: [{ id: 1 }] }), user);
    expect(await stage.column('line', 'tenant')).toEqual([2]);
  });

  test('a restricted link is restricted also where TypeORM sets it after the insert', async () => {
    await stage.denied(create('save', Topic, { name: 'child', parent: { name: 'parent' } }));
    await stage.as(create('save', Topic, { name: 'alone' }));
    expect(await stage.column('topic', 'name')).toEqual(['alone']);
  });
});
