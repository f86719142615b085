/** What was worked out from a text. It starts afresh when its texts reach a total length. */
export class TextCache<T> {
  private readonly values = new Map<string, T>();
  private length = 0;

  constructor(private readonly maxLength: number) {}

  get(text: string): T | undefined {
    return this.values.get(text);
  }

  set(text: string, value: T): T {
    if (text.length > this.maxLength / 50) return value;
    if (!this.values.has(text) && (this.length += text.length) > this.maxLength) {
      this.values.clear();
      this.length = text.length;
    }
    this.values.set(text, value);
    return value;
  }
}
