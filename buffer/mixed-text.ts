import { viewOf } from './bytes.js';
import { LARGEST_WINDOW } from './latin1-window.js';

const TOP_BITS = 0x80808080 | 0;
const LOW_BITS = 0x01010101;

/** How many UTF-16 units begin in these four bytes of UTF-8. */
function unitsIn(word: number): number {
  if ((word & TOP_BITS) === 0) return 4;
  const starts = (~word | (word << 1)) & TOP_BITS;
  const pairs = word & (word << 1) & (word << 2) & (word << 3) & TOP_BITS;
  return Math.imul((starts >>> 7) + (pairs >>> 7), LOW_BITS) >>> 24;
}

// Users may change the bytes of a message, so places are counted in a copy. Only the latest text has one.
const copy = new Uint8Array(LARGEST_WINDOW + 8);
const words = new DataView(copy.buffer);
let latest: MixedText | undefined;

/** The text of a stretch of valid UTF-8 that is not all ASCII, cut by the indices of its bytes. */
export class MixedText {
  readonly #text: string;
  readonly #start: number;
  readonly #end: number;
  // How far it has counted. Places are mostly asked for in order.
  #offset = 0;
  #place = 0;

  constructor(bytes: Uint8Array, start: number, end: number, text: string) {
    this.#text = text;
    this.#start = start;
    this.#end = end;
    copy.set(viewOf(bytes, start, end));
    latest = this;
  }

  holds(start: number, end: number): boolean {
    return start >= this.#start && end <= this.#end && latest === this;
  }

  cut(start: number, end: number): string {
    return this.#text.substring(this.#placeOf(start - this.#start), this.#placeOf(end - this.#start));
  }

  #placeOf(offset: number): number {
    const goesOn = offset >= this.#offset;
    let at = goesOn ? this.#offset : 0;
    let place = goesOn ? this.#place : 0;
    for (; at + 4 <= offset; at += 4) place += unitsIn(words.getInt32(at, true));
    this.#offset = at;
    this.#place = place;
    // The bytes from the offset on are cleared, and each then counts as one.
    const rest = offset - at;
    return place + unitsIn(words.getInt32(at, true) & ((1 << (8 * rest)) - 1)) - (4 - rest);
  }
}
