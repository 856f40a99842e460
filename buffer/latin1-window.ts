import type { ByteBuffer } from './byte-buffer.js';
import { readLatin1 } from './text.js';

// A native bytes-to-string call costs as much as seven `substring`s. So a window converts a stretch of an array
// once, and many short strings are cut from that. Each keeps its window alive, so windows stay small.
export const WINDOW_SIZE = 1024;
export const LARGEST_WINDOW = 1536;

/** A window stretches a little to take in all that is left, such as a read of one packet. */
export function windowEndOf(bytes: Uint8Array, start: number): number {
  return bytes.length - start <= LARGEST_WINDOW ? bytes.length : start + WINDOW_SIZE;
}

export function latin1WindowOf({ derived, bytes }: ByteBuffer): Latin1Window {
  derived.latin1 ??= new Latin1Window(bytes);
  return derived.latin1 as Latin1Window;
}

/** A stretch of an array as text, with one character for each byte. */
export class Latin1Window {
  readonly #bytes: Uint8Array;
  text = '';
  /** The index in the array of the first character of `text`. */
  start = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** Moves the window, if need be, so that `text` holds the range. */
  cover(start: number, end: number): void {
    if (start >= this.start && end <= this.start + this.text.length) return;
    const roomForAnother = 2 * (end - start) <= WINDOW_SIZE;
    this.start = start;
    this.text = readLatin1(this.#bytes, start, roomForAnother ? windowEndOf(this.#bytes, start) : end);
  }
}
