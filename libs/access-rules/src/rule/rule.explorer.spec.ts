import { forwardRef, Inject, Injectable, Module, type ModuleMetadata, Scope } from '@nestjs/common';
import { LazyModuleLoader, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  AccessContext,
  AccessRule,
  AccessRuleExecutor,
  AccessRuleModule,
  Criteria,
} from '../index.js';

class Contact {}
class Invoice {}

const sign = (criteria: Criteria, name: string) =>
  void criteria.getOption<string[]>('ran')!.push(name);
const signing = (name: string) => ({ process: (criteria: Criteria) => sign(criteria, name) });

async function ranFor(executor: AccessRuleExecutor, entity: any = Contact): Promise<string[]> {
  const ran: string[] = [];
  await executor.process(new Criteria('ORM', entity, 'row').setOption('ran', ran));
  return ran;
}

function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class Feature {}
  return Feature;
}

const testing = (providers: any[], imports: any[] = []) =>
  Test.createTestingModule({ imports: [AccessRuleModule.forRoot(), ...imports], providers });

async function found(providers: any[], imports: any[] = []) {
  const module = await (await testing(providers, imports).compile()).init();
  return ranFor(module.get(AccessRuleExecutor));
}

const later = () => new Promise((resolve) => setImmediate(resolve));

@AccessRule({ entityClass: Contact })
class Rule {
  name = 'rule';
  process(criteria: Criteria) {
    sign(criteria, this.name);
  }
}

@AccessRule({ entityClass: Contact })
class Second extends Rule {}

@Injectable()
class Unmarked {
  process = signing('unmarked').process;
}

@Injectable({ scope: Scope.REQUEST })
class PerRequest {}

const named = (name: string) => Object.assign(new Rule(), { name });

describe('discovery', () => {
  test.each<[string, any[], string[]]>([
    ['a class', [Rule], ['rule']],
    ['useClass', [{ provide: 'x', useClass: Rule }], ['rule']],
    ['useValue', [{ provide: Symbol(), useValue: named('value') }], ['value']],
    ['useFactory', [{ provide: 'x', useFactory: () => named('made') }], ['made']],
    [
      'an async factory',
      [{ provide: 'x', useFactory: () => later().then(() => named('late')) }],
      ['late'],
    ],
    ['useExisting', [Rule, { provide: 'x', useExisting: Rule }], ['rule']],
    [
      'a factory that hands a rule on',
      [{ provide: 'x', inject: [Rule], useFactory: (r: Rule) => r }, Rule],
      ['rule'],
    ],
    ['a class under two tokens', [Rule, { provide: 'x', useClass: Rule }], ['rule']],
    [
      'one class set up twice',
      ['a', 'b'].map((provide) => ({ provide, useValue: named(provide) })),
      ['a', 'b'],
    ],
    ['a subclass without a decorator', [class Heir extends Rule {}], ['rule']],
    ["a value under a rule's token", [{ provide: Rule, useValue: signing('stub') }], ['stub']],
    [
      "an alias under a rule's token",
      [Unmarked, { provide: Rule, useExisting: Unmarked }],
      ['unmarked'],
    ],
    [
      'an alias from one rule to another',
      [Second, { provide: Rule, useExisting: Second }],
      ['rule'],
    ],
    [
      "one class under two rules' tokens",
      [Rule, Second].map((provide) => ({ provide, useClass: Unmarked })),
      ['unmarked', 'unmarked'],
    ],
    [
      'nothing in other providers',
      [
        Unmarked,
        PerRequest,
        ...[null, undefined, 0, Object.create(null)].map((useValue) => ({
          provide: Symbol(),
          useValue,
        })),
      ],
      [],
    ],
  ])('finds %s', async (_, providers, expected) => {
    expect(await found(providers)).toEqual(expected);
    expect(await found([], [moduleOf({ imports: [moduleOf({ providers })] })])).toEqual(expected);
  });

  test('a class in several modules runs once', async () => {
    const modules = [moduleOf({ providers: [Rule] }), moduleOf({ providers: [Rule] })];
    expect(await found([Rule], modules)).toEqual(['rule']);
  });

  test('an overridden provider runs in its place, in a module that is only compiled', async () => {
    const override = () =>
      testing([Rule], [moduleOf({ providers: [Rule] })]).overrideProvider(Rule);
    for (const [builder, expected] of [
      [override().useValue(signing('stub')), ['stub']],
      [override().useClass(Unmarked), ['unmarked']],
      [
        testing([Rule])
          .overrideProvider(Rule)
          .useFactory({ factory: () => signing('made') }),
        ['made'],
      ],
    ] as const) {
      expect(await ranFor((await builder.compile()).get(AccessRuleExecutor))).toEqual(expected);
    }
  });

  test('a rule without process() stops the app', async () => {
    await expect(found([{ provide: Rule, useValue: {} }])).rejects.toThrow(/Rule has no process/);
  });

  test('one line counts the rules, and the debug level lists them in order', async () => {
    @AccessRule({ priority: 3 })
    class First extends Rule {}
    const lines: string[] = [];
    const record = (level: string) => (message: string, context: string) =>
      context === 'AccessRules' && lines.push(`${level}: ${message}`);
    const logger = {
      log: record('log'),
      debug: record('debug'),
      warn: record('warn'),
      error: record('error'),
    };
    await (await testing([Rule, First]).setLogger(logger).compile()).init();
    expect(lines).toEqual([
      'log: Found 2 access rules',
      'debug: 1. First (priority 3, any entity)',
      'debug: 2. Rule (priority 0, Contact)',
    ]);
  });
});

describe('scoped rules', () => {
  let made = 0;
  class Counting {
    name = `instance ${++made}`;
    process(criteria: Criteria) {
      sign(criteria, this.name);
    }
  }

  @AccessRule()
  @Injectable({ scope: Scope.REQUEST })
  class Below extends Counting {}

  @Injectable({ scope: Scope.REQUEST })
  @AccessRule()
  class Above extends Counting {}

  @AccessRule()
  @Injectable({ scope: Scope.TRANSIENT })
  class Transient extends Counting {}

  @AccessRule()
  class Plain extends Counting {}

  @Injectable()
  class Between {
    constructor(readonly perRequest: PerRequest) {}
  }

  @AccessRule()
  class ByArgument extends Counting {
    constructor(between: Between) {
      super();
      expect(between.perRequest).toBeInstanceOf(PerRequest);
    }
  }

  @AccessRule()
  class ByProperty extends Counting {
    @Inject(forwardRef(() => Between)) between!: Between;
  }

  test.each<[string, any[]]>([
    ['request-scoped', [Below]],
    ['request-scoped, with the decorators the other way round', [Above]],
    ['transient', [Transient]],
    ['scoped by its provider', [{ provide: 'x', useClass: Plain, scope: Scope.REQUEST }]],
    ['scoped through an argument', [ByArgument]],
    ['scoped through a property', [ByProperty]],
    [
      'made by a scoped factory',
      [{ provide: Plain, inject: [PerRequest], useFactory: () => new Plain() }],
    ],
    ['with an alias', [Below, { provide: Plain, useExisting: Below }]],
  ])('one that is %s is made once for each job', async (_, providers) => {
    const feature = moduleOf({ providers: [...providers, Between, PerRequest] });
    const module = await (await testing([], [feature]).compile()).init();
    const [executor, context] = [module.get(AccessRuleExecutor), module.get(AccessContext)];
    const job = () => context.run({}, () => Promise.all([ranFor(executor), ranFor(executor)]));
    made = 0;
    expect(await job()).toEqual([['instance 1'], ['instance 1']]);
    expect(await job()).toEqual([['instance 2'], ['instance 2']]);
    expect(await ranFor(executor)).toEqual(['instance 3']);
  });

  test('a scoped factory that hides a rule behind another token stops the app', async () => {
    const hidden = { provide: 'x', scope: Scope.REQUEST, useFactory: () => new Rule() };
    await expect(found([hidden])).rejects.toThrow(/Use \{ provide: Rule, useFactory \}/);
  });

  test('so does one that names a rule which is found nowhere else', async () => {
    const make = (Type: typeof Rule) => new Type();
    const hidden = { provide: 'x', scope: Scope.TRANSIENT, useFactory: () => make(Rule) };
    await expect(found([hidden])).rejects.toThrow(/makes the rule Rule/);
    const harmless = { ...hidden, useFactory: () => Rule.name };
    expect(await found([harmless, Rule])).toEqual(['rule']);
  });

  test.each([Scope.REQUEST, Scope.TRANSIENT])(
    'and one whose helper makes it, in scope %s',
    async (scope) => {
      const helper = async () => new Second();
      const hidden = { provide: 'x', scope, useFactory: () => helper() };
      await expect(found([hidden, Rule])).rejects.toThrow(/factory x makes the rule Second/);
    },
  );

  test('a scoped factory that is injected is not called at start-up', async () => {
    let calls = 0;
    const used = { provide: 'x', scope: Scope.REQUEST, useFactory: () => ++calls };
    @Injectable()
    class User {
      constructor(@Inject('x') readonly x: number) {}
    }
    expect(await found([used, User, Rule])).toEqual(['rule']);
    expect(calls).toBe(0);
  });

  test('one that cannot be tried without a request is named in a warning', async () => {
    const warnings: string[] = [];
    const logger = { log() {}, error() {}, warn: (text: string) => void warnings.push(text) };
    const unknown = { provide: 'x', inject: [REQUEST], useFactory: (request: any) => request.user };
    await (await testing([unknown]).setLogger(logger).compile()).init();
    expect(warnings).toEqual([expect.stringMatching(/Second.*not found.*factory x/)]);
  });

  test('a rule whose own dependency waits for it fails instead of hanging', async () => {
    const provider = {
      provide: Rule,
      scope: Scope.REQUEST,
      inject: [AccessRuleExecutor],
      useFactory: (executor: AccessRuleExecutor) => ranFor(executor).then(() => new Rule()),
    };
    await expect(found([provider])).rejects.toThrow(/would wait for this rule for ever/);
  });
});

describe('during start-up', () => {
  const slowRule = { provide: 'slow', useFactory: () => later().then(() => new Rule()) };

  test("any module's onModuleInit meets every rule", async () => {
    const seen: string[][] = [];
    @Injectable()
    class Seeder {
      constructor(private readonly executor: AccessRuleExecutor) {}
      async onModuleInit() {
        seen.push(await ranFor(this.executor));
      }
    }
    const early = { module: moduleOf({ providers: [Seeder] }), global: true };
    const imports = [early, AccessRuleModule.forRoot(), moduleOf({ providers: [Seeder] })];
    await (
      await Test.createTestingModule({ imports, providers: [slowRule, Seeder] }).compile()
    ).init();
    expect(seen).toEqual([['rule'], ['rule'], ['rule']]);
  });

  test('a factory is refused, unless it asks as the system', async () => {
    const asking = (ask: (executor: AccessRuleExecutor, context: AccessContext) => unknown) =>
      found([
        slowRule,
        { provide: 'x', inject: [AccessRuleExecutor, AccessContext], useFactory: ask },
      ]);
    await expect(asking((executor) => ranFor(executor))).rejects.toThrow(
      /still creating providers.*onModuleInit/,
    );
    expect(
      await asking((executor, context) => context.runAsSystem(() => ranFor(executor))),
    ).toEqual(['rule']);
  });

  test('a constructor never meets a rule that is half made', async () => {
    let outcome: Promise<unknown>;
    @Injectable()
    class Eager {
      constructor(executor: AccessRuleExecutor) {
        outcome = ranFor(executor).catch((error) => error.message);
      }
    }
    @AccessRule()
    class Dependent extends Rule {
      constructor(readonly eager: Eager) {
        super();
      }
    }
    expect(await found([Eager, Dependent])).toEqual(['rule']);
    expect(await outcome!).toMatch(/still creating providers/);
  });
});

describe('lazy modules', () => {
  async function running() {
    const module = await (await testing([]).compile()).init();
    return { executor: module.get(AccessRuleExecutor), loader: module.get(LazyModuleLoader) };
  }

  test('their rules count once they are loaded, whenever a query came in between', async () => {
    for (let ticks = 0; ticks < 60; ticks++) {
      const { executor, loader } = await running();
      const lazy = moduleOf({ imports: [moduleOf({ providers: [Rule] })] });
      const loading = loader.load(() => lazy, { logger: false });
      for (let tick = 0; tick < ticks; tick++) await Promise.resolve();
      expect(await ranFor(executor, Invoice)).toEqual([]);
      await loading;
      expect(await ranFor(executor)).toEqual(['rule']);
    }
  });

  test("while a rule is being made, only its entity's queries are refused", async () => {
    const { executor, loader } = await running();
    let finish!: (rule: Rule) => void;
    const useFactory = () => new Promise((resolve) => (finish = resolve));
    const loading = loader.load(() => moduleOf({ providers: [{ provide: Rule, useFactory }] }));
    await later();
    expect(await ranFor(executor, Invoice)).toEqual([]);
    await expect(ranFor(executor)).rejects.toThrow(/still creating providers \(Rule\)/);
    finish(new Rule());
    await loading;
    expect(await ranFor(executor)).toEqual(['rule']);
  });
});
