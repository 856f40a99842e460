import { BACKSLASH, CR, DELETE, hexValue, LF, QUOTE, SEMICOLON, SPACE, TAB } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { overflow, tooLong } from '../../pipeline/codec-error.js';
import { count } from '../../support/escape.js';
import { skipBlanks, skipToken } from './grammar.js';
import { INCOMPLETE, isLineEnd, type PartialLine, unexpected } from './line-scanner.js';

const EQUALS = 0x3d;

function skipName(input: ByteBuffer, from: number, end: number): number {
  const at = skipToken(input.bytes, from, end);
  if (at > from || at === end) return at;
  throw unexpected(input, at, 'http.bad-chunk-extension', 'a name or value in a chunk extension');
}

// quoted-string = DQUOTE *( qdtext / quoted-pair ) DQUOTE (RFC 9110, 5.6.4)
function skipQuoted(input: ByteBuffer, from: number, end: number): number {
  const { bytes } = input;
  let isEscaped = false;
  for (let at = from + 1; at < end; at++) {
    const byte = bytes[at];
    if ((byte < SPACE && byte !== TAB) || byte === DELETE) {
      throw unexpected(input, at, 'http.bad-chunk-extension', 'a closing quote in a chunk extension');
    }
    if (byte === QUOTE && !isEscaped) return at + 1;
    isEscaped = byte === BACKSLASH && !isEscaped;
  }
  return end;
}

// chunk-ext = *( BWS ";" BWS chunk-ext-name [ BWS "=" BWS chunk-ext-val ] ) (RFC 9112, 7.1.1)
function skipExtensions(input: ByteBuffer, from: number, end: number): number {
  const { bytes } = input;
  for (let at = from; ; ) {
    const semicolon = skipBlanks(bytes, at, end);
    if (semicolon === end) return end;
    if (bytes[semicolon] !== SEMICOLON) return at;
    at = skipName(input, skipBlanks(bytes, semicolon + 1, end), end);
    const equals = skipBlanks(bytes, at, end);
    if (equals === end || bytes[equals] !== EQUALS) continue;
    const value = skipBlanks(bytes, equals + 1, end);
    at = value < end && bytes[value] === QUOTE ? skipQuoted(input, value, end) : skipName(input, value, end);
  }
}

/** The index after the CRLF at `at`. Chunks never take a bare LF: parsers that disagree on it allow smuggling. */
export function passChunkCrlf(input: ByteBuffer, at: number, code: string, after: string): number {
  const { bytes } = input;
  if (bytes[at] === CR && at + 1 === bytes.length) return INCOMPLETE;
  if (bytes[at] === CR && bytes[at + 1] === LF) return at + 2;
  throw unexpected(input, at, code, `CRLF after ${after}`);
}

// chunk-size [ chunk-ext ] CRLF (RFC 9112, 7.1). Consumes the line and returns the size, or INCOMPLETE.
export function readChunkSize(
  input: ByteBuffer,
  partial: PartialLine,
  limit: number,
  isRequest: boolean,
): number {
  const { bytes, readerIndex: start } = input;
  if (partial.isPending && !partial.isWorthTrying(bytes, start, start + limit)) return INCOMPLETE;
  const end = Math.min(bytes.length, start + limit + 1);
  let size = 0;
  let at = start;
  for (; at < end && hexValue(bytes[at]) >= 0; at++) size = size * 16 + hexValue(bytes[at]);
  if (at === start) throw unexpected(input, at, 'http.bad-chunk-size', 'a chunk size in hex digits');
  if (size > Number.MAX_SAFE_INTEGER) {
    throw overflow('http.chunk-size-overflow', 'A chunk size', { offset: input.origin + start, status: 413 });
  }
  if (at < end && !isLineEnd(bytes[at])) {
    at = skipExtensions(input, at, end);
    if (!isRequest) at = skipBlanks(bytes, at, end);
  }
  if (at > start + limit) {
    const details = { option: 'maxInitialLineLength', offset: input.origin + start + limit, status: 400 };
    throw tooLong('http.chunk-line-too-long', 'A chunk-size line is', count(limit, 'byte'), details);
  }
  const next = at === end ? INCOMPLETE : passChunkCrlf(input, at, 'http.bad-chunk-size', 'the chunk size');
  if (next === INCOMPLETE) {
    partial.stall(bytes, start);
    return INCOMPLETE;
  }
  partial.reset();
  input.moveTo(next);
  return size;
}
