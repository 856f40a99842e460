import { isDigit, SPACE, TAB, ZERO } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { readLatin1 } from '../../buffer/text.js';
import { wordsOf } from '../../buffer/words.js';
import { malformed } from '../../pipeline/codec-error.js';
import { tlsHint } from '../bad-input.js';
import { skipPrintable, skipText, skipToken } from './grammar.js';
import { INCOMPLETE, isLineEnd, unexpected, unlessLenient } from './line-scanner.js';

const VERSION_SHAPE = 'HTTP/1.1';
const GET_SPACE_AS_WORD = 0x47455420;
const POST_AS_WORD = 0x504f5354;
const HTTP_AS_WORD = 0x48545450;
const SLASH_ONE_DOT_ONE_AS_WORD = 0x2f312e31;
const MAJOR_AT = 5;
const MINOR_AT = 7;
const LETTER_H = 0x48;
/** With the space before it. */
const STATUS_LENGTH = 4;
/** Internet radio and cameras answer in these, which read as HTTP/1.0. */
const RELATIVES = ['ICY', 'RTSP/1.0'];

/** Scans the first line of a head, and keeps what it found as offsets from the line's start. */
export class StartLine {
  version = '1.1';
  /** For the commonest methods no new string is made, and comparing them later is cheap. */
  commonMethod: 'GET' | 'POST' | undefined;
  methodEnd = 0;
  targetEnd = 0;
  status = 0;
  reasonStart = 0;
  reasonEnd = 0;

  // request-line = method SP request-target SP HTTP-version (RFC 9112, 3). Returns the index of its line end.
  scanRequest(input: ByteBuffer, start: number, end: number): number {
    const { bytes } = input;
    const first = start + 4 <= end ? wordsOf(input).getInt32(start) : 0;
    const methodEnd = first === GET_SPACE_AS_WORD ? start + 3 : skipToken(bytes, start, end);
    if (methodEnd === end) return INCOMPLETE;
    if (methodEnd === start || bytes[methodEnd] !== SPACE) {
      const expected = 'a request line that starts with a method and a space';
      throw unexpected(input, start, 'http.bad-request-line', expected, tlsHint(bytes, start));
    }
    const targetEnd = skipPrintable(bytes, wordsOf(input), methodEnd + 1, end, SPACE + 1);
    if (targetEnd === end) return INCOMPLETE;
    if (targetEnd === methodEnd + 1 || bytes[targetEnd] !== SPACE) {
      throw unexpected(input, targetEnd, 'http.bad-request-line', 'a target, one space and the HTTP version');
    }
    const lineEnd = this.#scanVersion(input, targetEnd + 1, end, 'http.bad-request-line');
    if (lineEnd === INCOMPLETE || lineEnd === end) return INCOMPLETE;
    if (!isLineEnd(bytes[lineEnd])) {
      throw unexpected(input, lineEnd, 'http.bad-request-line', 'the end of the line after the HTTP version');
    }
    this.commonMethod =
      first === GET_SPACE_AS_WORD
        ? 'GET'
        : first === POST_AS_WORD && methodEnd === start + 4
          ? 'POST'
          : undefined;
    this.methodEnd = methodEnd - start;
    this.targetEnd = targetEnd - start;
    return lineEnd;
  }

  // status-line = HTTP-version SP status-code SP [ reason-phrase ] (RFC 9112, 4); the second SP may be missing.
  scanResponse(input: ByteBuffer, start: number, end: number, isLenient: boolean): number {
    const { bytes } = input;
    const space =
      bytes[start] === LETTER_H
        ? this.#scanVersion(input, start, end, 'http.bad-status-line')
        : this.#scanRelative(input, start, end, isLenient);
    if (space === INCOMPLETE || !this.#scanStatus(input, space, end)) return INCOMPLETE;
    const reasonStart = space + STATUS_LENGTH + (bytes[space + STATUS_LENGTH] === SPACE ? 1 : 0);
    let lineEnd = skipText(bytes, wordsOf(input), reasonStart, end);
    while (lineEnd < end && bytes[lineEnd] === TAB)
      lineEnd = skipText(bytes, wordsOf(input), lineEnd + 1, end);
    if (lineEnd === end) return INCOMPLETE;
    if (!isLineEnd(bytes[lineEnd])) {
      throw unexpected(input, lineEnd, 'http.bad-status-line', 'no control bytes in the reason phrase');
    }
    this.reasonStart = reasonStart - start;
    this.reasonEnd = lineEnd - start;
    return lineEnd;
  }

  #scanRelative(input: ByteBuffer, start: number, end: number, isLenient: boolean): number {
    const text = readLatin1(input.bytes, start, Math.min(end, start + VERSION_SHAPE.length));
    const name = RELATIVES.find((each) => text.startsWith(each) || each.startsWith(text));
    if (name === undefined) return this.#scanVersion(input, start, end, 'http.bad-status-line');
    if (text.length < name.length) return INCOMPLETE;
    if (!isLenient)
      throw unlessLenient(
        unexpected(input, start, 'http.bad-status-line', 'an HTTP version such as "HTTP/1.1"'),
      );
    this.version = '1.0';
    return start + name.length;
  }

  /** Scans a space, the status and the byte after it, and returns whether they were all there. */
  #scanStatus(input: ByteBuffer, space: number, end: number): boolean {
    const { bytes } = input;
    let status = 0;
    let at = space;
    if (at < end && bytes[at] === SPACE) {
      for (at++; at < end && at <= space + 3 && isDigit(bytes[at]); at++)
        status = status * 10 + bytes[at] - ZERO;
    }
    if (at === end) return false;
    if (status < 100 || (bytes[at] !== SPACE && !isLineEnd(bytes[at]))) {
      throw unexpected(input, space, 'http.bad-status-line', 'a space and a status from 100 to 999');
    }
    this.status = status;
    return true;
  }

  // HTTP-version = "HTTP/" DIGIT "." DIGIT (RFC 9112, 2.3)
  #scanVersion(input: ByteBuffer, start: number, end: number, code: string): number {
    const words = wordsOf(input);
    const versionEnd = start + VERSION_SHAPE.length;
    const isUsual =
      versionEnd <= end &&
      words.getInt32(start) === HTTP_AS_WORD &&
      words.getInt32(start + 4) === SLASH_ONE_DOT_ONE_AS_WORD;
    if (!isUsual) return this.#scanUnusualVersion(input, start, end, code);
    this.version = '1.1';
    return versionEnd;
  }

  #scanUnusualVersion(input: ByteBuffer, start: number, end: number, code: string): number {
    const { bytes } = input;
    for (let offset = 0; offset < VERSION_SHAPE.length; offset++) {
      if (start + offset === end) return INCOMPLETE;
      const byte = bytes[start + offset];
      if (
        offset === MAJOR_AT || offset === MINOR_AT ? isDigit(byte) : byte === VERSION_SHAPE.charCodeAt(offset)
      )
        continue;
      throw unexpected(input, start, code, 'an HTTP version such as "HTTP/1.1"', tlsHint(bytes, start));
    }
    this.version = `${bytes[start + MAJOR_AT] - ZERO}.${bytes[start + MINOR_AT] - ZERO}`;
    if (this.version.startsWith('1.')) return start + VERSION_SHAPE.length;
    const message = `Expected HTTP/1.x, found HTTP/${this.version}`;
    throw malformed('http.unsupported-version', message, { offset: input.origin + start, status: 505 });
  }
}
