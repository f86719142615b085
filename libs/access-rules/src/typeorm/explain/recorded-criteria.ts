import { Criteria } from '../../rule/criteria.js';
import type { RuleExplanation } from './explanation.js';
import { describeExpression } from './text.visitor.js';

/** A criteria that keeps what each rule did to it. */
export class RecordedCriteria extends Criteria {
  /** The rules that cover the entity, in running order. */
  readonly turns: RuleExplanation[] = [];
  private told = { contributions: 0, presets: 0 };

  endTurn(name: string, skippedBy: string | undefined): void {
    const { contributions, presets, told } = this;
    const changes = contributions
      .slice(told.contributions)
      .map(({ method, expression, field }) => ({
        method,
        expression,
        condition: describeExpression(expression),
        ...(field !== undefined && { field }),
      }));
    const own = presets.slice(told.presets).map(({ field, value }) => ({ field, value }));
    this.turns.push({
      name,
      ran: !skippedBy,
      skippedBy,
      changes,
      ...(own.length > 0 && { presets: own }),
    });
    this.told = { contributions: contributions.length, presets: presets.length };
  }
}
