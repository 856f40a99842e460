import { CR, LF } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { indexOfByte } from '../../buffer/bytes.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { unexpected as unexpectedBytes } from '../bad-input.js';

/** Returned in place of an index when the input, or what a limit lets a scan see of it, ends too soon. */
export const INCOMPLETE = -1;

/** An error that quotes the input from `at` to the end of its line. */
export function unexpected(
  input: ByteBuffer,
  at: number,
  code: string,
  expected: string,
  hint = '',
): CodecError {
  return Object.assign(unexpectedBytes(input, at, code, expected, hint), { status: 400 });
}

/** Adds the remedy to an error about something that odd servers send. */
export function unlessLenient(error: CodecError): CodecError {
  return Object.assign(error, {
    option: 'lenient',
    message: `${error.message}; set lenient: true to accept it`,
  });
}

/** The index after the line end at `at`, which holds a CR or an LF. */
export function passLineEnd(input: ByteBuffer, at: number, end: number, allowBareLf: boolean): number {
  const { bytes } = input;
  if (bytes[at] === CR) {
    if (at + 1 >= end) return INCOMPLETE;
    if (bytes[at + 1] === LF) return at + 2;
    throw unexpected(input, at, 'http.bare-cr', 'LF after CR');
  }
  if (allowBareLf) return at + 1;
  const message = 'Expected CRLF at the end of a line, found a bare LF; set allowBareLf: true to accept it';
  throw malformed('http.bare-lf', message, { offset: input.origin + at, status: 400, option: 'allowBareLf' });
}

export function isLineEnd(byte: number): boolean {
  return byte === CR || byte === LF;
}

/** Whether a line that starts at `start` and has no end yet is known to be over `limit` bytes. */
export function isOverLimit(bytes: Uint8Array, start: number, limit: number): boolean {
  return bytes.length > start + limit && !isLineEnd(bytes[start + limit]);
}

/**
 * Lines are parsed in one pass, as if they were whole. When one turns out not to be, this decides
 * when another try is worth it: once an LF has come, a limit is near, or the line has doubled. So a
 * line that trickles in costs linear time, and its errors are the same as if it had come at once.
 */
export class PartialLine {
  #tried = 0;
  #searched = 0;

  get isPending(): boolean {
    return this.#tried > 0;
  }

  /** A try on the line at `start` ran out of input. */
  stall(bytes: Uint8Array, start: number): void {
    this.#tried = this.#searched = bytes.length - start;
  }

  reset(): void {
    this.#tried = 0;
  }

  isWorthTrying(bytes: Uint8Array, start: number, limitIndex: number): boolean {
    const length = bytes.length - start;
    if (length >= 2 * this.#tried || bytes.length > limitIndex) return true;
    if (indexOfByte(bytes, LF, start + this.#searched) >= 0) return true;
    this.#searched = length;
    return false;
  }
}
