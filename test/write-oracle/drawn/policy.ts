import { AccessRule, type Criteria } from 'nestjs-access-rules';
import type { Row } from '../support/tables.js';
import type { Chance } from './chance.js';
import { type Condition, drawCondition, RESTRICTABLE, toExpression } from './conditions.js';
import type { Classes } from './entities.js';
import { ENTITY_NAMES, type EntityName, type Model, VALUES } from './model.js';
import { Rights } from './rights.js';
import type { World } from './world.js';

/** One call on a criteria. */
export type Step =
  | ['andExpression' | 'orExpression' | 'restrict' | 'requireBefore' | 'requireAfter', Condition]
  | ['restrictField', Condition, field: string]
  | ['preset', value: unknown, field: string];

/** By entity and permission, such as `Item.EDIT`. A Gem has an item's steps and then its own. */
export type Policy = Record<string, Step[]>;

/** `open` hides nothing, `rows` has no field rules or presets, and no rule of `blind` reads a restrictable field. */
export type Style = 'open' | 'rows' | 'all' | 'blind';

const PERMISSIONS = ['VIEW', 'CREATE', 'EDIT', 'DELETE', 'ASSIGN', 'REVIEW'];

export function drawPolicy(chance: Chance, world: World, style: Style): Policy {
  const { model } = world;
  const policy: Policy = {};
  const rights = new Rights(world, policy);
  for (const entity of ENTITY_NAMES) {
    // As under ownership, most permissions may ask the same.
    const isAlike = chance.oneIn(2);
    let common: Condition | undefined;
    for (const permission of PERMISSIONS) {
      /** One that holds for at least this share of the rows, so that not all is denied. */
      const condition = (least: number, hasPrevious = false): Condition => {
        const scope = { model, entity, isBlind: style === 'blind', hasPrevious };
        const rows = world.rows[entity];
        for (let attempt = 0; ; attempt++) {
          const drawn = drawCondition(chance, scope);
          if (style === 'open') return ['OR', drawn, ['not', drawn]];
          const holds = (row: Row) =>
            rights.holds(drawn, { entity, row, permission, previous: row });
          const share = rows.filter(holds).length / rows.length;
          if (attempt === 8 || (share >= least && (share < 1 || hasPrevious || attempt > 2)))
            return drawn;
        }
      };
      const steps: Step[] = (policy[`${entity}.${permission}`] = []);
      const isWrite = ['CREATE', 'EDIT', 'REVIEW'].includes(permission);
      const odds = style === 'blind' || (permission === 'CREATE' && style !== 'open') ? 3 : 1.5;

      if (isAlike && !chance.oneIn(8)) steps.push(['andExpression', (common ??= condition(0.6))]);
      else if (chance.below(6) < 6 / odds) {
        steps.push(['andExpression', condition(0.5)]);
        if (chance.oneIn(3)) steps.push(['orExpression', condition(0.2)]);
      }
      if (chance.oneIn(10)) steps.push(['restrict', condition(0.7)]);
      if (style !== 'open' && chance.oneIn(40)) steps.push(['andExpression', ['constant', false]]);
      if (['EDIT', 'REVIEW', 'DELETE'].includes(permission) && chance.oneIn(5))
        steps.push(['requireBefore', condition(0.6)]);
      if (isWrite && chance.oneIn(permission === 'CREATE' ? 8 : 3))
        steps.push(['requireAfter', condition(0.6, permission !== 'CREATE' || chance.oneIn(3))]);
      if (entity === 'Item' && model.hasGems && chance.oneIn(3))
        policy[`Gem.${permission}`] = [['restrict', condition(0.5)]];

      if (style === 'rows' || !['VIEW', 'EDIT', 'CREATE'].includes(permission)) continue;
      const isHiding = style === 'blind' && permission === 'VIEW';
      for (const field of RESTRICTABLE.filter((name) => name !== 'label' || entity === 'Item')) {
        if (isHiding ? !chance.oneIn(4) : chance.oneIn(4))
          steps.push(['restrictField', condition(isHiding ? 0.1 : 0.3), field]);
      }
      for (const field of chance.some(['level', 'stage', 'ownerId'] as const, 4)) {
        if (permission === 'CREATE' && style !== 'open')
          steps.push(['preset', chance.pick<unknown>(VALUES[field]), field]);
      }
    }
  }
  return policy;
}

/** The user carries the policy, so that one app serves every drawn case. */
export interface DrawnUser {
  readonly policy: Policy;
  /** What the rule awaits first. */
  readonly lookUp?: () => Promise<unknown>;
}

export function ruleFor(model: Model, classes: Classes) {
  @AccessRule({ entityClass: Object.values(classes) })
  class DrawnRule {
    process(criteria: Criteria) {
      const { policy, lookUp } = criteria.user as unknown as DrawnUser;
      const { name } = criteria.entityClass as { name: EntityName | 'Gem' };
      const names = name === 'Gem' ? ['Item', 'Gem'] : [name];
      const apply = () => {
        for (const step of names.flatMap((one) => policy[`${one}.${criteria.permission}`] ?? [])) {
          if (step[0] === 'preset') criteria.preset(step[2], step[1]);
          else if (step[0] === 'restrictField')
            criteria.restrictField(step[2], toExpression(step[1], classes));
          else criteria[step[0]](toExpression(step[1], classes));
        }
      };
      return lookUp ? lookUp().then(apply) : apply();
    }

    getOwnerFields(entityClass: unknown) {
      const isItem = entityClass === classes.Item || entityClass === classes.Gem;
      return model.isOwned && isItem ? { owner: 'ownerId' } : undefined;
    }
  }
  return DrawnRule;
}
