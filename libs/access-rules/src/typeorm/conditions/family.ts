import { isDeepStrictEqual } from 'node:util';
import { familyOf, rootOf } from '../internals/metadata.js';
import { type Decision, type Decisions, type Part, STORED } from './decisions.js';
import { mapSettled } from './pending-rules.js';
import type { Subject } from './subject.js';

export interface MemberDecision {
  readonly member: Subject;
  readonly decision: Decision;
}

/** What the rules say of the top class that a subject's rows may have, and of those that differ. */
export function decideFamily(
  subject: Subject,
  decisions: Decisions,
  part: Part = STORED,
): { base: MemberDecision; special: MemberDecision[] } {
  const top = subject.isNarrowed ? subject.metadata : rootOf(subject.metadata);
  const [base, ...children] = mapSettled(familyOf(top), (metadata) => {
    const member = { ...subject, metadata };
    const decision = decisions.about(member);
    return { member, decision: { ...decision, expression: part(decision, member) } };
  });
  const special = children.filter(
    ({ decision }) => !isDeepStrictEqual(decision.expression, base!.decision.expression),
  );
  return { base: base!, special };
}
