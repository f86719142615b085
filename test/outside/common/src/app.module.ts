import { type CanActivate, type ExecutionContext, Module, type OnModuleInit } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AccessRuleModule } from 'nestjs-access-rules';
import { DataSource } from 'typeorm';
import { Note } from './note.entity.js';
import { NotesController } from './notes.controller.js';
import { OwnNotesRule, RequestLanguageRule } from './rules.js';

export const NOTES: Note[] = [
  { id: 1, authorId: 1, language: 'en', text: 'demo apples' },
  { id: 2, authorId: 2, language: 'en', text: 'demo apples' },
  { id: 3, authorId: 1, language: 'fr', text: 'demo pommes' },
  { id: 4, authorId: 1, language: 'en', text: 'demo pears' },
];

/** Stands in for authentication: it believes a header. */
const headerGuard: CanActivate = {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    const id = request.header('x-user');
    request.user = id ? { id: Number(id) } : undefined;
    return true;
  },
};

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'sqljs', entities: [Note], synchronize: true }),
    AccessRuleModule.forRoot(),
    AccessRuleModule.forFeature([Note]),
  ],
  controllers: [NotesController],
  providers: [OwnNotesRule, RequestLanguageRule, { provide: APP_GUARD, useValue: headerGuard }],
})
export class AppModule implements OnModuleInit {
  constructor(private readonly dataSource: DataSource) {}

  async onModuleInit(): Promise<void> {
    await this.dataSource.manager.insert(Note, NOTES);
  }
}
