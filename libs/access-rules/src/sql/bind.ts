/** Binds a value and returns its placeholder. */
export type Bind = (value: unknown) => string;
