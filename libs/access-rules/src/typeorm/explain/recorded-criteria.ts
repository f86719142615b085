import type { Expression } from '../../expression/expression.js';
import { Criteria } from '../../rule/criteria.js';
import type { RuleChange, RuleExplanation } from './explanation.js';
import { describeExpression } from './text.visitor.js';

/** A criteria that keeps what each rule did to it. */
export class RecordedCriteria extends Criteria {
  /** The rules that cover the entity, in running order. */
  readonly turns: RuleExplanation[] = [];
  private changes: RuleChange[] = [];

  override andExpression(expression: Expression): this {
    return super.andExpression(expression).record('andExpression', expression);
  }

  override orExpression(expression: Expression): this {
    return super.orExpression(expression).record('orExpression', expression);
  }

  override setExpression(expression: Expression): this {
    return super.setExpression(expression).record('setExpression', expression);
  }

  override restrict(expression: Expression): this {
    return super.restrict(expression).record('restrict', expression);
  }

  endTurn(name: string, skippedBy: string | undefined): void {
    this.turns.push({ name, ran: !skippedBy, skippedBy, changes: this.changes });
    this.changes = [];
  }

  private record(method: RuleChange['method'], expression: Expression): this {
    this.changes.push({ method, expression, condition: describeExpression(expression) });
    return this;
  }
}
