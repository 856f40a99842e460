const TOP_BITS = 0x80808080 | 0;
const LOW_BITS = 0x01010101;

/** How many UTF-16 units begin in these four bytes of UTF-8. */
function unitsIn(word: number): number {
  if ((word & TOP_BITS) === 0) return 4;
  const starts = (~word | (word << 1)) & TOP_BITS;
  const pairs = word & (word << 1) & (word << 2) & (word << 3) & TOP_BITS;
  return Math.imul((starts >>> 7) + (pairs >>> 7), LOW_BITS) >>> 24;
}

/** The text of a stretch of valid UTF-8 that is not all ASCII, cut by the indices of its bytes. */
export class MixedText {
  readonly #words: DataView;
  readonly #text: string;
  readonly #start: number;
  readonly #end: number;
  // How far it has counted. Places are mostly asked for in order.
  #index: number;
  #place = 0;

  constructor(words: DataView, start: number, end: number, text: string) {
    this.#words = words;
    this.#text = text;
    this.#start = this.#index = start;
    // Counting loads a whole word at the last index.
    this.#end = Math.min(end, words.byteLength - 4);
  }

  holds(start: number, end: number): boolean {
    return start >= this.#start && end <= this.#end;
  }

  cut(start: number, end: number): string {
    return this.#text.substring(this.#placeOf(start), this.#placeOf(end));
  }

  #placeOf(index: number): number {
    const words = this.#words;
    const goesOn = index >= this.#index;
    let at = goesOn ? this.#index : this.#start;
    let place = goesOn ? this.#place : 0;
    for (; at + 4 <= index; at += 4) place += unitsIn(words.getInt32(at, true));
    this.#index = at;
    this.#place = place;
    // The bytes from the index on are cleared, and each then counts as one.
    const rest = index - at;
    return place + unitsIn(words.getInt32(at, true) & ((1 << (8 * rest)) - 1)) - (4 - rest);
  }
}
