import { Injectable } from '@nestjs/common';
import type { AnyOrama, SearchParams, TypedDocument } from '@orama/orama';
import { AccessRuleError } from '../errors/access-rule.error.js';
import { SearchResolver } from '../search/search.resolver.js';
import type { AclOptions } from '../typeorm/conditions/acl-options.js';
import { type OramaTarget, toSearchTarget } from './orama-target.js';
import { OramaVisitor } from './orama.visitor.js';
import { assertPinsAreVisible } from './pins.js';

/** Applies the access rules to searches of an Orama index. */
@Injectable()
export class OramaAclHelper {
  /** @internal */
  constructor(private readonly resolver: SearchResolver) {}

  /**
   * Resolves to a copy of `params` whose filter also holds the rules for the current user, so that
   * hits, totals, facets and groups count only what the user may see. Use it for one search.
   *
   * @example
   * search(index, await helper.apply({ index, entityClass: Contact, idField: 'key' }, { term }));
   */
  async apply<Index extends AnyOrama, Entity, Document = TypedDocument<Index>>(
    target: OramaTarget<Index, Entity>,
    params: SearchParams<NoInfer<Index>, Document>,
    permission?: string,
    options?: AclOptions,
  ): Promise<SearchParams<Index, Document>> {
    const searchTarget = toSearchTarget(target);
    if (typeof params !== 'object' || params === null) {
      throw new AccessRuleError("Pass Orama's search parameters as an object, such as { term }.");
    }
    const expression = await this.resolver.resolve(searchTarget, permission, options);
    if (expression.kind === 'AccessGranted') return { ...params };

    const filter = new OramaVisitor(target.index, searchTarget).dispatch(expression);
    assertPinsAreVisible(target.index, params.mode === 'vector' ? undefined : params.term, filter);
    // On its own an empty filter matches everything, but inside `and` nothing.
    const isFiltered = Object.keys(params.where ?? {}).length > 0;
    return {
      ...params,
      where: isFiltered ? { and: [params.where, filter] } : filter,
    } as typeof params;
  }
}
