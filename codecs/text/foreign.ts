import { readLatin1 } from '../../buffer/text.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';

// What comes in place of a text stream, and how to tell the user.

export const BOM_START = 0xef;
export const BOM_LENGTH = 3;

type Sign = readonly [start: RegExp, name: string];

const NO_STREAM: readonly Sign[] = [
  [/^\s*</, 'HTML, such as an error page'],
  [/^HTTP\/\d/, 'an HTTP response'],
  // biome-ignore lint/suspicious/noControlCharactersInRegex: the magic of RFC 1952
  [/^\x1f\x8b/, 'gzip'],
];
const CONTENT_LENGTH: Sign = [/^content-length:/i, 'input for ContentLengthFrameDecoder'];
const SSE: Sign = [/^(?:data|event|id|retry):/, 'input for SseDecoder'];
const JSON_TEXT: Sign = [/^\s*(?:\{|\[\s*(?:[[{"]|$))/, 'JSON lines, or an error reply in JSON'];

/** By its byte order mark, or by a NUL beside each character. */
const UTF_16: Sign = [/^(?:\xff\xfe|\xfe\xff|\0?(?:[^\0]\0){2,}[^\0]?$)/, 'UTF-16'];

export const NOT_SSE: readonly Sign[] = [UTF_16, ...NO_STREAM, CONTENT_LENGTH, JSON_TEXT];
export const NOT_JSON: readonly Sign[] = [...NO_STREAM, CONTENT_LENGTH, SSE];
export const NOT_CONTENT_LENGTH: readonly Sign[] = [...NO_STREAM, SSE, JSON_TEXT];

const startOf = (bytes: Uint8Array, start: number, end: number): string =>
  readLatin1(bytes, start, Math.min(end, start + 16));

/** The end of an error's message that says what the bytes look like, or '' if it is none of these. */
export function foreignHint(bytes: Uint8Array, start: number, end: number, signs: readonly Sign[]): string {
  const text = startOf(bytes, start, end);
  const sign = signs.find((each) => each[0].test(text));
  return sign ? ` (it looks like ${sign[1]})` : '';
}

export const LOG_HINT = " (if that is a program's log, it belongs on stderr, not stdout)";

export function hasBomAt(bytes: Uint8Array, at: number): boolean {
  return bytes[at] === BOM_START && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf;
}

export function isUtf16(bytes: Uint8Array, start: number, end: number): boolean {
  return UTF_16[0].test(startOf(bytes, start, end));
}

export function utf16Error(bytes: Uint8Array, start: number, end: number, offset?: number): CodecError {
  const message = `Expected UTF-8, found UTF-16, as PowerShell and some editors write it: ${quote(bytes, start, end)}`;
  return malformed('text.utf16', message, { offset });
}
