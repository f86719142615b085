/**
 * The ways to write a condition that looks into a tree or follows an `Association`. All hold for
 * the same rows.
 *
 * - `usual`: the planner chooses, and a tree is descended.
 * - `each`: the rows are read in the statement's order, and each does a look-up of its own.
 * - `sift`: the permitted keys are collected once, and the rows are read in order against them.
 * - `drive`: an association's permitted keys are collected, and may lead to the rows by an index.
 */
export type Form = 'usual' | 'each' | 'sift' | 'drive';

/** A select with one row for each member of a set that a form collects, up to `limit` rows. */
export type SetSelect = (limit: number) => string;

export interface RouteOptions {
  readonly form?: Form;
  /** The rows are few, so trees are walked upwards. */
  readonly climbs?: boolean;
  /** Whether the statement can start from the condition's table. By default a root can. */
  readonly isStart?: boolean;
  /** The qualifier of a row that is found by other means, so that the condition only tests it. */
  readonly atHand?: string;
  /** Under `each` and `drive`, collects the sets whose size decides whether the form pays. */
  readonly sets?: SetSelect[];
}

/** How the database comes to the part of a condition that is being written. */
export class Route {
  /** It ends where one row of the statement may lead to many, and so does `climbs`. */
  form: Form;
  climbs: boolean;
  /** What is being written must hold for each row of a table that the database can start from. */
  isDriving = false;
  /** How many trees have been written, in either direction. */
  trees = 0;
  /** Another form would give other SQL. */
  hasForms = false;

  constructor(readonly options: RouteOptions = {}) {
    this.form = options.form ?? 'usual';
    this.climbs = options.climbs || this.form === 'each';
  }

  driving<T>(isDriving: boolean, write: () => T): T {
    const outer = this.isDriving;
    this.isDriving = isDriving;
    const result = write();
    this.isDriving = outer;
    return result;
  }

  fanningOut<T>(isMany: boolean, write: () => T): T {
    if (!isMany) return write();
    const { climbs, form } = this;
    this.climbs = false;
    this.form = 'usual';
    const result = write();
    this.climbs = climbs;
    this.form = form;
    return result;
  }
}
