import type { ExpressionMap } from '../internals/builder.js';

/** What each kind of statement needs unless the caller names a permission. */
export const DEFAULT_PERMISSIONS: Record<ExpressionMap['queryType'], string> = {
  select: 'VIEW',
  insert: 'CREATE',
  update: 'EDIT',
  relation: 'EDIT',
  delete: 'DELETE',
  'soft-delete': 'DELETE',
  restore: 'DELETE',
};
