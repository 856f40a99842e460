import { COLON } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { readLatin1, readUtf8 } from '../../buffer/text.js';
import type { Utf8Window } from '../../buffer/utf8-window.js';
import { unexpected } from '../bad-input.js';
import { FORMAT_LENGTH } from './grammar.js';
import type { RedisScalar } from './messages.js';
import { parseBignum, parseDouble, parseInteger } from './numbers.js';
import { BIGNUM, BOOLEAN, DOUBLE, ERROR, INTEGER } from './type-bytes.js';

/** The value of a line that is a value by itself. `start` is its type byte and `end` its CR. */
export function parseLineValue(input: ByteBuffer, start: number, end: number): RedisScalar {
  const { bytes } = input;
  if (bytes[start] === ERROR) return { kind: 'redis.error', value: readUtf8(bytes, start + 1, end) };
  const text = readLatin1(bytes, start + 1, end);
  const valid = <Value>(value: Value | undefined, code: string, expected: string): Value => {
    if (value === undefined) throw unexpected(input, start, code, expected);
    return value;
  };
  switch (bytes[start]) {
    case INTEGER:
      return {
        kind: 'redis.integer',
        value: valid(parseInteger(text), 'redis.bad-integer', 'a signed 64-bit integer'),
      };
    case BIGNUM:
      return { kind: 'redis.bignum', value: valid(parseBignum(text), 'redis.bad-integer', 'an integer') };
    case DOUBLE:
      return {
        kind: 'redis.double',
        value: valid(parseDouble(text), 'redis.bad-double', 'a decimal number, inf or nan'),
      };
    case BOOLEAN: {
      const value = text === 't' || text === 'f' ? text === 't' : undefined;
      return { kind: 'redis.boolean', value: valid(value, 'redis.bad-boolean', '#t or #f') };
    }
    default:
      return {
        kind: 'redis.null',
        form: valid(text === '' ? 'null' : undefined, 'redis.bad-null', 'nothing after _'),
      };
  }
}

/** The format that starts the verbatim string at `start`. */
export function parseFormat(input: ByteBuffer, start: number): string {
  if (input.bytes[start + FORMAT_LENGTH - 1] === COLON)
    return readLatin1(input.bytes, start, start + FORMAT_LENGTH - 1);
  throw unexpected(input, start, 'redis.bad-verbatim', 'a three-byte format and a colon');
}

/** The text of a simple string, nearly all of which are "OK". */
export function simpleText(bytes: Uint8Array, window: Utf8Window, start: number, end: number): string {
  const isOk = end === start + 2 && bytes[start] === 0x4f && bytes[start + 1] === 0x4b;
  return isOk ? 'OK' : window.cut(start, end);
}
