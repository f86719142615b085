/** Whose rules of quoting, comments and name resolution a statement follows. */
export type Syntax = 'postgres' | 'mysql' | 'sqlite';

/** Levels of parentheses in one statement. */
export const MAX_SQL_NESTING = 256;

/** Databases fold the case of ASCII letters only. */
export function foldCase(name: string): string {
  // eslint-disable-next-line no-control-regex
  if (/^[\x00-\x7f]*$/.test(name)) return name.toLowerCase();
  return name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** PostgreSQL reads no more of a name than its first 63 bytes. */
export function truncateName(name: string): string {
  if (name.length < 16 || Buffer.byteLength(name) <= 63) return name;
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(63));
  return name.slice(0, read);
}

/** The text around a position, for an error message. */
export function fragmentAt(sql: string, position: number): string {
  const start = Math.max(0, position - 40);
  const end = position + 60;
  return `${start > 0 ? '…' : ''}${sql.slice(start, end)}${end < sql.length ? '…' : ''}`;
}

/** The same for any two names that some database may take for one. */
export function looseName(name: string): string {
  // eslint-disable-next-line no-control-regex
  if (/^[\x00-\x7f]*$/.test(name)) return name.slice(0, 63).toUpperCase();
  return truncateName(name)
    .normalize('NFD')
    .replace(/\p{M}/gu, '')
    .replaceAll('ß', 's')
    .toUpperCase();
}
