import { ForbiddenException } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import {
  AccessContext,
  AccessDenied,
  AccessDeniedError,
  AccessRule,
  AccessRuleError,
  AccessRuleExecutor,
  type AccessRuleMatch,
  AccessRuleModule,
  Criteria,
  Value,
} from '../index.js';

class Party {}
class Contact extends Party {}
class Invoice {}

let ran: string[];
beforeEach(() => (ran = []));

const later = () => new Promise((resolve) => setImmediate(resolve));
const contact = (permission?: string) => new Criteria('ORM', Contact, 'c', permission);

function rule(name: string, match: AccessRuleMatch = {}, methods: object = {}) {
  const Rule = {
    [name]: class {
      process() {
        ran.push(name);
      }
    },
  }[name];
  Object.assign(Rule.prototype, methods);
  AccessRule(match)(Rule);
  return Rule;
}

async function start(...providers: any[]) {
  const imports = [AccessRuleModule.forRoot()];
  const module = await Test.createTestingModule({ imports, providers }).compile();
  return { executor: module.get(AccessRuleExecutor), context: module.get(AccessContext) };
}

describe('matching', () => {
  test.each<[AccessRuleMatch, Criteria, boolean]>([
    [{}, contact(), true],
    [{ entityClass: Contact }, contact(), true],
    [{ entityClass: Party }, contact(), true],
    [{ entityClass: Contact }, new Criteria('ORM', Party, 'p'), false],
    [{ entityClass: Contact }, new Criteria('ORM', class Contact {}, 'c'), false],
    [{ entityClass: [Invoice, Party] }, contact(), true],
    [{ entityClass: [Invoice] }, contact(), false],
    [{ permission: 'EDIT' }, contact(), false],
    [{ permission: ['EDIT', 'DELETE'] }, contact('DELETE'), true],
    [{ type: 'search' }, contact(), false],
    [{ type: 'ORM', permission: 'VIEW', entityClass: Invoice }, contact(), false],
    [{ options: { export: true } }, contact(), false],
    [{ options: { export: true } }, contact().setOption('export', true), true],
    [{ options: { export: true } }, contact().setOption('export', 1), false],
    [{ options: { export: false } }, contact(), true],
    [{ options: { export: false } }, contact().setOption('export', false), true],
    [{ options: { export: false } }, contact().setOption('export', true), false],
    [{ options: { a: 1, b: 2 } }, contact().setOption('a', 1), false],
    [
      { options: { aclParentClass: Invoice } },
      contact().setOption('aclParentClass', Invoice),
      true,
    ],
  ])('%# %p', async (match, criteria, runs) => {
    await (await start(rule('Only', match))).executor.process(criteria);
    expect(ran).toEqual(runs ? ['Only'] : []);
  });

  test.each([
    [Contact, /takes an object/],
    [{ entity: Contact }, /no key "entity"/],
    [{ entityClass: undefined }, /circular import/],
    [{ entityClass: 'Contact' }, /class or schema/],
    [{ entityClass: [] }, /empty list/],
    [{ permission: [] }, /empty list/],
    [{ permission: 1 }, /non-empty string/],
    [{ priority: '1' }, /must be a number/],
    [{ options: 'export' }, /must be an object/],
    [{ options: { format: ['csv', 'pdf'] } }, /options.format is a list/],
  ])('refuses a match that would hide the rule: %p', (match, message) => {
    expect(() => rule('Odd', match as never)).toThrow(message);
  });

  test('coversEntity narrows the entities', async () => {
    const coversEntity = (entityClass: unknown) => entityClass === Invoice;
    const { executor } = await start(rule('Only', {}, { coversEntity }));
    await executor.process(contact());
    expect(ran).toEqual([]);
    await executor.process(new Criteria('ORM', Invoice, 'i'));
    expect(ran).toEqual(['Only']);
  });

  test('refuses a second decorator', () => {
    expect(() => AccessRule()(rule('Twice'))).toThrow(/twice/);
  });
});

describe('AccessRuleExecutor', () => {
  test('runs by priority, then by name, whatever the order of registration', async () => {
    const rules = [rule('Z', { priority: 5 }), rule('B'), rule('C'), rule('A', { priority: -1 })];
    for (const providers of [rules, rules.toReversed()]) {
      await (await start(...providers)).executor.process(contact());
      expect(ran.splice(0)).toEqual(['Z', 'B', 'C', 'A']);
    }
  });

  test('rules of one name run in the order of registration', async () => {
    const same = (mark: string) => rule('Same', {}, { process: () => void ran.push(mark) });
    await (await start(same('first'), same('second'))).executor.process(contact());
    expect(ran).toEqual(['first', 'second']);
  });

  test('waits for each asynchronous rule before the next, and keeps the user', async () => {
    const slow = async ({ user }: Criteria) => {
      await later();
      ran.push(`slow for ${user} and ${context.user}`);
    };
    const { executor, context } = await start(
      rule('A', {}, { process: slow }),
      rule('B', {}, { isApplicable: () => false }),
      rule('C', {}, { isApplicable: () => later().then(() => false) }),
      rule('D', {}, { isApplicable: () => later().then(() => true) }),
      rule('E'),
    );
    const criteria = contact();
    expect(await context.run('ann', () => executor.process(criteria))).toBe(criteria);
    expect(ran).toEqual(['slow for ann and ann', 'D', 'E']);
  });

  test('an option that one rule sets decides whether a later one matches', async () => {
    const process = (criteria: Criteria) => criteria.setOption('trusted', true);
    const { executor } = await start(
      rule('A', {}, { process }),
      rule('B', { options: { trusted: false } }),
    );
    await executor.process(contact());
    expect(ran).toEqual([]);
  });

  test('rules run for nobody, and not for the system', async () => {
    const process = (criteria: Criteria) => criteria.user ?? criteria.restrict(new AccessDenied());
    const { executor, context } = await start(rule('A', {}, { process }));
    expect((await executor.process(contact())).expression).toBeInstanceOf(AccessDenied);
    expect(
      (await context.runAsSystem(() => executor.process(contact()))).expression,
    ).toBeUndefined();
  });

  test.each([
    new ForbiddenException(),
    new TypeError('oops'),
    new AccessDeniedError('EDIT', 'Contact'),
  ])("a rule's own error reaches the caller as it is: %p", async (error) => {
    const fail = () => {
      throw error;
    };
    const reject = () => Promise.reject(error);
    for (const methods of [
      { process: fail },
      { process: reject },
      { isApplicable: fail },
      { isApplicable: reject },
    ]) {
      const { executor } = await start(rule('A', {}, methods), rule('B'));
      await expect(executor.process(contact())).rejects.toBe(error);
    }
    expect(ran).toEqual([]);
  });

  test.each([
    [() => void new Value(undefined), /^Careless, for Contact: A value is undefined/],
    [
      () => new AccessDenied(),
      /^Careless, for Contact: What process\(\) returns restricts nothing/,
    ],
    [async () => false, /restricts nothing/],
  ])("the library's refusals name the rule: %#", async (process, message) => {
    const { executor } = await start(rule('Careless', {}, { process }));
    await expect(executor.process(contact())).rejects.toThrow(message);
  });

  test('rules that ask for themselves end in an error', async () => {
    const process = async () => void (await executor.process(contact()));
    const { executor } = await start(rule('Circular', {}, { process }));
    await expect(executor.process(contact())).rejects.toThrow(/lead back to them/);
  });

  test('refuses what is no Criteria', async () => {
    await expect((await start()).executor.process(Contact as never)).rejects.toThrow(
      AccessRuleError,
    );
  });
});
