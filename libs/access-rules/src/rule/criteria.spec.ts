import { AccessRuleError, Comparison, CompositeExpression, Criteria, Path } from '../index.js';

class Contact {}
const [a, b, c, d] = ['a', 'b', 'c', 'd'].map((field) => new Comparison(new Path(field), '=', 1));
const fresh = () => new Criteria('ORM', Contact, 'contact');

function text(node: any): string {
  if (!(node instanceof CompositeExpression)) return node.left.field;
  return `(${node.expressions.map(text).join(` ${node.type} `)})`;
}

describe('Criteria', () => {
  test('starts unrestricted, for nobody', () => {
    const { type, entityClass, alias, permission, isRoot, user, expression } = fresh();
    expect([type, entityClass, alias, permission, isRoot]).toEqual([
      'ORM',
      Contact,
      'contact',
      'VIEW',
      true,
    ]);
    expect([user, expression]).toEqual([undefined, undefined]);
  });

  test.each([
    ['a', fresh().andExpression(a)],
    ['a', fresh().orExpression(a)],
    ['a', fresh().restrict(a)],
    ['((a AND b) OR c)', fresh().andExpression(a).andExpression(b).orExpression(c)],
    [
      '((a OR b OR c) AND d)',
      fresh().orExpression(a).orExpression(b).orExpression(c).andExpression(d),
    ],
    ['(c AND d)', fresh().orExpression(a).orExpression(b).setExpression(c).andExpression(d)],
    ['((b OR c) AND a)', fresh().restrict(a).andExpression(b).orExpression(c)],
    ['(c AND (a AND d))', fresh().restrict(a).andExpression(b).setExpression(c).restrict(d)],
  ])('builds %s', (expected, criteria) => {
    expect(text(criteria.expression)).toBe(expected);
  });

  test('shows each change, and leaves what it showed before as it was', () => {
    const criteria = fresh().restrict(a).andExpression(b);
    const seen = [
      criteria.expression,
      criteria.andExpression(c).expression,
      criteria.orExpression(d).expression,
      criteria.setExpression(b).expression,
      criteria.restrict(c).expression,
    ];
    expect(seen.map(text)).toEqual([
      '(b AND a)',
      '((b AND c) AND a)',
      '(((b AND c) OR d) AND a)',
      '(b AND a)',
      '(b AND (a AND c))',
    ]);
  });

  test('a chain stays flat up to the limit', () => {
    const criteria = fresh();
    for (let count = 0; count < 10_000; count++) criteria.orExpression(a);
    expect((criteria.expression as CompositeExpression).expressions).toHaveLength(10_000);
    expect(() => criteria.orExpression(a)).toThrow(/limit of 10000/);
  });

  test('options', () => {
    const criteria = fresh().setOption('limit', 0).setOption('gone', 1).removeOption('gone');
    expect([criteria.getOption('limit', 5), criteria.hasOption('limit')]).toEqual([0, true]);
    expect([criteria.getOption('gone', 5), criteria.hasOption('gone')]).toEqual([5, false]);
    expect(criteria.hasOption('constructor')).toBe(false);
  });

  test.each(['andExpression', 'orExpression', 'setExpression', 'restrict'] as const)(
    '%s refuses what is no condition',
    (method) => {
      for (const value of [undefined, 'a = 1', { a: 1 }, new Path('a')]) {
        expect(() => fresh()[method](value as never)).toThrow(AccessRuleError);
      }
    },
  );
});
