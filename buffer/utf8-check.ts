import { builtin } from '../support/builtins.js';
import { viewOf } from './bytes.js';
import { native } from './native.js';
import { utf8Boundary } from './text.js';

/** Below this many bytes a loop is cheaper than a call into native code. */
const NATIVE_CHECK_FROM = 128;
const LOWEST_CONTINUATION = 0x80;
const HIGHEST_CONTINUATION = 0xbf;

const nativeCheck = native && builtin<{ isUtf8?(bytes: Uint8Array): boolean }>('buffer')?.isUtf8;

/** Checks text that comes in pieces, and finds the first byte that no UTF-8 could have (RFC 3629, 4). */
export class Utf8Check {
  /** The bytes that the last character still needs, and the range of the next. */
  #needed = 0;
  #lowest = LOWEST_CONTINUATION;
  #highest = HIGHEST_CONTINUATION;

  get isInsideCharacter(): boolean {
    return this.#needed > 0;
  }

  copy(): Utf8Check {
    const copy = new Utf8Check();
    [copy.#needed, copy.#lowest, copy.#highest] = [this.#needed, this.#lowest, this.#highest];
    return copy;
  }

  /** The index of the first bad byte, or -1. */
  findFault(bytes: Uint8Array): number {
    if (bytes.length < NATIVE_CHECK_FROM || !nativeCheck) return this.#scan(bytes, 0, bytes.length);
    const start = this.#needed;
    const fault = this.#scan(bytes, 0, start);
    if (fault >= 0) return fault;
    const end = utf8Boundary(bytes, start, bytes.length);
    const isValid = nativeCheck(end - start === bytes.length ? bytes : viewOf(bytes, start, end));
    return this.#scan(bytes, isValid ? end : start, bytes.length);
  }

  #scan(bytes: Uint8Array, start: number, end: number): number {
    let needed = this.#needed;
    let lowest = this.#lowest;
    let highest = this.#highest;
    for (let at = start; at < end; at++) {
      const byte = bytes[at];
      if (needed > 0) {
        if (byte < lowest || byte > highest) return at;
        needed--;
        lowest = LOWEST_CONTINUATION;
        highest = HIGHEST_CONTINUATION;
      } else if (byte >= 0x80) {
        if (byte < 0xc2 || byte > 0xf4) return at;
        needed = byte < 0xe0 ? 1 : byte < 0xf0 ? 2 : 3;
        // These rule out long spellings, surrogates, and what lies past U+10FFFF.
        lowest = byte === 0xe0 ? 0xa0 : byte === 0xf0 ? 0x90 : LOWEST_CONTINUATION;
        highest = byte === 0xed ? 0x9f : byte === 0xf4 ? 0x8f : HIGHEST_CONTINUATION;
      }
    }
    this.#needed = needed;
    this.#lowest = lowest;
    this.#highest = highest;
    return -1;
  }
}

export function isUtf8(bytes: Uint8Array): boolean {
  if (bytes.length >= NATIVE_CHECK_FROM && nativeCheck) return nativeCheck(bytes);
  const check = new Utf8Check();
  return check.findFault(bytes) < 0 && !check.isInsideCharacter;
}
