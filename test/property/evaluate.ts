import type { Row, Tables } from '../reads/support/tables.js';
import { columnOf, type Link, MODEL } from './model.js';
import { combined, type Condition, type Rules } from './rules.js';

const OPERATORS = {
  '=': (a, b) => a === b,
  '<>': (a, b) => a !== b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
};

/** Judges rows in memory, with none of the library's code. */
export function visibility(tables: Tables, rules: Rules, user: number) {
  const isVisible = (table: string, row: Row): boolean =>
    holds(combined(rules[table]), table, row, true);

  function follow(row: Row, { to, own, their, junction }: Link): Row[] {
    return tables[to].filter((target) => {
      if (own) return row[own] === target.id;
      if (their) return target[their] === row.id;
      const [name, near, far] = junction!;
      return tables[name].some((link) => link[near] === row.id && link[far] === target.id);
    });
  }

  // A row inside `Related` has no alias, so a lookup there cannot refer back to it.
  function holds(node: Condition, table: string, row: Row, hasAlias: boolean): boolean {
    const left = 'field' in node ? row[columnOf(table, node.field)] : undefined;
    const compare = (operator: string, right: unknown) =>
      left !== null && right !== null && OPERATORS[operator](left, right);
    const among = (values: unknown[], not: boolean) =>
      not
        ? values.every((value) => compare('<>', value))
        : values.some((value) => compare('=', value));
    switch (node.kind) {
      case 'constant':
        return node.holds;
      case 'value':
        return compare(node.operator, node.value === 'user' ? user : node.value);
      case 'fields':
        return compare(node.operator, row[node.other]);
      case 'list':
        return among(node.values, node.not);
      case 'contains':
        return row.name.includes(node.text);
      case 'text':
        if (node.operator === 'STARTS_WITH') return row.name.startsWith(node.text);
        if (node.operator === 'ENDS_WITH') return row.name.endsWith(node.text);
        return row.name.toLowerCase() === node.text.toLowerCase();
      case 'not':
        return !holds(node.where, table, row, hasAlias);
      case 'tree': {
        const reached = new Set(
          tables.person.filter((one) => holds(node.where, 'person', one, true)),
        );
        for (const { id } of reached) {
          for (const one of tables.person.filter(({ mentor_id }) => mentor_id === id)) {
            if (!node.through || holds(node.through, 'person', one, false)) reached.add(one);
          }
        }
        return [...reached].some(({ id }) => id === left);
      }
      case 'null':
        return (left === null) !== node.not;
      case 'AND':
        return node.parts.every((part) => holds(part, table, row, hasAlias));
      case 'OR':
        return node.parts.some((part) => holds(part, table, row, hasAlias));
      case 'association': {
        const link = MODEL[table].links[node.relation];
        return follow(row, link).some((target) => isVisible(link.to, target));
      }
      case 'related': {
        const link = MODEL[table].links[node.relation];
        return (
          follow(row, link).some((target) => holds(node.where, link.to, target, false)) !== node.not
        );
      }
      case 'exists':
      case 'among': {
        const values = tables[node.table]
          .filter((other) => holds(node.where, node.table, other, true))
          .map((other) => other[node.other]);
        if (node.kind === 'among') return among(values, node.not);
        return (hasAlias ? among(values, false) : values.length > 0) !== node.not;
      }
    }
  }

  return isVisible;
}
