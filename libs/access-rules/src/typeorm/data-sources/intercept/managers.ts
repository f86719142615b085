import type { EntityManager } from 'typeorm';
import { AccessRuleError } from '../../../errors/access-rule.error.js';
import { dataSourceOf } from '../../internals/builder.js';
import { checkedSave } from '../../managers/checked-save.js';
import { interceptorOf } from '../../read/interceptor.js';
import type { PersistMethod } from '../../write/persist.js';
import { type AnyMethod, inherited } from './wrap-member.js';

const PERSISTS = ['save', 'remove', 'softRemove', 'recover'] satisfies PersistMethod[];

/** sql.js reads and replaces its whole database without SQL. */
const WHOLESALE = ['exportDatabase', 'saveDatabase', 'loadDatabase'];

const PERSISTING = Object.fromEntries(PERSISTS.map((name) => [name, persisting(name)]));

/** All else that a manager does goes through its data source's builders and runners. */
export function interceptManager(manager: EntityManager): EntityManager {
  for (const name of WHOLESALE)
    if (name in manager) Object.assign(manager, { [name]: refusing(name) });
  return Object.assign(manager, PERSISTING);
}

function persisting(name: PersistMethod): AnyMethod {
  return async function (...args) {
    const manager = this as EntityManager;
    const interceptor = interceptorOf(dataSourceOf(manager))!;
    const guard = interceptor.guardNow();
    if (guard) return checkedSave(manager, guard, name, args);
    return await interceptor.runPlain(() => inherited(manager, name).apply(manager, args));
  };
}

/** A method of a manager or runner that no rule can limit, and that only the system may call. */
export function refusing(name: string): AnyMethod {
  return function (...args) {
    const holder = this as object;
    if (!interceptorOf(dataSourceOf(holder))!.guardNow()) {
      return inherited(holder, name).apply(holder, args);
    }
    const error = new AccessRuleError(
      `${name}() cannot be protected. Call it inside AccessContext.runAsSystem().`,
    );
    if (name === 'exportDatabase') throw error;
    return Promise.reject(error);
  };
}
