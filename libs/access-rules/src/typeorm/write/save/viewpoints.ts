import { groupBy } from '../../../util/lists.js';
import type { Protection } from '../../conditions/protection.js';
import type { Subject } from '../../internals/persistence.js';
import { loadedUnder } from '../../read/loaded-under.js';
import { WriteRules } from '../checks/write-rules.js';

/** What a save's objects can be taken to show of their rows. */
export class Viewpoints {
  /** The saving user and options, under `VIEW`. */
  readonly saver: WriteRules;
  /** For an object that tells nothing of where it came from. */
  private readonly plain: WriteRules;
  private readonly loaders: WriteRules[] = [];

  constructor(rules: WriteRules) {
    const { catalog, protections } = rules;
    this.saver = new WriteRules(
      catalog,
      protections.map((protection) => protection.under('VIEW')),
    );
    this.plain = protections.some(({ options }) => options) ? rules.plainView : this.saver;
  }

  /** The subjects by the rules that their objects were loaded under. */
  byLoader(subjects: readonly Subject[]): Map<WriteRules, Subject[]> {
    return groupBy(subjects, ({ entity }) => this.rulesOf(loadedUnder(entity!)));
  }

  /** Whether it is known that the objects were loaded under these rules. */
  isKnown(loader: WriteRules): boolean {
    return this.loaders.includes(loader);
  }

  private rulesOf(loaded: readonly Protection[] | undefined): WriteRules {
    if (!loaded) return this.plain;
    const isSame = ({ protections }: WriteRules): boolean =>
      protections.length === loaded.length &&
      protections.every((one, at) => one.isSameAs(loaded[at]!));
    let rules = this.loaders.find(isSame);
    if (!rules) {
      rules = new WriteRules(
        this.saver.catalog,
        loaded.map((protection) => protection.renewed()),
      );
      this.loaders.push(rules);
    }
    return rules;
  }
}
