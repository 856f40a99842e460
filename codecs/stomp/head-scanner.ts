import { BACKSLASH, COLON, CR, firstMarked, LF, NUL } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { latin1WindowOf } from '../../buffer/latin1-window.js';
import { readStrictUtf8, readUtf8 } from '../../buffer/text.js';
import { wordsOf } from '../../buffer/words.js';
import { type CodecError, malformed, tooLong } from '../../pipeline/codec-error.js';
import { count, quote } from '../../support/escape.js';
import { tlsHint } from '../bad-input.js';
import type { HeaderPair } from '../header-list.js';
import { parseContentLength } from './fields.js';
import {
  COMMANDS,
  hasBody,
  type StompCommand,
  type StompSession,
  type StompVersion,
  unescapeHeader,
  usesEscapes,
} from './grammar.js';
import { StompHeaders, splitHeader } from './headers.js';
import type { StompHead } from './messages.js';

const CONTENT_LENGTH = 'content-length';
const LONGEST_COMMAND = 'UNSUBSCRIBE'.length;

/** How much of `text` the bytes at `start` match, up to `end`. */
function matchLength(bytes: Uint8Array, start: number, end: number, text: string): number {
  let length = 0;
  while (length < text.length && start + length < end && bytes[start + length] === text.charCodeAt(length))
    length++;
  return length;
}

/** The first index from `from` that holds a backslash, a byte up to CR or one over 0x7F, or `end`. */
function skipOrdinary(bytes: Uint8Array, words: DataView, from: number, end: number): number {
  let at = from;
  // Four bytes a step. Subtracting sets the top bit of a byte that was too small; a borrow can
  // mark only later bytes, so the lowest mark is exact.
  for (; at + 4 <= end; at += 4) {
    const word = words.getInt32(at, true);
    const marks = ((word - 0x0e0e0e0e) | ((word ^ 0x5c5c5c5c) - 0x01010101) | word) & 0x80808080;
    if (marks !== 0) return at + firstMarked(marks);
  }
  while (at < end && bytes[at] > CR && bytes[at] < 0x80 && bytes[at] !== BACKSLASH) at++;
  return at;
}

/** Validates a frame's command and headers in one pass, and resumes at the byte where it ran out of input. */
export class StompHeadScanner {
  readonly #maxSize: number;
  readonly #maxCount: number;
  #command: StompCommand | undefined;
  // Offsets from the reader index, where the head starts.
  #headersStart = 0;
  #lineStart = 0;
  #scanned = 0;
  #lengthLineStart = 0;
  #lengthLineEnd = 0;
  #count = 0;
  /** Whether the headers are ASCII with no backslash or CR, so that they can be looked up in place. */
  #isPlain = true;
  /** In 1.2, and in any frame whose command ends in CRLF, a CR before an LF is part of the line end. */
  #takesCrlf = false;
  /** A head that is whole, and waits for the byte after it. */
  #pending: { readonly head: StompHead; readonly length: number } | undefined;

  constructor(limits: { maxHeaderSize: number; maxHeaderCount: number }) {
    this.#maxSize = limits.maxHeaderSize;
    this.#maxCount = limits.maxHeaderCount;
  }

  /** Consumes and returns the head, once all of it is there. */
  scan(input: ByteBuffer, session: StompSession): StompHead | undefined {
    if (this.#pending) return this.#takeIfStale(input, this.#pending);
    const { version } = session;
    const { bytes, readerIndex: start } = input;
    const end = Math.min(bytes.length, start + this.#maxSize);
    if (this.#command !== undefined || this.#scanCommand(input, start, end, version)) {
      const headEnd = this.#scanHeaders(input, start, end);
      if (headEnd > 0) return this.#takeHead(input, headEnd, session);
    }
    if (bytes.length === end) return undefined;
    const details = { option: 'maxHeaderSize', offset: input.origin + end };
    throw tooLong('stomp.head-too-large', 'The head of a frame is', count(this.#maxSize, 'byte'), details);
  }

  #scanCommand(input: ByteBuffer, start: number, end: number, version: StompVersion): boolean {
    const { bytes } = input;
    let mayYetMatch = false;
    for (const command of COMMANDS) {
      let at = start + matchLength(bytes, start, end, command);
      const isAllThere = at === start + command.length;
      if (isAllThere && at < end && bytes[at] === CR) at++;
      if (at === end) mayYetMatch = true;
      else if (isAllThere && bytes[at] === LF) {
        this.#command = command;
        this.#takesCrlf = version === '1.2' || bytes[at - 1] === CR;
        this.#headersStart = this.#lineStart = this.#scanned = at + 1 - start;
        return true;
      }
    }
    if (mayYetMatch) return false;
    const found =
      quote(bytes, start, Math.min(bytes.length, start + LONGEST_COMMAND + 2)) + tlsHint(bytes, start);
    const message = `Expected a command and a line end of STOMP ${version}, found ${found}`;
    throw malformed('stomp.bad-command', message, { offset: input.origin + start });
  }

  /** The index after the empty line, or 0. */
  #scanHeaders(input: ByteBuffer, start: number, end: number): number {
    const { bytes } = input;
    const words = wordsOf(input);
    let lineStart = start + this.#lineStart;
    let at = start + this.#scanned;
    for (; at < end; at++) {
      if (
        at === lineStart &&
        this.#count === this.#maxCount &&
        bytes[at] !== LF &&
        !(bytes[at] === CR && this.#takesCrlf)
      ) {
        const details = { option: 'maxHeaderCount', offset: input.origin + at };
        throw tooLong(
          'stomp.too-many-headers',
          'The headers of a frame are',
          String(this.#maxCount),
          details,
        );
      }
      at = skipOrdinary(bytes, words, at, end);
      if (at === end) break;
      const lineEnd = at;
      if (bytes[at] !== LF) {
        // A broker passes on whatever a publisher of another protocol put in a header.
        if (bytes[at] === NUL && (this.#command !== 'MESSAGE' || at === lineStart))
          throw badHeader(input, lineStart, at + 1, 'an empty line before the NUL');
        this.#isPlain = false;
        if (bytes[at] !== CR || !this.#takesCrlf) continue;
        if (at + 1 === end) break;
        if (bytes[++at] !== LF) throw badHeader(input, lineStart, at + 1, 'LF after CR');
      }
      if (lineEnd === lineStart) {
        this.#lineStart = lineStart - start;
        return at + 1;
      }
      this.#checkLine(input, start, lineStart, lineEnd);
      lineStart = at + 1;
    }
    this.#lineStart = lineStart - start;
    this.#scanned = at - start;
    return 0;
  }

  #checkLine(input: ByteBuffer, start: number, lineStart: number, lineEnd: number): void {
    const { bytes } = input;
    let colon = lineStart;
    while (colon < lineEnd && bytes[colon] !== COLON) colon++;
    if (colon === lineStart || colon === lineEnd)
      throw badHeader(input, lineStart, lineEnd, 'a name, a colon and a value');
    this.#count++;
    const mayBeLength = colon - lineStart === CONTENT_LENGTH.length && this.#lengthLineStart === 0;
    if (mayBeLength && matchLength(bytes, lineStart, colon, CONTENT_LENGTH) === CONTENT_LENGTH.length) {
      this.#lengthLineStart = lineStart - start;
      this.#lengthLineEnd = lineEnd - start;
    }
  }

  #takeHead(input: ByteBuffer, headEnd: number, session: StompSession): StompHead | undefined {
    const start = input.readerIndex;
    const window = latin1WindowOf(input);
    const command = this.#command as StompCommand;
    const from = start + this.#headersStart;
    const to = start + this.#lineStart;
    window.cover(from, to);
    const headers = this.#isPlain
      ? new StompHeaders(undefined, window.text, from - window.start, to - window.start)
      : new StompHeaders(decodeHeaders(input, from, to, session, command, this.#takesCrlf));
    let bodyLength: number | undefined;
    if (this.#lengthLineStart > 0) {
      const shift = start - window.start;
      const digits = window.text.substring(
        shift + this.#lengthLineStart + CONTENT_LENGTH.length + 1,
        shift + this.#lengthLineEnd,
      );
      bodyLength = parseContentLength(digits, session.version, input.origin + start + this.#lengthLineStart);
    }
    this.#command = undefined;
    this.#count = this.#lengthLineStart = 0;
    this.#isPlain = true;
    const head: StompHead = { kind: 'stomp.head', command, headers, bodyLength };
    if (bodyLength && !hasBody(command)) return this.#takeIfStale(input, { head, length: headEnd - start });
    input.moveTo(headEnd);
    return head;
  }

  /** Clients copy a message's headers into their ACK, content-length and all. Then the NUL comes at once. */
  #takeIfStale(input: ByteBuffer, pending: { head: StompHead; length: number }): StompHead | undefined {
    const headEnd = input.readerIndex + pending.length;
    this.#pending = headEnd === input.writerIndex ? pending : undefined;
    if (this.#pending) return undefined;
    input.moveTo(headEnd);
    const { head } = pending;
    if (input.bytes[headEnd] !== NUL) return head;
    return { ...head, headers: head.headers.without(CONTENT_LENGTH), bodyLength: undefined };
  }
}

function badHeader(
  input: ByteBuffer,
  start: number,
  end: number,
  expected: string,
  code = 'stomp.bad-header',
): CodecError {
  return malformed(code, `Expected ${expected}, found ${quote(input.bytes, start, end)}`, {
    offset: input.origin + start,
  });
}

function decodeHeaders(
  input: ByteBuffer,
  from: number,
  to: number,
  { version, isUndecided }: StompSession,
  command: StompCommand,
  takesCrlf: boolean,
): HeaderPair[] {
  // A broker that refuses a login has agreed on no version, and may not escape what it says.
  const keepsUnknown = command === 'ERROR' && isUndecided === true;
  const { bytes } = input;
  const pairs: HeaderPair[] = [];
  for (let start = from; start < to; ) {
    const lineFeed = bytes.indexOf(LF, start);
    const end = takesCrlf && bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed;
    const line = (command === 'MESSAGE' ? readUtf8 : readStrictUtf8)(input.range(start, end));
    if (line === undefined) throw badHeader(input, start, end, 'UTF-8 in a header', 'stomp.bad-utf8');
    const pair = splitHeader(line);
    const [name, value] =
      usesEscapes(version, command) && line.includes('\\')
        ? pair.map((text) => unescapeHeader(text, keepsUnknown))
        : pair;
    if (name === undefined || value === undefined) {
      throw badHeader(input, start, end, 'n, r, c or a backslash after each backslash', 'stomp.bad-escape');
    }
    pairs.push([name, value]);
    start = lineFeed + 1;
  }
  return pairs;
}
