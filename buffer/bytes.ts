import { native } from './native.js';

export const NO_BYTES: Uint8Array = /* @__PURE__ */ new Uint8Array(0);

// A fresh ArrayBuffer costs far more than a view, so small arrays are cut from a shared slab.
const SLAB_SIZE = 32 * 1024;
export const LARGEST_POOLED = 4 * 1024;
let slab: Uint8Array = NO_BYTES;
let slabMemory: ArrayBufferLike;
let slabUsed = 0;

/** An array whose content is arbitrary: the caller fills all that it hands out. */
export function allocate(length: number): Uint8Array {
  if (length > LARGEST_POOLED) return native ? native.allocate(length) : new Uint8Array(length);
  reserve(length);
  return take(length);
}

/** The bytes of a short text, whose size `write` finds out as it goes: it returns the index after them. */
export function allocateText(
  text: string,
  write: (bytes: Uint8Array, text: string, at: number) => number,
): Uint8Array {
  reserve(3 * text.length);
  return take(write(slab, text, slabUsed) - slabUsed);
}

function reserve(length: number): void {
  // A slab that was transferred to another thread has length 0, so it is replaced here too.
  if (slabUsed + length < slab.length) return;
  slab = new Uint8Array(SLAB_SIZE);
  slabMemory = slab.buffer;
  slabUsed = 0;
}

function take(length: number): Uint8Array {
  const bytes = new Uint8Array(slabMemory, slabUsed, length);
  slabUsed += length;
  return bytes;
}

/** Also true for the arrays of another realm, as test runners make them. */
export function isBytes(value: unknown): value is Uint8Array {
  return (
    value instanceof Uint8Array ||
    (ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array')
  );
}

/** Like `subarray`, but faster, and a plain Uint8Array even for a Node Buffer. */
export function viewOf(bytes: Uint8Array, start = 0, end: number = bytes.length): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

export function totalLength(parts: readonly Uint8Array[]): number {
  let length = 0;
  for (const part of parts) length += part.length;
  return length;
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  if (parts.length === 1) return parts[0];
  const joined = allocate(totalLength(parts));
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

const NATIVE_SEARCH_FROM = 32;

/** The first index of `byte` from `from` to the end of the array, or -1. */
export function indexOfByte(bytes: Uint8Array, byte: number, from: number): number {
  if (bytes.length - from >= NATIVE_SEARCH_FROM) {
    return native ? native.indexOf(bytes, byte, from) : bytes.indexOf(byte, from);
  }
  for (let at = from; at < bytes.length; at++) if (bytes[at] === byte) return at;
  return -1;
}

/** The first index of `pattern`, which is not empty, from `from` to the end of the array, or -1. */
export function indexOfBytes(bytes: Uint8Array, pattern: Uint8Array, from: number): number {
  const lastStart = bytes.length - pattern.length;
  for (let at = from; ; at++) {
    at = indexOfByte(bytes, pattern[0], at);
    if (at < 0 || at > lastStart) return -1;
    let matched = 1;
    while (matched < pattern.length && bytes[at + matched] === pattern[matched]) matched++;
    if (matched === pattern.length) return at;
  }
}

/** Orders two arrays as unsigned bytes: negative, zero or positive. */
export function compareBytes(left: Uint8Array, right: Uint8Array): number {
  const shared = Math.min(left.length, right.length);
  for (let at = 0; at < shared; at++) if (left[at] !== right[at]) return left[at] - right[at];
  return left.length - right.length;
}
