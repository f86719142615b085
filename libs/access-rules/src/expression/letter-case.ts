/**
 * The spellings of a character that differ only in case, its own first. Only true pairs count: the
 * Kelvin sign turns into "k" in lower case, but is no spelling of it.
 */
export function casesOf(character: string): string[] {
  const [lower, upper] = [character.toLowerCase(), character.toUpperCase()];
  const other = character === lower ? upper : lower;
  const back = character === lower ? other.toLowerCase() : other.toUpperCase();
  const isPair = other !== character && back === character && [...other].length === 1;
  return isPair ? [character, other] : [character];
}

export function equalsIgnoringCase(a: string, b: string): boolean {
  const [left, right] = [[...a], [...b]];
  return left.length === right.length && left.every((one, at) => casesOf(one).includes(right[at]!));
}
