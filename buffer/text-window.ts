import { readLatin1, readUtf8 } from './text.js';

// A string cut from a window keeps the window alive, so windows stay small.
const WINDOW_SIZE = 1024;

/**
 * Makes many short strings from one array. A native bytes-to-string call costs as much as seven
 * `substring`s, so a stretch of the array is converted once and the strings are cut from that.
 * A window is used for Latin-1 or for UTF-8, never both.
 */
export class TextWindow {
  readonly #bytes: Uint8Array;
  /** The converted stretch, with one character for each byte. */
  text = '';
  /** The index in the array of the first character of `text`. */
  start = 0;
  #end = 0;
  /** Up to here the array is known to hold multi-byte characters, which a window cannot serve. */
  #multiByteUntil = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** Moves the window, if need be, so that `text` holds the range as Latin-1. */
  coverLatin1(start: number, end: number): void {
    if (start >= this.start && end <= this.#end) return;
    this.start = start;
    const roomForAnother = 2 * (end - start) <= WINDOW_SIZE;
    this.#end = roomForAnother ? Math.min(this.#bytes.length, start + WINDOW_SIZE) : end;
    this.text = readLatin1(this.#bytes, start, this.#end);
  }

  /** The range as UTF-8. It must have ASCII on both sides, as the strings of a text protocol do. */
  utf8(start: number, end: number): string {
    if (start >= this.start && end <= this.#end) {
      return this.text.substring(start - this.start, end - this.start);
    }
    return this.#moveToUtf8(start, end);
  }

  #moveToUtf8(start: number, end: number): string {
    const bytes = this.#bytes;
    if (start < this.#multiByteUntil || 2 * (end - start) > WINDOW_SIZE) return readUtf8(bytes, start, end);
    const windowEnd = Math.min(bytes.length, start + WINDOW_SIZE);
    const text = readUtf8(bytes, start, windowEnd);
    if (text.length !== windowEnd - start) {
      this.#multiByteUntil = start + 16 * WINDOW_SIZE;
      return readUtf8(bytes, start, end);
    }
    this.text = text;
    this.start = start;
    this.#end = windowEnd;
    return text.substring(0, end - start);
  }
}
