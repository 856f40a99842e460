import { viewOf } from '../../buffer/bytes.js';

// A key is an int32 whose lowest byte applies first.

/** Up to here a loop over bytes costs less than the views that the other way needs. */
const LONGEST_MASKED_BY_LOOP = 128;
const WORDS_A_STEP = 4;
const KEYS_A_DRAW = 1024;

const keyBytes = new Uint8Array(8);
const keyWord = new BigInt64Array(keyBytes.buffer);

/** The key for what follows `length` masked bytes. */
export function keyAfter(key: number, length: number): number {
  const bits = 8 * (length & 3);
  return (key >>> bits) | (key << (32 - bits));
}

/** Returns all the bytes that it wrote, ORed together. */
function maskBytes(
  source: Uint8Array,
  from: number,
  target: Uint8Array,
  to: number,
  length: number,
  key: number,
): number {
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
    target[to + at] = a;
    target[to + at + 1] = b;
    target[to + at + 2] = c;
    target[to + at + 3] = d;
    allBits |= a | b | c | d;
  }
  for (; at < length; at++) {
    target[to + at] = source[from + at] ^ (key >> (8 * (at & 3)));
    allBits |= target[to + at];
  }
  return allBits;
}

// V8 keeps these BigInts in registers, which makes this twice as fast as 32 bits a step.
function maskWords(words: BigInt64Array, key: number): void {
  for (let at = 0; at < 8; at++) keyBytes[at] = key >> (8 * (at & 3));
  const mask = keyWord[0];
  for (let at = 0; at < words.length; at += WORDS_A_STEP) {
    words[at] ^= mask;
    words[at + 1] ^= mask;
    words[at + 2] ^= mask;
    words[at + 3] ^= mask;
  }
}

/** Fills `target` from `source`, masking or unmasking. Returns true if the result is known to be ASCII. */
export function copyMasked(source: Uint8Array, from: number, target: Uint8Array, key: number): boolean {
  const { length } = target;
  if (length <= LONGEST_MASKED_BY_LOOP) return maskBytes(source, from, target, 0, length, key) < 0x80;
  target.set(viewOf(source, from, from + length));
  const { byteOffset } = target;
  const start = -byteOffset & 7;
  const wordCount = WORDS_A_STEP * Math.floor((length - start) / (8 * WORDS_A_STEP));
  const end = start + 8 * wordCount;
  maskBytes(target, 0, target, 0, start, key);
  maskWords(new BigInt64Array(target.buffer, byteOffset + start, wordCount), keyAfter(key, start));
  maskBytes(target, end, target, end, length - end, keyAfter(key, end));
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
