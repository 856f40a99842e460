import { indexOfBytes } from '../../buffer/bytes.js';
import { hasMarkAt, isMark, type Mark, markBytes } from './marks.js';

/** Finds the first of some delimiters, and of those that start there the longest. */
export class Delimiters {
  /** In the order given. */
  readonly marks: readonly Uint8Array[];
  /** The length of the one that was last found. 0 if none was, so that the index is where one may yet start. */
  length = 0;
  readonly #longestFirst: readonly Uint8Array[];
  readonly #firstBytes: Set<number> | undefined;

  constructor(given: Mark | readonly Mark[]) {
    this.marks = (isMark(given) ? [given] : given).map(markBytes);
    this.#longestFirst = [...this.marks].sort((a, b) => b.length - a.length);
    this.#firstBytes = this.marks.length > 1 ? new Set(this.marks.map(([first]) => first)) : undefined;
  }

  /** With `isLast`, no more bytes will come to make a longer delimiter. */
  find(bytes: Uint8Array, from: number, isLast: boolean): number {
    const firstBytes = this.#firstBytes;
    let at = from;
    if (firstBytes === undefined) {
      const [mark] = this.marks;
      const found = indexOfBytes(bytes, mark, from);
      this.length = mark.length;
      if (found >= 0) return found;
      at = Math.max(from, bytes.length - mark.length + 1);
    }
    // A search for each delimiter in turn would go through the whole read for every frame.
    for (; at < bytes.length; at++) {
      if (firstBytes?.has(bytes[at]) === false) continue;
      for (const mark of this.#longestFirst) {
        const isThere = hasMarkAt(bytes, at, mark);
        this.length = isThere ? mark.length : 0;
        if (isThere || (isThere === undefined && !isLast)) return at;
      }
    }
    this.length = 0;
    return at;
  }
}
