import { show } from '../support/options.js';
import { writeLatin1 } from './text.js';

/** Bytes in JSON: a string with one character, U+0000 to U+00FF, for each byte. */
export type ByteString = string;

export function isByteString(value: unknown): value is ByteString {
  return typeof value === 'string' && !/[\u0100-\uffff]/.test(value);
}

export function fromByteString(text: ByteString): Uint8Array {
  if (!isByteString(text))
    throw new TypeError(
      `Expected a string of one character, U+0000 to U+00FF, for each byte, not ${show(text)}`,
    );
  const bytes = new Uint8Array(text.length);
  writeLatin1(bytes, text, 0);
  return bytes;
}
