import type { Row, Tables } from '../support/tables.js';
import type { Chance } from './chance.js';
import {
  columnOf,
  ENTITY_NAMES,
  type EntityName,
  foreignKeyOf,
  JUNCTION,
  type KeyType,
  type Model,
  referenceTo,
  type Shape,
  VALUES,
} from './model.js';

const PAST = '2001-01-01 00:00:00';
const FUTURE = '2200-01-01 00:00:00';
const COUNTS = { Team: 4, Tag: 4, Item: 7, Badge: 3 };

/** The key with this number. Composite keys share their parts with each other. */
export function keyNumbered({ key }: Shape, number: number): Row {
  const valueOf = (type: KeyType, n: number) =>
    ({ int: n, varchar: `k${n}`, uuid: `00000000-0000-4000-8000-${`${n}`.padStart(12, '0')}` })[
      type
    ];
  if ('a' in key) return { a: number % 2, b: valueOf('varchar', number >> 1) };
  return 'no' in key ? { no: number } : { id: valueOf(key.id, number) };
}

/** A row's `code` tells its age. A team's parent is always older, so the teams form no loop. */
export const ageOf = (row: Row) => Number(row.code.slice(1));

export function drawTables(chance: Chance, model: Model): Tables {
  const rows = {} as Record<EntityName, Row[]>;
  const tables: Tables = {};
  for (const name of ENTITY_NAMES) {
    const shape = model.shapes[name];
    rows[name] = [];
    for (let number = 1; number <= COUNTS[name]; number++) {
      const row: Row = { ...keyNumbered(shape, number), code: `c${number}` };
      for (const [field, values] of Object.entries(VALUES))
        row[field] = chance.pick<unknown>(values);
      row.madeAt = chance.pick([PAST, FUTURE]);
      if (shape.isSoft) row.deletedAt = chance.oneIn(6) ? PAST : null;
      if (shape.hasVersion) row.touchedAt = PAST;
      if (shape.extras.includes('moment')) row.moment = PAST;
      if (name === 'Item' && model.hasGems) row.kind = chance.pick(['Item', 'Gem']);
      for (const link of shape.links.filter(({ kind }) => kind === 'one')) {
        const isRequired = link.name === 'team' && model.isNested;
        const target = name === 'Badge' ? rows.Item[number] : chance.pick(rows[link.to]);
        const isSet = target && (isRequired || !chance.oneIn(4));
        for (const [part, column] of foreignKeyOf(model, link))
          row[column] = isSet ? target[part] : null;
      }
      if ('no' in row) row.no = 1 + rows.Item.filter(({ teamId }) => teamId === row.teamId).length;
      rows[name].push(row);
    }
  }

  const lineOf = (team: Row): Row[] =>
    team.parentId ? [...lineOf(rows.Team[team.parentId - 1]), team] : [team];
  if (model.tree === 'materialized-path')
    for (const team of rows.Team)
      team.mpath = lineOf(team)
        .map(({ id }) => `${id}.`)
        .join('');
  if (model.tree === 'closure-table') {
    tables.team_closure = rows.Team.flatMap((team) =>
      lineOf(team).map(({ id }) => ({ id_ancestor: id, id_descendant: team.id })),
    );
  }

  const end = (entity: EntityName, row: Row) =>
    referenceTo(model.shapes[entity], entity.toLowerCase()).map(([part, name]) => [
      name,
      row[part],
    ]);
  tables[JUNCTION] = rows.Item.flatMap((item) =>
    chance
      .some(rows.Tag, 2)
      .map((tag) => Object.fromEntries([...end('Item', item), ...end('Tag', tag)])),
  );
  for (const name of ENTITY_NAMES) {
    tables[model.shapes[name].table] = rows[name].map((row) =>
      Object.fromEntries(Object.entries(row).map(([at, value]) => [columnOf(model, at), value])),
    );
  }
  return tables;
}
