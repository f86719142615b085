import { type DynamicModule, Module, type OnModuleInit } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { AsSystem } from 'nestjs-access-rules';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { Account } from '../accounts/account.entity.js';
import { Contact } from '../contacts/contact.entity.js';
import { ChangeClock, ContactChange } from '../contacts/search/change-log.js';
import { BusinessUnit } from '../directory/business-unit.entity.js';
import { Organization } from '../directory/organization.entity.js';
import { User } from '../directory/user.entity.js';
import { Note } from '../notes/note.entity.js';
import { setUpDatabase } from './set-up.js';

const entities = [
  Organization,
  BusinessUnit,
  User,
  Account,
  Contact,
  Note,
  ChangeClock,
  ContactChange,
];

@Module({})
export class DatabaseModule implements OnModuleInit {
  constructor(private readonly dataSource: DataSource) {}

  static forRoot(options: DataSourceOptions): DynamicModule {
    const typeOrm = TypeOrmModule.forRoot({ ...options, entities, retryAttempts: 1 });
    return { module: DatabaseModule, imports: [typeOrm] };
  }

  @AsSystem()
  onModuleInit(): Promise<void> {
    return setUpDatabase(this.dataSource);
  }
}
