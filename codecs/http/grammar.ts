import { COLON, DELETE, firstMarked, isBlank, isDigit, SPACE } from '../../buffer/ascii.js';

// token = 1*tchar (RFC 9110, 5.6.2)
export const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;

/** For each byte: its lower case if it may stand in a token, and otherwise 0. */
export const LOWER_TOKEN: Uint8Array = Uint8Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  return TOKEN.test(character) ? character.toLowerCase().charCodeAt(0) : 0;
});

/** The first index from `from` whose byte may not stand in a token, or `end`. */
export function skipToken(bytes: Uint8Array, from: number, end: number): number {
  const lower = LOWER_TOKEN;
  let at = from;
  while (at < end && lower[bytes[at]] !== 0) at++;
  return at;
}

/** Like `skipToken`, but four bytes a step over letters and hyphens, of which nearly all names are made. */
export function skipName(bytes: Uint8Array, words: DataView, from: number, end: number): number {
  let at = from;
  for (; at + 4 <= end; at += 4) {
    const word = words.getInt32(at, true);
    // Adding sets the top bit of a byte that is at least some value. A carry can spoil only later bytes.
    const lower = word | 0x20202020;
    const letters = (lower + 0x1f1f1f1f) & ~(lower + 0x05050505);
    const hyphens = ~((word ^ 0x2d2d2d2d) + 0x7f7f7f7f);
    const marks = (~(letters | hyphens) | word) & 0x80808080;
    if (marks === 0) continue;
    at += firstMarked(marks);
    if (bytes[at] === COLON) return at;
    break;
  }
  return skipToken(bytes, at, end);
}

export function skipBlanks(bytes: Uint8Array, from: number, end: number): number {
  let at = from;
  while (at < end && isBlank(bytes[at])) at++;
  return at;
}

/** The first index from `from` whose byte is DEL or below `least`, or `end`. */
export function skipPrintable(
  bytes: Uint8Array,
  words: DataView,
  from: number,
  end: number,
  least: number,
): number {
  const leastInEachByte = Math.imul(least, 0x01010101);
  let at = from;
  // Four bytes a step. Subtracting sets the top bit of a byte that was too small; a borrow can
  // mark only later bytes, so the lowest mark is exact.
  for (; at + 4 <= end; at += 4) {
    const word = words.getInt32(at, true);
    const marks = ((word - leastInEachByte) | ((word ^ 0x7f7f7f7f) - 0x01010101)) & ~word & 0x80808080;
    if (marks !== 0) return at + firstMarked(marks);
  }
  while (at < end && bytes[at] >= least && bytes[at] !== DELETE) at++;
  return at;
}

const IN_HOST_NAME: Uint8Array = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(/[\w.-]/.test(String.fromCharCode(byte))),
);

/** Passes over a space, a name or IPv4 address, and a port: the usual value of Host. */
export function skipUsualHost(bytes: Uint8Array, from: number, end: number): number {
  const inName = IN_HOST_NAME;
  let at = from < end && bytes[from] === SPACE ? from + 1 : from;
  while (at < end && inName[bytes[at]] === 1) at++;
  if (at < end && bytes[at] === COLON) for (at++; at < end && isDigit(bytes[at]); ) at++;
  return at;
}

/** The first index from `from` that holds a control byte, a tab included, or `end`. */
export function skipText(bytes: Uint8Array, words: DataView, from: number, end: number): number {
  return skipPrintable(bytes, words, from, end, SPACE);
}

/** Unlike `String#trim`, this leaves 0xA0 and control bytes alone (RFC 9110, 5.6.3). */
export function trimBlanks(text: string, from = 0, to: number = text.length): string {
  let start = from;
  let end = to;
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.substring(start, end);
}

/** The members of a comma-separated field, in lower case and without empty ones (RFC 9110, 5.6.1). */
export function listMembers(values: readonly string[]): string[] {
  const members: string[] = [];
  for (const value of values) {
    for (const member of value.includes(',') ? value.split(',') : [value]) {
      const trimmed = trimBlanks(member);
      if (trimmed !== '') members.push(trimmed.toLowerCase());
    }
  }
  return members;
}

// request-target = origin-form / absolute-form / authority-form / asterisk-form (RFC 9112, 3.2).
// Only its shape is checked: browsers send characters that the URI grammar does not have.
export function isTargetForm(method: string, target: string): boolean {
  if (method === 'CONNECT') return /^[^/?#@]+:\d{1,5}$/.test(target);
  return target.charCodeAt(0) === 0x2f || target === '*' || /^[A-Za-z][A-Za-z0-9+.-]*:/.test(target);
}
