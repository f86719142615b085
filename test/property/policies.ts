import { JUNCTIONS } from '../reads/support/entities.js';
import { columnOf, type Link, MODEL, TABLES } from './model.js';
import { combined, type Condition, type Rules } from './rules.js';

/** Turns row security on. The `all_` views belong to the superuser, so lookups in them see every row. */
export const ROW_SECURITY = [
  ...[...TABLES, ...Object.keys(JUNCTIONS)].map(
    (table) =>
      `ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY; CREATE VIEW all_${table} AS SELECT * FROM ${table}`,
  ),
  ...TABLES.map((table) => `CREATE POLICY rule ON ${table} USING (false)`),
  ...Object.entries(JUNCTIONS).map(([table, ends]) => {
    const visible = Object.entries(ends).map(
      ([column, end]) => `${column} IN (SELECT id FROM ${end})`,
    );
    return `CREATE POLICY rule ON ${table} USING (${visible.join(' AND ')})`;
  }),
].join(';');

/** The rules as PostgreSQL policies, written with none of the library's code. */
export function policies(rules: Rules, user: number): string {
  let aliases = 0;

  function follow(row: string, { own, their, junction }: Link, target: string): string {
    if (own) return `${row}.${own} = ${target}.id`;
    if (their) return `${target}.${their} = ${row}.id`;
    const [name, near, far] = junction!;
    return `(${row}.id, ${target}.id) IN (SELECT ${near}, ${far} FROM all_${name})`;
  }

  function write(node: Condition, table: string, row: string, hasAlias: boolean): string {
    const left = 'field' in node ? `${row}.${columnOf(table, node.field)}` : '';
    const not = 'not' in node && node.not ? 'NOT' : '';
    const other = `r${aliases++}`;
    switch (node.kind) {
      case 'constant':
        return String(node.holds);
      case 'value':
        return `${left} ${node.operator} ${node.value === 'user' ? user : node.value}`;
      case 'fields':
        return `${left} ${node.operator} ${row}.${node.other}`;
      case 'list':
        return `${not} (${left} = ANY('{${node.values}}'::int[]))`;
      case 'contains':
        return `position('${node.text}' IN ${row}.name) > 0`;
      case 'text':
        if (node.operator === 'EQ_IGNORE_CASE') return `upper(${row}.name) = upper('${node.text}')`;
        return `${row}.name ~ '${node.operator === 'STARTS_WITH' ? `^${node.text}` : `${node.text}$`}'`;
      case 'not':
        return `NOT coalesce(${write(node.where, table, row, hasAlias)}, false)`;
      case 'tree': {
        const select = `SELECT ${other}.id FROM all_person ${other}`;
        const through = node.through ? write(node.through, 'person', other, false) : 'true';
        return (
          `${left} IN (WITH RECURSIVE ${other}s AS (${select} WHERE ${write(node.where, 'person', other, true)} ` +
          `UNION ${select} JOIN ${other}s ON ${other}s.id = ${other}.mentor_id WHERE ${through}) SELECT id FROM ${other}s)`
        );
      }
      case 'null':
        return `${left} IS ${not} NULL`;
      case 'AND':
      case 'OR':
        return `(${node.parts.map((part) => write(part, table, row, hasAlias)).join(` ${node.kind} `)})`;
      case 'association': {
        const link = MODEL[table].links[node.relation];
        return `EXISTS (SELECT FROM ${link.to} ${other} WHERE ${follow(row, link, other)})`;
      }
      case 'related': {
        const link = MODEL[table].links[node.relation];
        const where = write(node.where, link.to, other, false);
        return `${not} EXISTS (SELECT FROM all_${link.to} ${other} WHERE ${follow(row, link, other)} AND ${where})`;
      }
      case 'exists':
      case 'among': {
        const select = `SELECT ${other}.${node.other} FROM all_${node.table} ${other} WHERE ${write(node.where, node.table, other, true)}`;
        if (node.kind === 'among') return `${left} ${not} IN (${select})`;
        return `${not} EXISTS (${select} ${hasAlias ? `AND ${other}.${node.other} = ${left}` : ''})`;
      }
    }
  }

  return TABLES.map(
    (table) =>
      `ALTER POLICY rule ON ${table} USING (${write(combined(rules[table]), table, table, true)})`,
  ).join(';');
}
