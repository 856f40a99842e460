import { viewOf } from '../../buffer/bytes.js';

// A key is an int32 whose lowest byte applies first.

/** Up to here a loop over bytes costs less than the views that the other way needs. */
const LONGEST_MASKED_BY_LOOP = 128;
const SMALLEST_MASKED_WIDE = 256;
const WIDE_STEP = 32;
const KEYS_A_DRAW = 1024;

const keyHalves = new DataView(new ArrayBuffer(8));
const wideKey = new BigInt64Array(keyHalves.buffer);

/** The key for what follows `length` masked bytes. */
export function keyAfter(key: number, length: number): number {
  const bits = 8 * (length & 3);
  return (key >>> bits) | (key << (32 - bits));
}

/** Returns all the bytes that it wrote, ORed together. */
function maskBytes(source: Uint8Array, from: number, target: Uint8Array, key: number): number {
  const { length } = target;
  const first = key & 0xff;
  const second = (key >> 8) & 0xff;
  const third = (key >> 16) & 0xff;
  const fourth = key >>> 24;
  let allBits = 0;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    const a = source[from + at] ^ first;
    const b = source[from + at + 1] ^ second;
    const c = source[from + at + 2] ^ third;
    const d = source[from + at + 3] ^ fourth;
    target[at] = a;
    target[at + 1] = b;
    target[at + 2] = c;
    target[at + 3] = d;
    allBits |= a | b | c | d;
  }
  for (; at < length; at++) {
    target[at] = source[from + at] ^ (key >> (8 * (at & 3)));
    allBits |= target[at];
  }
  return allBits;
}

/** An array, with the views that mask ranges of it in place. */
export class Maskable {
  readonly bytes: Uint8Array;
  readonly words: DataView;
  /** Its aligned words of 64 bits, which begin this far into it. */
  readonly #wide: BigInt64Array;
  readonly #skew: number;

  /** The array has at least eight bytes. */
  constructor(bytes: Uint8Array) {
    const { buffer, byteOffset, length } = bytes;
    this.bytes = bytes;
    this.words = new DataView(buffer, byteOffset, length);
    this.#skew = -byteOffset & 7;
    this.#wide = new BigInt64Array(buffer, byteOffset + this.#skew, Math.floor((length - this.#skew) / 8));
  }

  mask(start: number, end: number, key: number): void {
    if (end - start < SMALLEST_MASKED_WIDE) {
      this.#maskWords(start, end, key);
      return;
    }
    const wideStart = start + ((this.#skew - start) & 7);
    const wideEnd = end - ((end - wideStart) & (WIDE_STEP - 1));
    const laterKey = keyAfter(key, wideStart - start);
    this.#maskWords(start, wideStart, key);
    this.#maskWide((wideStart - this.#skew) / 8, (wideEnd - this.#skew) / 8, laterKey);
    this.#maskWords(wideEnd, end, laterKey);
  }

  #maskWords(start: number, end: number, key: number): void {
    const { bytes, words } = this;
    let at = start;
    // Node 24 stops inlining a store for good once it has reached the last byte of a view.
    const wordsEnd = Math.min(end, bytes.length - 1) | 0;
    for (; at + 4 <= wordsEnd; at += 4) words.setInt32(at, words.getInt32(at, true) ^ key, true);
    for (let rest = key; at < end; at++, rest >>= 8) bytes[at] ^= rest;
  }

  // V8 keeps these BigInts in registers, which makes this twice as fast as 32 bits a step.
  #maskWide(first: number, end: number, key: number): void {
    const wide = this.#wide;
    keyHalves.setInt32(0, key, true);
    keyHalves.setInt32(4, key, true);
    const mask = wideKey[0];
    for (let at = first; at < end; at += WIDE_STEP / 8) {
      wide[at] ^= mask;
      wide[at + 1] ^= mask;
      wide[at + 2] ^= mask;
      wide[at + 3] ^= mask;
    }
  }
}

/** Fills `target` from `source`, masking or unmasking. Returns true if the result is known to be ASCII. */
export function copyMasked(source: Uint8Array, from: number, target: Uint8Array, key: number): boolean {
  const { length } = target;
  if (length <= LONGEST_MASKED_BY_LOOP) return maskBytes(source, from, target, key) < 0x80;
  target.set(viewOf(source, from, from + length));
  new Maskable(target).mask(0, length, key);
  return false;
}

let keys: Int32Array | undefined;
let keysLeft = 0;

/** A key that the application cannot predict (RFC 6455, 10.3). */
export function randomKey(): number {
  if (keys === undefined || keysLeft === 0) {
    keys = crypto.getRandomValues(new Int32Array(KEYS_A_DRAW));
    keysLeft = KEYS_A_DRAW;
  }
  return keys[--keysLeft];
}
