import type { Name, TableReference } from './scan-result.js';

export type Clause =
  /** A select list or a RETURNING. */
  | 'list'
  | 'from'
  | 'using'
  | 'where'
  | 'group'
  | 'having'
  | 'order'
  | 'lock'
  | 'set'
  | 'other'
  /** Names that read nothing: an insert's columns, a conflict target, an index hint. */
  | 'names';

/** Token indexes. `to` is the first that is not in it. */
export interface Range {
  readonly from: number;
  to: number;
}

/** An entry of a FROM clause, or the target of a write. */
export interface Source {
  /** What its columns are qualified with. */
  readonly label?: Name;
  /** Absent for a derived table, a CTE and a function. */
  readonly table?: TableReference;
  /** Its columns go by other names, or under the alias of brackets around it. */
  isDisguised: boolean;
}

/** A part of a statement in which names mean the same. */
export interface Block {
  /**
   * A name in a `tail`, such as the ORDER BY after a select in brackets, may mean any table. One in
   * a `movable` block, SQLite's CTE, may mean any table around a place where the block is used.
   */
  readonly kind: 'select' | 'write' | 'tail' | 'movable';
  readonly outer: Place | undefined;
  readonly sources: Source[];
  readonly clauses: Partial<Record<Clause, Range>>;
  /** It follows UNION or its kin, so its ORDER BY is that of the whole. */
  readonly isCompound: boolean;
  isNatural: boolean;
}

export interface Place {
  readonly block: Block;
  readonly clause: Clause;
}

/** Where each token of an expression stands. The scanner fills it in when it is given one. */
export class Outline {
  /** By token index. Absent for the names and aliases of tables. */
  readonly places: (Place | undefined)[] = [];
  readonly blocks: Block[] = [];
  place: Place | undefined;

  open(kind: Block['kind'], clause: Clause, index: number, isCompound = false): void {
    const outer = this.place;
    const block: Block = { kind, outer, sources: [], clauses: {}, isCompound, isNatural: false };
    this.blocks.push(block);
    this.place = { block, clause };
    this.enter(clause, index);
  }

  /** Goes on to another clause of the same block. */
  enter(clause: Clause, index: number): void {
    const { block } = this.place!;
    block.clauses[clause] ??= { from: index, to: index };
    this.place = { block, clause };
  }

  /** Notes the token at `index`, which with all that it holds ends before `next`. */
  take(index: number, next: number): void {
    const { place } = this;
    this.places[index] = place;
    const range = place?.block.clauses[place.clause];
    if (range && next > range.to) range.to = next;
  }

  get sources(): Source[] {
    return this.place!.block.sources;
  }
}
