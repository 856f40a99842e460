import { show } from '../support/options.js';
import { allocate, isBytes, LARGEST_ON_HEAP, totalLength, viewOf } from './bytes.js';
import { native } from './native.js';

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const encoder = new TextEncoder();

// Below this many characters a loop is cheaper than a call into native code.
const NATIVE_WRITE_FROM = 40;
const LONGEST_READ_BY_LOOP = 8;
const CHARACTERS_PER_CALL = 4096;

/** One character for each byte. TextDecoder cannot do this: its "latin1" is windows-1252. */
export function readLatin1(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  if (native) return native.latin1Slice.call(bytes, start, end);
  let text = '';
  for (let at = start; at < end; at += CHARACTERS_PER_CALL) {
    const codes = bytes.subarray(at, Math.min(end, at + CHARACTERS_PER_CALL));
    text += String.fromCharCode.apply(null, codes as unknown as number[]);
  }
  return text;
}

/** Keeps a leading BOM, and replaces invalid sequences with U+FFFD. */
export function readUtf8(bytes: Uint8Array, start = 0, end: number = bytes.length): string {
  if (end - start <= LONGEST_READ_BY_LOOP) {
    let text = '';
    let at = start;
    while (at < end && bytes[at] < 0x80) text += String.fromCharCode(bytes[at++]);
    if (at === end) return text;
  }
  return native ? native.utf8Slice.call(bytes, start, end) : decodeUtf8(bytes.subarray(start, end));
}

/** The same, but faster on a kilobyte that is not all ASCII, and slower on a few bytes. */
export function decodeUtf8(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

/** Fresh memory of this size costs more than filling it, so it is used again until the collector wants it. */
let joining: WeakRef<Uint8Array> | undefined;

/** The text of UTF-8 that came in parts. */
export function joinUtf8(parts: readonly Uint8Array[]): string {
  if (parts.length === 1) return readUtf8(parts[0]);
  const length = totalLength(parts);
  let joined = joining?.deref();
  if (!joined || joined.length < length) {
    joined = allocate(Math.max(length, 2 * (joined?.length ?? 0)));
    joining = new WeakRef(joined);
  }
  let at = 0;
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return readUtf8(joined, 0, length);
}

/** The text of `bytes`, or undefined if they are not valid UTF-8. */
export function readStrictUtf8(bytes: Uint8Array): string | undefined {
  const text = readUtf8(bytes);
  if (!text.includes('\ufffd')) return text;
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** The last place at or before `end` that is not inside a UTF-8 sequence which `end` may have cut. */
export function utf8Boundary(bytes: Uint8Array, start: number, end: number): number {
  for (let at = end - 1; at >= start && at >= end - 3 && bytes[at] >= 0x80; at--) {
    if (bytes[at] >= 0xc0) return at;
  }
  return end;
}

/** Writes characters up to U+00FF, for which there must be room, and returns the index after them. */
export function writeLatin1(bytes: Uint8Array, text: string, at: number): number {
  if (native && text.length >= NATIVE_WRITE_FROM)
    return at + native.latin1Write.call(bytes, text, at, bytes.length - at);
  for (let index = 0; index < text.length; index++) bytes[at + index] = text.charCodeAt(index);
  return at + text.length;
}

export function latin1Bytes(text: string): Uint8Array {
  const bytes = allocate(text.length);
  writeLatin1(bytes, text, 0);
  return bytes;
}

/** Writes a byte for each character, and returns whether that was right. */
function writeAscii(bytes: Uint8Array, text: string, at: number): boolean {
  let allBits = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    bytes[at + index] = code;
    allBits |= code;
  }
  return allBits < 0x80;
}

/** Writes text, with room for all of it, and returns the index after it. Three bytes a character always do. */
export function writeUtf8(bytes: Uint8Array, text: string, at: number): number {
  if (text.length < NATIVE_WRITE_FROM && writeAscii(bytes, text, at)) return at + text.length;
  return (
    at +
    (native
      ? native.utf8Write.call(bytes, text, at, bytes.length - at)
      : encoder.encodeInto(text, bytes.subarray(at)).written)
  );
}

export function utf8Bytes(text: string): Uint8Array {
  if (text.length <= LARGEST_ON_HEAP) {
    const bytes = new Uint8Array(text.length);
    if (writeAscii(bytes, text, 0)) return bytes;
  }
  if (!native) return encoder.encode(text);
  const bytes = allocate(native.byteLength(text));
  native.utf8Write.call(bytes, text, 0, bytes.length);
  return bytes;
}

let offHeap: Uint8Array | undefined;
let scratch: Uint8Array | undefined;
const LONGEST_TRANSIENT = 1024;

/** For an array that may lie on V8's heap, which native code would first move off it at great cost. */
export function readSmallUtf8(bytes: Uint8Array): string {
  if (bytes.length > LARGEST_ON_HEAP) return readUtf8(bytes);
  offHeap ??= new Uint8Array(2 * LARGEST_ON_HEAP);
  offHeap.set(bytes);
  return readUtf8(offHeap, 0, bytes.length);
}

/** The bytes of text, for a caller that copies them before the next call here and shows them to nobody. */
export function transientUtf8(text: string): Uint8Array {
  if (text.length > LONGEST_TRANSIENT) return utf8Bytes(text);
  scratch ??= new Uint8Array(3 * LONGEST_TRANSIENT);
  return scratch.subarray(0, writeUtf8(scratch, text, 0));
}

/** Text as UTF-8, or bytes as a plain Uint8Array on the same memory. `what` names the value in errors. */
export function toBytes(content: string | Uint8Array, what: string): Uint8Array {
  if (typeof content === 'string') return utf8Bytes(content);
  if (isBytes(content)) return content.constructor === Uint8Array ? content : viewOf(content);
  throw new TypeError(`${what} must be a string or a Uint8Array, not ${show(content)}`);
}
