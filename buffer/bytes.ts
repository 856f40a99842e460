import { native } from './native.js';

// biome-ignore-start lint/suspicious: only `any` is both kinds of buffer, and TypeScript before 5.7 has neither
/** A `Uint8Array` that suits `Response` and `Blob`, and for which any other can stand in. */
export type Bytes = Uint8Array extends ReturnType<Uint8Array['slice']> ? Uint8Array : OfAnyBuffer;
/** @ts-ignore */
type OfAnyBuffer = Uint8Array<any>;
// biome-ignore-end lint/suspicious: see above

/** Never hand this to a user, who could transfer its buffer. */
export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** V8 keeps arrays up to this size on its heap, where they cost a twentieth of what larger ones do. */
export const LARGEST_ON_HEAP = 64;
const SMALLEST_UNZEROED = 4096;

/** An array with memory of its own, whose content is arbitrary: the caller fills all of it. */
export function allocate(length: number): Uint8Array {
  return native && length >= SMALLEST_UNZEROED
    ? viewOf(native.allocUnsafeSlow(length))
    : new Uint8Array(length);
}

export function copyOf(bytes: Uint8Array): Uint8Array {
  const copy = allocate(bytes.length);
  copy.set(bytes);
  return copy;
}

/** The array, or a copy if its buffer holds anything else. */
export function owned(bytes: Uint8Array): Uint8Array {
  return bytes.length === bytes.buffer.byteLength ? bytes : copyOf(bytes);
}

/** The bytes of an ArrayBuffer or of any view, on the same memory. Undefined for anything else. */
export function asBytes(value: unknown): Uint8Array | undefined {
  if (isBytes(value)) return value;
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  const tag = (value as ArrayBuffer | null | undefined)?.[Symbol.toStringTag];
  return tag === 'ArrayBuffer' || tag === 'SharedArrayBuffer'
    ? new Uint8Array(value as ArrayBuffer)
    : undefined;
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
    if (part.length > 0) joined.set(part, at);
    at += part.length;
  }
  return joined;
}

const NATIVE_SEARCH_FROM = 32;

/** The first index of `byte` from `from` to the end of the array, or -1. */
export function indexOfByte(bytes: Uint8Array, byte: number, from: number): number {
  if (bytes.length - from >= NATIVE_SEARCH_FROM) {
    return native ? native.indexOf.call(bytes, byte, from) : bytes.indexOf(byte, from);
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
