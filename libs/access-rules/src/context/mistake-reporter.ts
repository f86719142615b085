import { Logger } from '@nestjs/common';
import { AccessRuleError } from '../errors/access-rule.error.js';
import type { CallSite } from './call-site.js';

/** Throws at a mistake, or warns of it once for each place in the app. */
export class MistakeReporter {
  private readonly logger = new Logger('AccessRules');
  private readonly known = new Set<string>();

  constructor(private readonly mode: 'warn' | 'throw') {}

  /** Where the place is unknown, `subject` tells one mistake from another. */
  report(message: string, subject: string, { place }: CallSite): void {
    const text = place ? `${message}\n    at ${place}` : message;
    if (this.mode === 'throw') throw new AccessRuleError(text);
    // A line's function name differs with the way in which it was reached.
    const key = place?.replace(/^.*? \((.*)\)$/, '$1') ?? subject;
    if (this.known.has(key)) return;
    this.known.add(key);
    this.logger.warn(text);
  }
}
