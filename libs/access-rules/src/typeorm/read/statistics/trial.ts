import type { ObjectLiteral, QueryRunner } from 'typeorm';
import { type Choice, formFor, MAX_SCANNED } from './choice.js';
import { type Hint, Hints, isFresh } from './hints.js';
import { endOf, type Page, type PageEnd } from './page.js';
import { type Measures, Probes } from './probes.js';
import type { Target } from './target.js';

/** A statement that took fewer milliseconds is left alone, unless its keys show that a form may pay. */
const SLOW = 2;
/** A page whose keys lie closer than this is quick in any form that reads them in order. */
const WIDE_SPAN = 200;
const MAX_LOSSES = 3;

/**
 * One run of a statement: it takes the form from a hint, and afterwards learns from the rows and
 * the time. So no run waits for a probe before it starts, and a user with few rows is not probed.
 */
export class Trial {
  readonly choice: Choice;
  private readonly hints: Hints;
  private readonly hint: Hint | undefined;
  private readonly canDrive: boolean;
  /** How many of the user's rows the database must find. */
  private readonly wanted: number;
  private readonly startedAt = performance.now();
  private knownKey?: string;

  constructor(
    private readonly target: Target,
    private readonly page: Page | undefined,
    isSure: boolean,
    private readonly makeKey: () => string,
  ) {
    this.hints = Hints.of(target.catalog);
    this.hint = this.hints.size > 0 ? this.hints.get(this.key) : undefined;
    this.canDrive = !target.catalog.dialect.drivesFromExists;
    this.wanted = page ? page.limit + page.offset : 1;
    this.choice = formFor(this.hint, this.wanted, isSure, this.canDrive);
  }

  learn(rows: readonly ObjectLiteral[], runner: QueryRunner): Promise<void> | undefined {
    const time = performance.now() - this.startedAt;
    const end = this.page && endOf(this.page, rows);
    const { hint } = this;
    if (hint && this.choice.form !== 'usual') this.judge(hint, time, end);
    if (!this.isWorthProbing(time, end)) return undefined;
    // A probe is no part of the caller's transaction, and takes no second connection beside it.
    if (runner.isTransactionActive || runner.isReleased || !this.hints.mayProbe()) return undefined;
    // The caller has its rows. A probe that fails, say for want of a grant, only leaves no hint.
    return this.probe(new Probes(this.target, runner, this.usualTime(time)), end)
      .catch(() => undefined)
      .then((found) => this.remember(found, time));
  }

  private get key(): string {
    return (this.knownKey ??= this.makeKey());
  }

  /** Gives up a form that ran off the end of the user's rows, or that keeps losing to the usual one. */
  private judge(hint: Hint, time: number, end: PageEnd | undefined): void {
    if (!end && this.choice.form !== 'drive') hint.failsAt = this.wanted;
    if (this.wanted > hint.rows) return;
    hint.losses = time > 1.5 * hint.usualTime ? hint.losses + 1 : 0;
    if (hint.losses >= MAX_LOSSES || time > 3 * hint.usualTime + 100) hint.failsAt = 0;
  }

  private isWorthProbing(time: number, end: PageEnd | undefined): boolean {
    const { hint, wanted } = this;
    const isHinted = this.choice.form !== 'usual';
    if (hint && isFresh(hint)) {
      const isNew = hint.scanned === Infinity ? wanted < hint.rows : wanted > hint.rows;
      if (isHinted || !isNew || wanted >= hint.failsAt) return false;
    }
    if (isHinted) return hint!.failsAt > wanted;
    if (this.canDrive && time >= SLOW) return true;
    return isNear(end) && (time >= SLOW || (end.span ?? 0) >= WIDE_SPAN);
  }

  private async probe(probes: Probes, end: PageEnd | undefined): Promise<Measures | undefined> {
    const ofPage = isNear(end) ? await probes.ofPage(this.page!, end) : undefined;
    return ofPage ?? (this.canDrive ? probes.ofAssociations() : undefined);
  }

  private remember(found: Measures | undefined, time: number): void {
    const { hint, wanted } = this;
    // A late page that is out of reach says nothing against the first ones.
    if (!found && hint && hint.rows < wanted && hint.scanned < Infinity && isFresh(hint)) {
      hint.failsAt = wanted;
      return;
    }
    this.hints.set(this.key, {
      ...(found ?? { scanned: Infinity, size: 0, isLarger: true }),
      rows: wanted,
      usualTime: this.usualTime(time),
      probedAt: Date.now(),
      failsAt: Infinity,
      losses: 0,
    });
  }

  private usualTime(time: number): number {
    return this.choice.form === 'usual' ? time : this.hint!.usualTime;
  }
}

function isNear(end: PageEnd | undefined): end is PageEnd {
  return !!end && (end.span ?? 0) <= MAX_SCANNED;
}
