import { Brackets, In, LessThanOrEqual, Not, Raw, type SelectQueryBuilder } from 'typeorm';
import type { Kit } from '../reads/support/twins.js';
import type { DatabaseName } from '../support/databases.js';
import { Dice } from './dice.js';
import { MODEL, NUMBERS, TABLES } from './model.js';
import { SqlWriter } from './sql-writer.js';

// Under the query strategy TypeORM 0.3 cannot load a to-one relation of an entity to itself.
const LOADS_SELF = process.env.TYPEORM !== '0.3';

type Builder = SelectQueryBuilder<any>;

/** Runs the query that the numbers stand for. The same numbers give the same query on any kit. */
export function runQuery(numbers: number[], kit: Kit, database: DatabaseName): Promise<unknown> {
  const dice = new Dice(numbers);
  const schema = { sqlite: 'main', postgres: 'public', mariadb: kit.source.driver.database! }[
    database
  ];
  const writer = new QueryWriter(dice, kit, new SqlWriter(dice, database, schema));
  return dice.either(
    () => writer.built(),
    () => writer.found(),
    () => writer.typed(),
    () => writer.followed(),
  );
}

class QueryWriter {
  private parameters = 0;

  constructor(
    private readonly dice: Dice,
    private readonly kit: Kit,
    private readonly sql: SqlWriter,
  ) {}

  typed(): Promise<unknown> {
    return this.kit.sql(this.sql.query(2));
  }

  /** One many-to-many or lazy relation, whose faults the larger shapes seldom bring to light. */
  async followed(): Promise<unknown> {
    const { dice, kit } = this;
    const relations = TABLES.flatMap((table) =>
      Object.entries(MODEL[table].links).map(([name, link]) => ({ table, name, ...link })),
    );
    const { table, name, isLazy } = dice.pick(
      relations.filter(({ junction, isLazy }) => junction || isLazy),
    );
    const builder = kit.from(MODEL[table].entity, 'e');
    if (!isLazy) return builder.leftJoinAndSelect(`e.${name}`, 'target').getRawMany();
    const entities = await builder.getMany();
    for (const entity of entities) await entity[name];
    return entities;
  }

  /** A query builder with joins and subqueries, protected before or after they are added. */
  async built(): Promise<unknown> {
    const { dice, kit } = this;
    const table = dice.pick(TABLES);
    const root = this.sql.alias();
    let builder = kit.plain(MODEL[table].entity, root);
    const moment = dice.pick(['before', 'after', 'both']);
    if (moment !== 'after') kit.apply(builder);
    if (dice.oneIn(4)) builder.withDeleted();
    const columns = await this.addJoins(builder, root, table, dice.below(4), true);
    await this.addConditions(builder, columns, 1);
    if (dice.oneIn(6)) {
      builder
        .addCommonTableExpression(this.sql.query(1, false), 'listed')
        .andWhere(`${dice.pick(columns)} NOT IN (SELECT v FROM listed WHERE v > 1)`);
    }
    if (moment !== 'before') kit.apply(builder);
    if (dice.oneIn(4)) builder = builder.clone();

    const column = dice.pick(columns);
    const page = () =>
      builder
        .orderBy(`${root}.id`, dice.pick(['ASC', 'DESC']))
        .skip(dice.below(2))
        .take(1 + dice.below(3));
    return dice.either<Promise<unknown>>(
      () => builder.getMany(),
      () => builder.getRawMany(),
      () => builder.execute(),
      () => builder.getCount(),
      () => builder.getExists(),
      () => page().getManyAndCount(),
      () => builder.orderBy(`${root}.id`).getOne(),
      () => builder.select(column, 'v').addSelect('COUNT(*)', 'n').groupBy(column).getRawMany(),
      () => builder.addSelect(`(${this.sql.select(1, columns, true)})`, 'v').getRawMany(),
      async () => {
        builder
          .select(`${root}.id`, 'id')
          .orderBy(`(${this.sql.select(0, [`${root}.id`], true)})`)
          .addOrderBy(`${root}.id`);
        return (await builder.getRawMany()).map(({ id }) => id).join();
      },
    );
  }

  /** Find options, with all that TypeORM loads afterwards. */
  async found(): Promise<unknown> {
    const { dice, kit } = this;
    const table = dice.pick(TABLES);
    const relations = this.relations(table, 2);
    const loadRelationIds = dice.oneIn(5);
    const builder = kit.from(MODEL[table].entity, 'e').setFindOptions({
      ...(loadRelationIds && table !== 'folder' ? { loadRelationIds } : { relations }),
      where: dice.either(
        () => undefined,
        () => this.where(table),
        () => [this.where(table), this.where(table)],
      ),
      relationLoadStrategy: dice.pick(['join', 'query']),
      withDeleted: dice.oneIn(4),
      order: { id: 'ASC' },
      ...(dice.oneIn(3) && { skip: dice.below(2), take: 1 + dice.below(3) }),
    });
    if (dice.oneIn(8)) return builder.getCount();
    const [entities, count] = await builder.getManyAndCount();
    for (const [name, { isLazy }] of Object.entries(MODEL[table].links)) {
      if (isLazy) for (const entity of entities) await entity[name];
    }
    return { entities, count };
  }

  private relations(table: string, depth: number): object {
    const chosen = Object.entries(MODEL[table].links).filter(
      ([, { to }]) => this.dice.oneIn(2) && (LOADS_SELF || to !== table),
    );
    return Object.fromEntries(
      chosen.map(([name, { to }]) => [
        name,
        depth > 1 && this.dice.oneIn(2) ? this.relations(to, depth - 1) : true,
      ]),
    );
  }

  private where(table: string, depth = 2): object {
    const { dice } = this;
    const links = Object.entries(MODEL[table].links);
    if (depth > 0 && links.length > 0 && dice.oneIn(2)) {
      const [name, { to }] = dice.pick(links);
      return { [name]: this.where(to, depth - 1) };
    }
    const subquery = () => {
      const text = this.sql.select(0, []);
      return Raw((column) => `${column} IN (${text})`);
    };
    return {
      [dice.pick(NUMBERS)]: dice.either<unknown>(
        () => Not(dice.below(4)),
        () => LessThanOrEqual(dice.below(4)),
        () => In([1, dice.below(5)]),
        subquery,
      ),
    };
  }

  /** Returns the number columns of the root and of all that was joined. */
  private async addJoins(
    builder: Builder,
    root: string,
    table: string,
    count: number,
    selects: boolean,
  ): Promise<string[]> {
    const { dice } = this;
    const joined = [{ alias: root, table }];
    const columns = NUMBERS.map((column) => `${root}.${column}`);
    for (; count > 0; count--) {
      const alias = this.sql.alias();
      const join = dice.pick(['leftJoin', 'leftJoin', 'innerJoin']);
      const andSelect = selects && !dice.oneIn(3) ? `${join}AndSelect` : join;
      const parent = dice.pick(joined);
      const links = Object.entries(MODEL[parent.table].links);
      const own = NUMBERS.map((column) => `${alias}.${column}`);
      // TypeORM may nest a relation's join inside its parent's, where the others are out of sight.
      if (links.length > 0 && !dice.oneIn(3)) {
        const [name, { to }] = dice.pick(links);
        builder[andSelect](
          `${parent.alias}.${name}`,
          alias,
          dice.oneIn(3) ? this.sql.predicate(1, own) : undefined,
        );
        joined.push({ alias, table: to });
      } else if (dice.oneIn(3)) {
        const derived = dice.oneIn(2)
          ? `(${this.sql.query(1)})`
          : await this.subquery(builder, [], 0);
        builder[join](derived, alias, `${alias}.v = ${root}.${dice.pick(NUMBERS)}`);
        columns.push(`${alias}.v`);
        continue;
      } else {
        const to = dice.pick(TABLES);
        const on = `${dice.pick(own)} = ${root}.${dice.pick(NUMBERS)}${dice.pick(['', ` OR ${alias}.id = 1`])}`;
        if (selects && dice.oneIn(2))
          builder[`${join}AndMapMany`](`${root}.mapped${count}`, MODEL[to].entity, alias, on);
        else builder[andSelect](dice.pick([MODEL[to].entity, to]), alias, on);
        joined.push({ alias, table: to });
      }
      columns.push(...own);
    }
    return columns;
  }

  private async addConditions(builder: Builder, columns: string[], depth: number): Promise<void> {
    const { dice } = this;
    for (let count = dice.below(3); count > 0; count--) {
      const method = dice.pick(['orWhere', 'andWhere']);
      const column = dice.pick(columns);
      const name = `p${this.parameters++}`;
      const kind = dice.below(depth > 0 ? 5 : 3);
      if (kind === 0) builder[method](`${column} <> :${name}`, { [name]: dice.below(4) });
      else if (kind === 1) builder[method](this.sql.predicate(depth, columns));
      else if (kind === 2) {
        const text = this.sql.predicate(depth, columns);
        builder[method](
          new Brackets((inner) =>
            inner.where(`${column} IN (:...${name})`, { [name]: [1, 3] }).orWhere(text),
          ),
        );
      } else
        builder[method](
          `${column} ${dice.pick(['IN', 'NOT IN'])} ${await this.subquery(builder, columns, depth - 1)}`,
        );
    }
  }

  /** The SQL of another builder: the outer one's `subQuery()`, a plain one or a protected one. */
  private async subquery(outer: Builder, columns: string[], depth: number): Promise<string> {
    const { dice, kit } = this;
    const origin = dice.pick(['subQuery', 'plain', 'protected']);
    const table = dice.pick(TABLES);
    const alias = this.sql.alias();
    const inner = (origin === 'subQuery' ? outer.subQuery() : kit.source.createQueryBuilder()).from(
      MODEL[table].entity,
      alias,
    );
    const own = await this.addJoins(inner, alias, table, dice.pick([0, 0, 1]), false);
    await this.addConditions(inner.select(dice.pick(own), 'v'), [...own, ...columns], depth);
    if (origin === 'protected') await kit.prepare(kit.apply(inner));
    outer.setParameters(inner.getParameters());
    return origin === 'subQuery' ? inner.getQuery() : `(${inner.getQuery()})`;
  }
}
