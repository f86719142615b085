import type { Dice } from '../../property/dice.js';
import { MODEL, TABLES } from '../../property/model.js';
import type { DatabaseName } from '../../support/databases.js';

/** A select that names columns in the ways that the other generators do not: bare, by `*`, in windows. */
export function fieldSql(dice: Dice, database: DatabaseName): string {
  const [table, other] = [dice.pick(TABLES), dice.pick(TABLES)];
  const quote = (name: string) => (database === 'mariadb' ? `\`${name}\`` : `"${name}"`);
  const keys = Object.values(MODEL[table].links).flatMap(({ own }) => own ?? []);
  const spell = (name: string) => dice.pick([name, quote(name), name.toUpperCase()]);
  const number = () => spell(dice.pick(['level', 'owner', ...keys]));
  const shared = spell(dice.pick(['level', 'owner']));
  const [bare, second] = [number(), number()];
  const any = () => dice.pick([number(), `e.${number()}`]);
  const [a, b, own] = [any(), any(), `e.${number()}`];
  const from = `FROM ${table} e`;
  const join = `${dice.pick(['JOIN', 'LEFT JOIN', 'RIGHT JOIN'])} ${other} o`;
  const n = dice.below(3);
  const shapes = [
    `SELECT * ${from} WHERE ${a} > ${n} OR ${b} IS NULL`,
    `SELECT * FROM ${table}`,
    `SELECT e.*, o.${shared} AS v ${from} ${join} ON o.id = ${own}`,
    `SELECT * ${from} JOIN (SELECT ${shared} AS v FROM ${other}) d ON d.v = ${own}`,
    `SELECT ${table}.${bare}, ${second} AS v, name FROM ${table}`,
    `SELECT ${a} v, ${b} + 1, COALESCE(${a}, ${b}) ${from}`,
    `SELECT SUM(${a}), COUNT(${b}), MIN(name) ${from}`,
    `SELECT id, (SELECT MAX(${shared}) FROM ${other}) ${from}`,
    `SELECT DISTINCT ${a} ${from} ORDER BY ${a} LIMIT 2`,
    `SELECT id, ${bare} ${from} ORDER BY ${bare} DESC, id LIMIT 2`,
    `SELECT id, ${second} + 1 AS ${bare} ${from} ORDER BY ${bare}, id LIMIT 2`,
    `SELECT id ${from} ORDER BY name, ${a}, id LIMIT 2`,
    `SELECT id, RANK() OVER (PARTITION BY ${a} ORDER BY ${b}) AS r, SUM(${a}) OVER () AS s ${from}`,
    `SELECT id, COUNT(*) OVER w AS r ${from} WINDOW w AS (PARTITION BY ${a})`,
    `SELECT ${a}, COUNT(*) AS n ${from} GROUP BY ${a} HAVING ${a} > ${n} OR SUM(${b}) > 2`,
    `SELECT ${own} AS v, COUNT(*) AS n ${from} GROUP BY ${dice.pick(['v', '1'])}`,
    `SELECT ${own}, (SELECT COUNT(*) FROM ${other} o WHERE o.id = ${own}) AS n ${from} GROUP BY ${own}`,
    `SELECT e.*, COUNT(o.id) AS n ${from} LEFT ${join.replace(/^\w+ JOIN/, 'JOIN')} ON o.${shared} = ${own} GROUP BY e.id`,
    `SELECT e.id, e.name, ${own}, COUNT(*) AS n ${from} JOIN ${other} o USING (${shared}) GROUP BY e.id`,
    `SELECT e.id, ${own} ${from} GROUP BY e.id HAVING ${own} > ${n}`,
    `SELECT ${shared}, e.id AS a, o.id AS b ${from} ${join} USING (${shared})`,
    `SELECT * ${from} NATURAL JOIN (SELECT ${shared} FROM ${other}) o`,
    `SELECT id ${from} WHERE EXISTS (SELECT 1 FROM post_tag WHERE tag_id = ${bare})`,
    `SELECT id ${from} WHERE EXISTS (SELECT 1 FROM (SELECT id AS v FROM ${other}) d WHERE v = ${bare})`,
    `SELECT id ${from} WHERE ${a} IN (SELECT e.${shared} FROM ${other} e JOIN tag t ON t.id = e.owner)`,
    `SELECT ${bare} ${from} UNION SELECT ${shared} FROM ${other} ORDER BY ${bare} LIMIT 3`,
    `WITH c AS (SELECT * FROM ${table}) SELECT ${bare}, COUNT(*) AS n FROM c GROUP BY ${bare}`,
    `SELECT id ${from} WHERE ${a} = '${n}' OR name LIKE 'a%'`,
    ...{
      postgres: [
        `SELECT row_to_json(e) AS j ${from}`,
        `SELECT e.to_jsonb, (e).${bare} ${from}`,
        `SELECT e.id, to_json(e.*) AS j, COUNT(*) ${from}, tag t GROUP BY e.id`,
        `SELECT ${a}::text, l.v ${from}, LATERAL (SELECT ${b} AS v) l`,
        `(SELECT id ${from}) ORDER BY ${a}, id LIMIT 2`,
        `SELECT DISTINCT ON (${a}) id ${from} ORDER BY ${a}, id`,
        `SELECT id, ${a} ${from} FOR UPDATE OF e`,
      ],
      mariadb: [
        `SELECT ${a}, COUNT(*) AS n ${from} GROUP BY ${a} WITH ROLLUP`,
        `SELECT id, ${a} ${from} FOR UPDATE`,
        `SELECT SQL_NO_CACHE * ${from}`,
      ],
      sqlite: [
        `WITH c AS (SELECT ${a} AS v) SELECT id, (SELECT v FROM c) AS v ${from}`,
        `SELECT 'e'.'level', e.[owner] ${from}`,
        `SELECT id, (SELECT e.level FROM post_tag e LIMIT 1) AS v ${from}`,
      ],
    }[database],
  ];
  return dice.pick(shapes);
}
