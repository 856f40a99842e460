import { isBytes } from '../../buffer/bytes.js';
import { toBytes } from '../../buffer/text.js';
import { type Option, optional } from '../../support/options.js';

/** Bytes that an option names: text as UTF-8, an array, or a list of numbers, which a fixture can hold. */
export type Mark = string | Uint8Array | readonly number[];

export function isMark(value: unknown): value is Mark {
  const isList =
    Array.isArray(value) && value.every((byte) => typeof byte === 'number' && byte === (byte & 0xff));
  return (typeof value === 'string' || isBytes(value) || isList) && (value as Mark).length > 0;
}

export const MARK: Option<Mark | undefined> = optional('text or bytes, and not empty', isMark, 'bytes');

export function optionalBytes(mark: Mark | undefined): Uint8Array | undefined {
  return mark === undefined ? undefined : markBytes(mark);
}

export function markBytes(mark: Mark): Uint8Array {
  return Uint8Array.from(typeof mark === 'string' ? toBytes(mark, 'A mark') : mark);
}

/** Whether the mark stands at this index. Undefined if the bytes end before that can be told. */
export function hasMarkAt(bytes: Uint8Array, at: number, mark: Uint8Array): boolean | undefined {
  for (let index = 0; index < mark.length; index++) {
    if (at + index === bytes.length) return undefined;
    if (bytes[at + index] !== mark[index]) return false;
  }
  return true;
}
