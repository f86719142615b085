import { Inject, Injectable, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import type { Request } from 'express';
import {
  AccessDenied,
  AccessRule,
  type AccessRuleInterface,
  Comparison,
  type Criteria,
  Path,
} from 'nestjs-access-rules';
import { Note } from './note.entity.js';

declare module 'nestjs-access-rules' {
  interface AccessUser {
    id: number;
  }
}

@AccessRule({ entityClass: Note })
export class OwnNotesRule implements AccessRuleInterface {
  process(criteria: Criteria): void {
    const { user } = criteria;
    criteria.andExpression(
      user ? new Comparison(new Path<Note>('authorId'), '=', user.id) : new AccessDenied(),
    );
  }
}

@AccessRule({ entityClass: Note })
@Injectable({ scope: Scope.REQUEST })
export class RequestLanguageRule implements AccessRuleInterface {
  constructor(@Inject(REQUEST) private readonly request?: Request) {}

  process(criteria: Criteria): void {
    const language = this.request?.header('x-language');
    if (language) criteria.andExpression(new Comparison(new Path<Note>('language'), '=', language));
  }
}
