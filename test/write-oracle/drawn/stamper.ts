/** What the subscriber of a model with `hasStamper` does before an insert or update. */
export function stamp({ entity }: { entity?: any }): void {
  if (entity?.amount === 7) entity.level = 3;
}
