import { readLatin1 } from '../../buffer/text.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';

// What comes in place of a text stream, and how to tell the user.

export const BOM_START = 0xef;
export const BOM_LENGTH = 3;

const SIGNS = {
  html: [/^\s*</, 'HTML, such as an error page'],
  http: [/^HTTP\/\d/, 'a whole HTTP response'],
  // biome-ignore lint/suspicious/noControlCharactersInRegex: the magic of RFC 1952
  gzip: [/^\x1f\x8b/, 'gzip'],
  contentLength: [/^content-length:/i, 'Content-Length framing, which ContentLengthFrameDecoder reads'],
  sse: [/^(?:data|event|id|retry):/, 'server-sent events, which SseDecoder reads'],
  json: [/^\s*(?:\{|\[\s*(?:[[{"]|$))/, 'bare JSON, such as JSON lines or an error reply'],
} as const;

const startOf = (bytes: Uint8Array, start: number, end: number): string =>
  readLatin1(bytes, start, Math.min(end, start + 16));

/** The end of an error's message that says what the bytes look like, or '' if that is nothing but `own`. */
export function foreignHint(bytes: Uint8Array, start: number, end: number, own: keyof typeof SIGNS): string {
  const text = startOf(bytes, start, end);
  const sign = Object.values(SIGNS).find((each) => each !== SIGNS[own] && each[0].test(text));
  return sign ? ` (it looks like ${sign[1]})` : '';
}

export const LOG_HINT = ' (a log line? A program must print those to stderr, not stdout)';

export function hasBomAt(bytes: Uint8Array, at: number): boolean {
  return bytes[at] === BOM_START && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf;
}

/** By its byte order mark, or by a NUL beside each character. */
export function isUtf16(bytes: Uint8Array, start: number, end: number): boolean {
  return /^(?:\xff\xfe|\xfe\xff|\0?(?:[^\0]\0){2,}[^\0]?$)/.test(startOf(bytes, start, end));
}

export function utf16Error(bytes: Uint8Array, start: number, end: number, offset?: number): CodecError {
  const message = `Expected UTF-8, found UTF-16, as PowerShell and some editors write it: ${quote(bytes, start, end)}`;
  return malformed('text.utf16', message, { offset });
}
