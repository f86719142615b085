/** Levels of nesting in one entity's condition, counted through subqueries and associations. */
export const MAX_EXPRESSION_DEPTH = 100;

/** Conditions in one entity's expression. It keeps a statement within every bind limit. */
export const MAX_EXPRESSION_SIZE = 10_000;

/** Values in one list. */
export const MAX_LIST_LENGTH = 500_000;
