import type { ByteBuffer } from './byte-buffer.js';
import { LARGEST_WINDOW, WINDOW_SIZE, windowEndOf } from './latin1-window.js';
import { MixedText } from './mixed-text.js';
import { native } from './native.js';
import { readUtf8, utf8Boundary } from './text.js';
import { transcode } from './transcode.js';

let lastId = 0;

/** What stands for `MixedText` where Node's own decoder is slow. Its table is large, so all windows share one. */
class MultiByteWindow {
  readonly #marks = new Int32Array(LARGEST_WINDOW / 2 + 1);
  /** How many marks lie before the place last asked for. Places are mostly asked for in order. */
  #passed = 0;
  /** Whether the last stretch had any multi-byte character, so that the next probably has too. */
  isLikely = false;
  #owner = 0;
  #start = 0;
  #end = 0;
  #text = '';

  fill(owner: number, bytes: Uint8Array, start: number, end: number): void {
    const { text, length } = transcode(new DataView(bytes.buffer, bytes.byteOffset), start, end, this.#marks);
    this.#owner = owner;
    this.#passed = 0;
    this.#start = start;
    this.#end = start + length;
    this.#text = text;
    this.isLikely = text.length < length;
  }

  holds(owner: number, start: number, end: number): boolean {
    return owner === this.#owner && start >= this.#start && end <= this.#end;
  }

  cut(start: number, end: number): string {
    return this.#text.substring(this.#placeOf(start), this.#placeOf(end));
  }

  #placeOf(index: number): number {
    const offset = index - this.#start;
    const marks = this.#marks;
    let passed = this.#passed > 0 && marks[this.#passed - 1] >> 16 > offset ? 0 : this.#passed;
    while (marks[passed] >> 16 <= offset) passed++;
    this.#passed = passed;
    return passed === 0 ? offset : offset - (marks[passed - 1] & 0xffff);
  }
}

/** A string with no other after it in the array gains nothing from a window. */
function isLast(end: number, bytes: Uint8Array): boolean {
  return end + 4 > bytes.length;
}

const multiByte = new MultiByteWindow();

/** The window on a decoder's input. The buffer cannot make it, or every bundle would have this file. */
export function utf8WindowOf(input: ByteBuffer): Utf8Window {
  input.utf8Window ??= new Utf8Window(input.bytes);
  return input.utf8Window;
}

/** Makes many short strings from one array of UTF-8, as `Latin1Window` does. */
export class Utf8Window {
  readonly #bytes: Uint8Array;
  /** A stretch with one character for each byte. */
  #text = '';
  #start = 0;
  #end = 0;
  readonly #id = ++lastId;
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
    if (multiByte.holds(this.#id, start, end)) return multiByte.cut(start, end);
    if (start < this.#skippedUntil || isLast(end, bytes) || 2 * (end - start) > WINDOW_SIZE)
      return readUtf8(bytes, start, end);
    const windowEnd = utf8Boundary(bytes, end, windowEndOf(bytes, start));
    const text = multiByte.isLikely ? '' : readUtf8(bytes, start, windowEnd);
    if (text.length === windowEnd - start) {
      this.#text = text;
      this.#start = start;
      this.#end = windowEnd;
      return text.substring(0, end - start);
    }
    if (native?.isFastAtUtf8 === false) multiByte.fill(this.#id, bytes, start, windowEnd);
    else if (!text.includes('\ufffd')) {
      this.#mixed = new MixedText(bytes, start, windowEnd, text);
      return this.#mixed.cut(start, end);
    }
    if (multiByte.holds(this.#id, start, end)) return multiByte.cut(start, end);
    this.#skippedUntil = start + 16 * WINDOW_SIZE;
    return readUtf8(bytes, start, end);
  }
}
