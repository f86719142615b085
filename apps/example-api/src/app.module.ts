import {
  type DynamicModule,
  type MiddlewareConsumer,
  Module,
  type NestApplicationOptions,
  type NestModule,
  ValidationPipe,
} from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { AccessModule } from './access/access.module.js';
import { AccountsModule } from './accounts/accounts.module.js';
import { AdminModule } from './admin/admin.module.js';
import { AuthModule } from './auth/auth.module.js';
import { requireUtf8 } from './common/utf8.middleware.js';
import type { Config } from './config.js';
import { ContactsModule } from './contacts/contacts.module.js';
import { DatabaseModule } from './database/database.module.js';
import { DirectoryModule } from './directory/directory.module.js';
import { NotesModule } from './notes/notes.module.js';
import { PageController } from './page/page.controller.js';

export const APP_OPTIONS: NestApplicationOptions = {
  rawBody: true,
  logger: ['fatal', 'error', 'warn'],
};

const validation = new ValidationPipe({
  transform: true,
  whitelist: true,
  forbidNonWhitelisted: true,
  forbidUnknownValues: true,
});

@Module({
  imports: [
    AccessModule,
    AccountsModule,
    AdminModule,
    ContactsModule,
    DirectoryModule,
    NotesModule,
  ],
  controllers: [PageController],
  providers: [{ provide: APP_PIPE, useValue: validation }],
})
export class AppModule implements NestModule {
  static forRoot({ database, jwtSecret }: Config): DynamicModule {
    return {
      module: AppModule,
      imports: [DatabaseModule.forRoot(database), AuthModule.forRoot(jwtSecret)],
    };
  }

  configure(consumer: MiddlewareConsumer): void {
    consumer.apply(requireUtf8).forRoutes('{*path}');
  }
}
