import { deepStrictEqual } from 'node:assert';
import { NestFactory } from '@nestjs/core';
import { AccessContext, AclHelper } from 'nestjs-access-rules';
import { DataSource } from 'typeorm';
import { AppModule } from './app.module.js';
import { Note } from './note.entity.js';

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  const builder = app.get(DataSource).createQueryBuilder(Note, 'note').orderBy('note.id');
  const acl = app.get(AclHelper);
  const notes = await app.get(AccessContext).run({ id: 1 }, () => acl.apply(builder).getMany());
  const ids = notes.map(({ id }) => id);
  deepStrictEqual(ids, [1, 3, 4]);
  console.log(`A protected query gave user 1 the notes ${ids.join(', ')}.`);
  await app.close();
}

void main();
