import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { DataSource } from 'typeorm';
import { AccessContext, AccessRuleModule, AclHelper } from 'nestjs-access-rules';
import { rule, startApp } from '../support/app.js';
import { DATABASES, type TestDatabase } from '../support/databases.js';
import { idsOf, Note, notesOf, openNotes, OwnNotesRule } from './notes.js';

let databases: TestDatabase[];
beforeAll(
  async () => (databases = await Promise.all([...DATABASES, 'sqlite' as const].map(openNotes))),
);
afterAll(() => Promise.all(databases.map((database) => database.close())));

const notes = (acl: AclHelper, dataSource = databases[0].dataSource) =>
  acl.apply(dataSource.createQueryBuilder(Note, 'note'));

test('one app protects several data sources at once', async () => {
  const { acl, context } = await startApp([OwnNotesRule]);
  const found = databases.map(({ dataSource }, index) =>
    context.run({ id: String(index + 1) }, () => notes(acl, dataSource).getMany().then(idsOf)),
  );
  expect(await Promise.all(found)).toEqual(databases.map((_, index) => notesOf(index + 1)));
});

test('a builder is protected for the user of the moment of apply', async () => {
  const { acl, context } = await startApp([OwnNotesRule]);
  const query = context.run({ id: 1 }, () => notes(acl));
  expect(idsOf(await context.run({ id: 2 }, () => query.getMany()))).toEqual(notesOf(1));
  expect(idsOf(await context.runAsSystem(() => query.getMany()))).toEqual(notesOf(1));
  expect(await notes(acl).getCount()).toBe(0);
  expect(await context.runAsSystem(() => notes(acl).getCount())).toBe(400);
});

test('two apps in one process keep their own rules and users', async () => {
  const [ruled, free] = [await startApp([OwnNotesRule]), await startApp([])];
  expect(await notes(free.acl).getCount()).toBe(400);
  expect(await free.context.runAsSystem(() => notes(ruled.acl).getCount())).toBe(0);
});

test('a rule that throws fails the query, each time', async () => {
  const error = new Error('The directory is down.');
  const fail = () => {
    throw error;
  };
  for (const process of [fail, async () => fail()]) {
    const query = notes((await startApp([rule({}, process)])).acl);
    await expect(query.getMany()).rejects.toBe(error);
    await expect(query.getCount()).rejects.toBe(error);
  }
});

test('forRootAsync, in an app without a server, protects a query in onModuleInit', async () => {
  @Module({ providers: [{ provide: 'id', useValue: 7 }], exports: ['id'] })
  class ConfigModule {}

  @Injectable()
  class Warmer {
    ids?: number[];
    constructor(
      private readonly acl: AclHelper,
      private readonly dataSource: DataSource,
    ) {}
    async onModuleInit() {
      this.ids = idsOf(await notes(this.acl, this.dataSource).getMany());
    }
  }
  @Module({ providers: [Warmer, { provide: DataSource, useValue: databases[0].dataSource }] })
  class WarmerModule {}

  const rules = AccessRuleModule.forRootAsync({
    imports: [ConfigModule],
    inject: ['id'],
    useFactory: async (id: number) => ({ getUser: () => ({ id }) }),
  });
  @Module({ imports: [WarmerModule, rules], providers: [OwnNotesRule] })
  class AppModule {}

  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: false,
    abortOnError: false,
  });
  expect(app.get(Warmer).ids).toEqual(notesOf(7));
  expect(app.get(AccessContext).user).toEqual({ id: 7 });
  await app.close();
});

test('a misspelt module option stops the app', async () => {
  const options = { getuser: () => undefined } as never;
  expect(() => AccessRuleModule.forRoot(options)).toThrow(/no option "getuser"/);
  const imports = [AccessRuleModule.forRootAsync({ useFactory: () => options })];
  await expect(Test.createTestingModule({ imports }).compile()).rejects.toThrow(/"getuser"/);
});
