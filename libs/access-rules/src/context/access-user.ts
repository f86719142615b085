/**
 * The type of `criteria.user` and `AccessContext.user`. Declare your own once:
 *
 * ```ts
 * declare module 'nestjs-access-rules' {
 *   interface AccessUser extends SessionUser {}
 * }
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- apps merge into it
export interface AccessUser {}
