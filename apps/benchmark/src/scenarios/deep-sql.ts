// DEEP ownership written by hand. `me` is SQL for the user's id.

const unitsOf = (person: string): string =>
  `SELECT "unitId" FROM membership WHERE "personId" = ${person}`;

function unitsBelow(me: string): string {
  return (
    `WITH RECURSIVE below(id) AS (${unitsOf(me)} UNION ` +
    'SELECT unit.id FROM unit JOIN below ON unit."parentId" = below.id) SELECT id FROM below'
  );
}

export function membersBelow(me: string, asArray: boolean): string {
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

/**
 * The ids of the first page on PostgreSQL, by descending for a small subtree and by climbing for a
 * large one. It repeats the query's own filter, order and limit, so it is no mere condition.
 */
export function probingPage(me: string, organization: string, limit: number): string {
  const isLarge = `EXISTS (${unitsBelow(me)} OFFSET 200)`;
  const ids = (condition: string): string =>
    `(SELECT d.id FROM deal d WHERE d."organizationId" = ${organization} AND ${condition} ` +
    `ORDER BY d.id LIMIT ${limit})`;
  const descending = ids(`NOT ${isLarge} AND d."ownerId" = ANY(ARRAY(${ownersBelow(me, true)}))`);
  const climbing = ids(`${isLarge} AND ${isOwnedBelow('d."ownerId"', me)}`);
  return `${descending} UNION ALL ${climbing}`;
}
