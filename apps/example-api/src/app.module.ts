import { type DynamicModule, Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { AccessModule } from './access/access.module.js';
import { AccountsModule } from './accounts/accounts.module.js';
import { AdminModule } from './admin/admin.module.js';
import { AuthModule } from './auth/auth.module.js';
import type { Config } from './config.js';
import { ContactsModule } from './contacts/contacts.module.js';
import { DatabaseModule } from './database/database.module.js';
import { NotesModule } from './notes/notes.module.js';

const validation = new ValidationPipe({
  transform: true,
  whitelist: true,
  forbidNonWhitelisted: true,
  forbidUnknownValues: true,
});

@Module({
  imports: [AccessModule, AccountsModule, AdminModule, ContactsModule, NotesModule],
  providers: [{ provide: APP_PIPE, useValue: validation }],
})
export class AppModule {
  static forRoot({ database, jwtSecret }: Config): DynamicModule {
    return {
      module: AppModule,
      imports: [DatabaseModule.forRoot(database), AuthModule.forRoot(jwtSecret)],
    };
  }
}
