import type { ByteBuffer } from './byte-buffer.js';
import { WINDOW_SIZE, windowEndOf } from './latin1-window.js';
import { MixedText } from './mixed-text.js';
import { readUtf8, utf8Boundary } from './text.js';

/** A string with no other after it in the array gains nothing from a window. */
function isLast(end: number, bytes: Uint8Array): boolean {
  return end + 4 > bytes.length;
}

export function utf8WindowOf({ derived, bytes }: ByteBuffer): Utf8Window {
  derived.utf8 ??= new Utf8Window(bytes);
  return derived.utf8 as Utf8Window;
}

/** Makes many short strings from one array of UTF-8, as `Latin1Window` does. */
export class Utf8Window {
  readonly #bytes: Uint8Array;
  /** A stretch with one character for each byte. */
  #text = '';
  #start = 0;
  #end = 0;
  /** After a stretch that no window could serve, none is tried until here. */
  #skippedUntil = 0;
  #mixed: MixedText | undefined;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  /** The text of the range. It must have ASCII on both sides, as the strings of a text protocol do. */
  cut(start: number, end: number): string {
    if (start >= this.#start && end <= this.#end) {
      return this.#text.substring(start - this.#start, end - this.#start);
    }
    return this.#mixed?.holds(start, end) ? this.#mixed.cut(start, end) : this.#moveTo(start, end);
  }

  #moveTo(start: number, end: number): string {
    const bytes = this.#bytes;
    if (start < this.#skippedUntil || isLast(end, bytes) || 2 * (end - start) > WINDOW_SIZE)
      return readUtf8(bytes, start, end);
    const windowEnd = utf8Boundary(bytes, end, windowEndOf(bytes, start));
    const text = readUtf8(bytes, start, windowEnd);
    if (text.length === windowEnd - start) {
      this.#text = text;
      this.#start = start;
      this.#end = windowEnd;
      return text.substring(0, end - start);
    }
    if (!text.includes('\ufffd')) {
      this.#mixed = new MixedText(bytes, start, windowEnd, text);
      return this.#mixed.cut(start, end);
    }
    this.#skippedUntil = start + 16 * WINDOW_SIZE;
    return readUtf8(bytes, start, end);
  }
}
