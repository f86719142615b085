import { Session } from 'node:inspector/promises';

// V8 counts how often each block of the scanner runs, which no load on the machine can disturb.
const session = new Session();
let scan: (sql: string, syntax: any) => unknown;

beforeAll(async () => {
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  ({ scan } = await import('../../libs/access-rules/src/sql/scanner/scanner.js'));
});

afterAll(async () => {
  await session.post('Profiler.stopPreciseCoverage');
  session.disconnect();
});

async function work(sql: string): Promise<number> {
  for (const syntax of ['postgres', 'mysql', 'sqlite']) {
    try {
      scan(sql, syntax);
    } catch (error) {
      expect((error as Error).message).toMatch(/^Cannot protect/);
    }
  }
  const { result } = await session.post('Profiler.takePreciseCoverage');
  return result
    .filter(({ url }) => url.includes('/sql/scanner/'))
    .flatMap(({ functions }) => functions.flatMap(({ ranges }) => ranges))
    .reduce((sum, { count }) => sum + count, 0);
}

const nested = (open: string, inner: string) => `${open.repeat(40)}${inner}${')'.repeat(40)}`;

test.each([
  ['SELECT 1 FROM t', ' JOIN t ON a = b', ''],
  ['SELECT 1 FROM t', ', t RIGHT JOIN t USING (a)', ''],
  ['SELECT 1 FROM t', ' UNION SELECT 1 FROM t', ''],
  ['SELECT 1 FROM t', ' UNION WITH a AS (SELECT 1) SELECT 1 FROM t', ''],
  ['SELECT 1 FROM t', ' LEFT', ''],
  ['SELECT 1 FROM t', `, ${nested('(', 't')}`, ''],
  ['SELECT 1', `, ${nested('(SELECT 1 FROM ', 't')}`, ''],
  ['SELECT 1 FROM t WHERE a IN (1', ', :a', ')'],
  ['SELECT (1', ' WITH a (b, c', ')'],
  ['SELECT (1', ' WITH a AS (b),', ')'],
  ['WITH a AS (SELECT 1)', ', a% AS (SELECT 1 FROM a)', ' SELECT 1'],
  ['WITH a AS (SELECT 1) CYCLE a', ', a', ''],
  ['SELECT 1 ', '/* ', '*/'],
  ['SELECT 1 ', '/*+ a */', ''],
  ['SELECT 1 ', '-- a\n', ''],
  ["SELECT '", ":a''?", "'"],
  ['SELECT ', '$a ', ''],
  ['SELECT @', 'a.', ''],
  ['SELECT 1 FROM t ', 'a b ', ''],
])('ten times the SQL is about ten times the work: %j, %j repeated', async (head, unit, tail) => {
  const sql = (count: number) =>
    head +
    Array.from({ length: count }, (_, index) => unit.replace('%', `${index}`)).join('') +
    tail;
  const [small, large] = [await work(sql(50)), await work(sql(500))];
  expect(small).toBeGreaterThan(100);
  expect(large / small).toBeLessThan(11);
});
