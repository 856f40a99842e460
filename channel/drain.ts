/** A write that takes longer than this many milliseconds had to wait for the peer. */
const WAITED = 5;
/** The most that the two kernels hold between them. The peer reads that on unseen. */
const IN_TRANSIT = 8 * 2 ** 20;
/** However slow the peer, it is believed to be reading for no more intervals than this. */
const MOST_INTERVALS = 8;
const SPELL_GAP = 1000;

/** Output that was backed up and has moved, which shows that the peer is there. A kernel takes the rest from anyone. */
export class Drain {
  #startedAt = 0;
  // The latest spell of such output.
  #since = 0;
  #lastAt = -Infinity;
  #bytes = 0;

  started(now: number): void {
    this.#startedAt = now;
  }

  finished(now: number, length: number, isMoreWaiting: boolean): void {
    const isSameSpell = this.#startedAt - this.#lastAt < SPELL_GAP;
    if (now - this.#startedAt <= WAITED && !(isSameSpell && isMoreWaiting)) return;
    if (!isSameSpell) [this.#since, this.#bytes] = [this.#startedAt, 0];
    this.#bytes += length;
    this.#lastAt = now;
  }

  /** Whether the peer has taken output within the interval or, at its pace, is still reading what it took. */
  isMoving(now: number, interval: number): boolean {
    if (this.#bytes === 0) return false;
    const unseen = (IN_TRANSIT * (this.#lastAt - this.#since)) / this.#bytes;
    return now - this.#lastAt < interval + Math.min(unseen, MOST_INTERVALS * interval);
  }
}
