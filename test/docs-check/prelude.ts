// The names that an @example in the library's doc comments may use without declaring them.
import type { Type } from '@nestjs/common';
import type { Orama } from '@orama/orama';
import type { Subject } from 'rxjs';
import type { DataSource, EntitySchema, Repository } from 'typeorm';
import type * as library from 'nestjs-access-rules';
import type { OramaAclHelper } from 'nestjs-access-rules/orama';

export * from 'nestjs-access-rules';
export * from 'nestjs-access-rules/orama';
export { Controller, Injectable, Module } from '@nestjs/common';
export { search } from '@orama/orama';
export { mergeMap } from 'rxjs';
export { Column, Entity, In, IsNull, Not, Repository } from 'typeorm';

export declare class User {
  id: number;
}
export declare class Unit {
  id: number;
  name: string;
  parent: Unit | null;
}
export declare class Account {
  id: number;
  tier: string;
}
export declare class Contact {
  id: number;
  name: string;
  source: string;
  owner: User;
  account: Account;
}
export declare class Share {
  contact: Contact;
}

export declare const acl: library.AclHelper;
export declare const context: library.AccessContext;
export declare const criteria: library.Criteria;
export declare const executor: library.AccessRuleExecutor;
export declare const checker: library.AuthorizationChecker;
export declare const resolver: library.SearchResolver;
export declare const helper: OramaAclHelper;
export declare const RoleAccessLevels: Type<library.AccessLevelProvider>;

export declare const dataSource: DataSource;
export declare const ContactSchema: EntitySchema<Contact>;
export declare const index: Orama<{ key: 'enum'; name: 'string' }>;
export declare const term: string;
export declare const contact: Contact;
export declare const contacts: Repository<Contact>;
export declare const user: User;
export declare const changed: Subject<number>;
export declare const notes: Repository<{ id: number }>;
