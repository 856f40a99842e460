import { COLON, CR, isBlank, LF, NUL, TAB } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { wordsOf } from '../../buffer/words.js';
import { type CodecError, tooLong } from '../../pipeline/codec-error.js';
import { count } from '../../support/escape.js';
import { LOWER_TOKEN, skipBlanks, skipName, skipText, skipUsualHost } from './grammar.js';
import { HttpHeaders, headersOf, NO_HEADERS, nameBit, splitFields } from './headers.js';
import {
  INCOMPLETE,
  isLineEnd,
  isOverLimit,
  PartialLine,
  passLineEnd,
  unexpected,
  unlessLenient,
} from './line-scanner.js';
import type { HttpLimits } from './options.js';
import { StartLine } from './start-line.js';

export type ScannerSettings = Required<HttpLimits> & { readonly lenient?: boolean };

const HOST_AS_WORD = 0x686f7374;

/** A line that is not `name:`, with the lines that are folded under it. */
const BAD_LINES =
  /(?:^(?![\w!#$%&'*+.^`|~-]+[ \t]*:)|(?<=\n)(?![ \t]|[\w!#$%&'*+.^`|~-]+[ \t]*:))[^\n]*\n(?:[ \t][^\n]*\n)*/g;

/** An empty array would have to grow for its first item, which costs more than a short head's fields do. */
function newOffsets(): number[] {
  return new Array(8);
}

/**
 * Validates a head or trailers in one pass, without consuming them, and resumes at the line where it
 * ran out of input. Requests are strict; responses may have what real servers send.
 */
export class HeadScanner {
  readonly startLine = new StartLine();
  readonly partialLine = new PartialLine();
  /** Whether the last head had one Host, of a form that needs no further check. */
  hasUsualHost = false;
  /** Whether a line of the last head was skipped that another reader might take to be about its framing. */
  hasDoubtfulLine = false;
  readonly #limits: ScannerSettings;
  readonly #isRequest: boolean;
  readonly #allowBareLf: boolean;
  // Offsets from the reader index, where the head starts.
  #lineStart = 0;
  /** Where each field starts. */
  #fieldStarts = newOffsets();
  #fieldCount = 0;
  #names = 0;
  #repeatedNames = 0;
  /** Whether every line is `name:value` and CRLF, so that fields can be looked up in place. */
  #isRegular = true;
  #host: 'none' | 'usual' | 'other' = 'none';

  constructor(limits: ScannerSettings, isRequest: boolean, allowBareLf: boolean) {
    this.#limits = limits;
    this.#isRequest = isRequest;
    this.#allowBareLf = allowBareLf;
  }

  /** The index after the empty line, or INCOMPLETE. */
  scan(input: ByteBuffer, hasStartLine: boolean): number {
    const { bytes, readerIndex: start } = input;
    const limitIndex = start + this.#limits.maxHeaderSize;
    const end = Math.min(bytes.length, limitIndex);
    const isAtStartLine = hasStartLine && this.#lineStart === 0;
    if (this.partialLine.isPending) {
      const nearestLimit = isAtStartLine
        ? Math.min(limitIndex, start + this.#limits.maxInitialLineLength)
        : limitIndex;
      if (!this.partialLine.isWorthTrying(bytes, start + this.#lineStart, nearestLimit)) return INCOMPLETE;
      this.partialLine.reset();
    }
    if (!isAtStartLine || this.#scanStartLine(input, start, end)) {
      const headEnd = this.#scanFields(input, start, end);
      if (headEnd !== INCOMPLETE) return headEnd;
    }
    if (bytes.length > limitIndex) {
      const what = hasStartLine ? 'The head is' : 'The trailers are';
      const details = { option: 'maxHeaderSize', offset: input.origin + limitIndex, status: 431 };
      throw tooLong('http.head-too-large', what, count(this.#limits.maxHeaderSize, 'byte'), details);
    }
    this.partialLine.stall(bytes, start + this.#lineStart);
    return INCOMPLETE;
  }

  /** The fields of the head just scanned, which is in `text` from `start`. Readies the scanner for the next. */
  takeFields(text: string, start: number): HttpHeaders {
    const lines = this.#fieldStarts;
    let fields = NO_HEADERS;
    this.hasDoubtfulLine = false;
    if (this.#fieldCount > 0) {
      lines[this.#fieldCount] = this.#lineStart;
      fields = this.#isRegular
        ? new HttpHeaders(undefined, text, start, lines, this.#fieldCount, this.#names, this.#repeatedNames)
        : headersOf(
            splitFields(this.#withoutBadLines(text.substring(start + lines[0], start + this.#lineStart))),
          );
    }
    this.hasUsualHost = this.#host === 'usual';
    this.#host = 'none';
    this.#fieldStarts = newOffsets();
    this.#fieldCount = this.#lineStart = this.#names = this.#repeatedNames = 0;
    this.#isRegular = true;
    return fields;
  }

  #withoutBadLines(block: string): string {
    if (!this.#limits.lenient) return block;
    return block.replace(BAD_LINES, (lines) => {
      this.hasDoubtfulLine ||= /content-length|transfer-encoding/i.test(lines);
      return '';
    });
  }

  #scanStartLine(input: ByteBuffer, start: number, end: number): boolean {
    const limit = this.#limits.maxInitialLineLength;
    const textEnd = Math.min(end, start + limit + 1);
    const lineEnd = this.#isRequest
      ? this.startLine.scanRequest(input, start, textEnd)
      : this.startLine.scanResponse(input, start, textEnd, this.#limits.lenient === true);
    if (lineEnd === INCOMPLETE) {
      if (end <= start + limit || !isOverLimit(input.bytes, start, limit)) return false;
      const what = `The ${this.#isRequest ? 'request' : 'status'} line is`;
      const details = { option: 'maxInitialLineLength', offset: input.origin + start + limit, status: 414 };
      throw tooLong('http.line-too-long', what, count(limit, 'byte'), details);
    }
    const next = passLineEnd(input, lineEnd, end, this.#allowBareLf);
    if (next === INCOMPLETE) return false;
    this.#lineStart = next - start;
    return true;
  }

  // field-line = field-name ":" OWS field-value OWS (RFC 9112, 5)
  #scanFields(input: ByteBuffer, start: number, end: number): number {
    const { bytes } = input;
    const words = wordsOf(input);
    for (let at = start + this.#lineStart; at < end; this.#lineStart = at - start) {
      const first = bytes[at];
      if (LOWER_TOKEN[first] === 0) {
        if (isLineEnd(first)) return passLineEnd(input, at, end, this.#allowBareLf);
        const isFold = isBlank(first) && !this.#isRequest && this.#fieldCount > 0;
        if (!isFold) this.#admitBadLine(input, at);
        this.#isRegular = false;
        at = this.#finishValue(input, at, end);
        if (at === INCOMPLETE) break;
        // A line that is skipped counts toward the limit too.
        if (!isFold) this.#fieldStarts[this.#fieldCount++] = this.#lineStart;
        continue;
      }
      if (this.#fieldCount === this.#limits.maxHeaderCount) this.#refuseField(input, at);
      const nameEnd = skipName(bytes, words, at + 1, end);
      const colon =
        nameEnd < end && bytes[nameEnd] === COLON ? nameEnd : this.#findColon(input, nameEnd, end);
      if (colon === INCOMPLETE) break;
      const bit = nameBit(nameEnd - at, first);
      const isHost = nameEnd === at + 4 && (words.getInt32(at) | 0x20202020) === HOST_AS_WORD;
      const stop = isHost ? skipUsualHost(bytes, colon + 1, end) : skipText(bytes, words, colon + 1, end);
      const isCrlf = stop + 1 < end && bytes[stop] === CR && bytes[stop + 1] === LF;
      at = isCrlf ? stop + 2 : this.#finishValue(input, stop, end);
      if (at === INCOMPLETE) break;
      if (isHost) this.#host = isCrlf && this.#host === 'none' ? 'usual' : 'other';
      this.#fieldStarts[this.#fieldCount++] = this.#lineStart;
      this.#repeatedNames |= this.#names & bit;
      this.#names |= bit;
    }
    return INCOMPLETE;
  }

  #findColon(input: ByteBuffer, nameEnd: number, end: number): number {
    const { bytes } = input;
    const colon = this.#isRequest ? nameEnd : skipBlanks(bytes, nameEnd, end);
    if (colon === end) return INCOMPLETE;
    if (bytes[colon] !== COLON && !this.#limits.lenient) {
      throw this.#badLine(
        unexpected(input, nameEnd, 'http.bad-header-name', "a colon straight after the header's name"),
      );
    }
    this.#isRegular = false;
    // The rest of a bad line is scanned like a value.
    return bytes[colon] === COLON ? colon : colon - 1;
  }

  /** Goes on through a value, and returns the index after its line. */
  #finishValue(input: ByteBuffer, from: number, end: number): number {
    const { bytes } = input;
    const words = wordsOf(input);
    for (let at = skipText(bytes, words, from, end); at < end; at = skipText(bytes, words, at + 1, end)) {
      const byte = bytes[at];
      if (isLineEnd(byte)) {
        if (byte === LF) this.#isRegular = false;
        return passLineEnd(input, at, end, this.#allowBareLf);
      }
      if (byte !== TAB && (this.#isRequest || byte === NUL)) {
        throw unexpected(input, at, 'http.bad-header-value', "no control bytes in a header's value");
      }
    }
    return INCOMPLETE;
  }

  // A line that does not start with a name, and is no obs-fold = OWS CRLF RWS (RFC 9112, 5.2).
  #admitBadLine(input: ByteBuffer, at: number): void {
    if (this.#limits.lenient) {
      if (this.#fieldCount === this.#limits.maxHeaderCount) this.#refuseField(input, at);
    } else if (isBlank(input.bytes[at])) {
      throw this.#badLine(
        unexpected(input, at, 'http.folded-header', "a header's name, not an indented line"),
      );
    } else throw this.#badLine(unexpected(input, at, 'http.bad-header-name', "a header's name"));
  }

  #badLine(error: CodecError): CodecError {
    return this.#isRequest ? error : unlessLenient(error);
  }

  #refuseField(input: ByteBuffer, at: number): never {
    const details = { option: 'maxHeaderCount', offset: input.origin + at, status: 431 };
    throw tooLong(
      'http.too-many-headers',
      'The headers are',
      count(this.#limits.maxHeaderCount, 'field'),
      details,
    );
  }
}
