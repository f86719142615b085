/**
 * What was worked out from a text. It starts afresh when its texts reach a total length. Of the
 * very long ones, such as a bulk insert's, it keeps the last alone.
 */
export class TextCache<T> {
  private readonly values = new Map<string, T>();
  private length = 0;
  private long?: { readonly text: string; readonly value: T };

  constructor(private readonly maxLength: number) {}

  get(text: string): T | undefined {
    if (!this.isLong(text)) return this.values.get(text);
    return this.long?.text === text ? this.long.value : undefined;
  }

  set(text: string, value: T): T {
    if (this.isLong(text)) return (this.long = { text, value }).value;
    if (!this.values.has(text) && (this.length += text.length) > this.maxLength) {
      this.values.clear();
      this.length = text.length;
    }
    this.values.set(text, value);
    return value;
  }

  private isLong(text: string): boolean {
    return text.length > this.maxLength / 50;
  }
}
