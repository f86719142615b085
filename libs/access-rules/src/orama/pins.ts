import type { AnyOrama } from '@orama/orama';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { matching, type OramaFilter } from './orama.visitor.js';

/** Orama adds pinned documents to the hits after it has filtered them, so no filter hides one. */
export function assertPinsAreVisible(
  index: AnyOrama,
  term: string | undefined,
  filter: OramaFilter,
): void {
  const { pinning, data, internalDocumentIDStore } = index;
  const pins = pinning.getMatchingRules(data.pinning, term);
  if (pins.length === 0) return;
  const visible = matching(index, filter);
  for (const { id, consequence } of pins) {
    for (const { doc_id: document } of consequence.promote) {
      const internalId = internalIdOf(document, internalDocumentIDStore);
      if (internalId === undefined || visible.has(internalId)) continue;
      if (!data.docs.docs[internalId]) continue;
      throw new AccessRuleError(
        `The pin "${id}" would show a document that the rules hide, as Orama does not filter ` +
          'pinned documents. Pin only documents that every user may see.',
      );
    }
  }
}

/** Orama takes a number for its own id of a document, if it has issued so many. */
function internalIdOf(
  document: string | number,
  { idToInternalId, internalIdToId }: AnyOrama['internalDocumentIDStore'],
): number | undefined {
  if (typeof document === 'number' && document <= internalIdToId.length) return document;
  return idToInternalId.get(String(document));
}
