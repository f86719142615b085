// DEEP ownership written by hand. `me` is SQL for the user's id.

const unitsOf = (person: string): string =>
  `SELECT "unitId" FROM membership WHERE "personId" = ${person}`;

function unitsBelow(me: string): string {
  return (
    `WITH RECURSIVE below(id) AS (${unitsOf(me)} UNION ` +
    'SELECT unit.id FROM unit JOIN below ON unit."parentId" = below.id) SELECT id FROM below'
  );
}

function membersBelow(me: string, asArray: boolean): string {
  const among = asArray ? `= ANY(ARRAY(${unitsBelow(me)}))` : `IN (${unitsBelow(me)})`;
  return `SELECT "personId" FROM membership WHERE "unitId" ${among}`;
}

export function ownersBelow(me: string, asArray: boolean): string {
  return `${membersBelow(me, asArray)} UNION ALL SELECT ${me}`;
}

/** Climbs from one row's owner, and looks for a unit of the user's on the way. */
export function isOwnedBelow(owner: string, me: string): string {
  return (
    `(${owner} = ${me} OR EXISTS (WITH RECURSIVE above(id) AS (${unitsOf(owner)} UNION ` +
    'SELECT unit."parentId" FROM unit JOIN above ON unit.id = above.id) ' +
    `SELECT 1 FROM above WHERE id IN (${unitsOf(me)})))`
  );
}

/** The same for MariaDB, whose recursions see no outer row. It knows how deep the tree is. */
export function isOwnedWithinLevels(owner: string, me: string, levels: number): string {
  const path = ['m."unitId"', ...Array.from({ length: levels }, (_, at) => `u${at}."parentId"`)];
  const joins = path.slice(0, -1).map((unit, at) => `LEFT JOIN unit u${at} ON u${at}.id = ${unit}`);
  return (
    `(${owner} = ${me} OR (SELECT 1 FROM membership m ${joins.join(' ')} ` +
    `WHERE m."personId" = ${owner} AND EXISTS (${unitsOf(me)} AND "unitId" IN (${path.join()})) ` +
    'LIMIT 1) IS NOT NULL)'
  );
}
