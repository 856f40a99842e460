import { LF } from '../buffer/ascii.js';
import type { ByteBuffer } from '../buffer/byte-buffer.js';
import { badDataOf } from '../buffer/byte-reader.js';
import { indexOfByte } from '../buffer/bytes.js';
import { startsTlsRecord } from '../buffer/sniff.js';
import { type CodecError, malformed } from '../pipeline/codec-error.js';
import { quote } from '../support/escape.js';

/** Added to an error at the start of a message: TLS sent to a plain port is its usual cause. */
export function tlsHint(bytes: Uint8Array, start: number): string {
  const first = bytes.subarray(start, start + 5);
  return first.length >= 3 && startsTlsRecord(first) !== false ? ' (it looks like a TLS record)' : '';
}

/** In a decoder, reading past the end of a buffer means that the peer's message is too short. */
export function blameInput(cause: unknown, name: string): unknown {
  const fault = badDataOf(cause);
  if (!fault) return cause;
  const { message } = cause as RangeError;
  return fault === 'text'
    ? malformed('text.bad-utf8', `${name}: ${message}`, { cause })
    : malformed('decoder.overrun', `${name} read past the end of a message: ${message}`, { cause });
}

/** An error that quotes the input from `at` to the end of its line. */
export function unexpected(
  input: ByteBuffer,
  at: number,
  code: string,
  expected: string,
  hint = '',
): CodecError {
  const lineFeed = indexOfByte(input.bytes, LF, at);
  const found = quote(input.bytes, at, lineFeed < 0 ? input.writerIndex : lineFeed + 1);
  return malformed(code, `Expected ${expected}, found ${found}${hint}`, { offset: input.origin + at });
}
