import type { DataSource, EntityManager } from 'typeorm';
import type { Row } from '../support/tables.js';
import type { Classes } from './entities.js';
import { columnOf, type Model } from './model.js';
import type { Statement, Where, Write } from './writes.js';

export interface Setting {
  readonly model: Model;
  readonly classes: Classes;
  readonly dataSource: DataSource;
}

/** A deep copy that keeps classes, unless it is to be `plain`. */
export function copyOf<T>(value: T, plain = false): T {
  if (Array.isArray(value)) return value.map((one) => copyOf(one, plain)) as T;
  if (typeof value !== 'object' || !value || value instanceof Date) return value;
  const entries = Object.entries(value).map(([name, one]) => [name, copyOf(one, plain)]);
  return Object.assign(
    plain ? {} : Object.create(Object.getPrototypeOf(value)),
    Object.fromEntries(entries),
  );
}

export const targetOf = ({ classes }: Setting, write: Write) =>
  classes[write.isGem ? 'Gem' : write.entity];

export function isReturning({ dataSource }: Setting, { kind, isReturning }: Statement): boolean {
  const { type } = dataSource.options;
  return !!isReturning && (type === 'postgres' || (type === 'mariadb' && kind === 'delete'));
}

/** Makes the write as an app would. TypeORM changes its objects. */
export async function perform(
  setting: Setting,
  manager: EntityManager,
  write: Write,
): Promise<any> {
  const target = targetOf(setting, write);
  const builder = () => manager.createQueryBuilder();
  switch (write.kind) {
    case 'save':
    case 'remove':
    case 'softRemove':
    case 'recover':
      return manager[write.kind as 'save'](target, write.objects, write.saveOptions);
    case 'insert':
      return manager.insert(target, write.objects);
    case 'orIgnore':
      return builder()
        .insert()
        .into(target)
        .values(write.objects)
        .orIgnore()
        .updateEntity(false)
        .execute();
    case 'upsert':
      return manager.upsert(target, write.objects, write.conflict!);
    case 'relation': {
      const relation = builder().relation(target, write.link).of(write.of);
      return write.method === 'set'
        ? relation.set(write.ids[0] ?? null)
        : relation[write.method](write.ids);
    }
    default: {
      const statement: any =
        write.kind === 'update'
          ? builder()
              .update(target)
              .set({ ...formulaOf(setting, write), ...copyOf(write.values) })
          : builder()[write.kind]().from(target);
      if (isReturning(setting, write)) statement.returning(['code', 'amount']);
      return statement.where(...conditionOf(setting, write.where)).execute();
    }
  }
}

const nameOf = ({ model, dataSource }: Setting, property: string) =>
  dataSource.driver.escape(columnOf(model, property));

/** It goes first: on MariaDB, SQL that reads a hidden field may not follow what its rule reads. */
function formulaOf(setting: Setting, { formula }: Statement): Row {
  const amount = nameOf(setting, 'amount');
  if (formula === 'level from amount') return { level: () => `COALESCE(${amount}, 2)` };
  return formula ? { amount: () => formula.replace('amount', amount) } : {};
}

function conditionOf(setting: Setting, where: Where): unknown[] {
  const [amount, level] = [nameOf(setting, 'amount'), nameOf(setting, 'level')];
  switch (where[0]) {
    case 'keys':
      return [where[1].length > 0 ? where[1] : '1 = 0'];
    case 'level':
      return [{ level: where[1] }];
    case 'amount above':
      return [`${amount} > :least`, { least: where[1] }];
    case 'no amount':
      return [`${amount} IS NULL`];
    case 'subquery': {
      const table = setting.dataSource.driver.escape(setting.model.shapes[where[1]].table);
      return [`${level} IN (SELECT other.${amount} FROM ${table} other)`];
    }
  }
}
