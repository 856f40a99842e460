import { NO_BYTES } from './bytes.js';

const LARGEST_BLOCK = 32 * 1024;
/** A longer array gets a buffer of its own. */
export const LARGEST_CUT: number = LARGEST_BLOCK / 4;

/** Cuts small arrays for one connection from blocks that grow, since a fresh buffer costs far more than a view. */
export class Arena {
  #block = NO_BYTES;
  #memory = NO_BYTES.buffer;
  #used = 0;

  get size(): number {
    return this.#block.length;
  }

  /** The array is all zeros. */
  take(length: number): Uint8Array {
    if (length > LARGEST_CUT) return new Uint8Array(length);
    // A block that was transferred has length 0, so it is replaced here too.
    if (this.#used + length >= this.#block.length) {
      this.#memory = new ArrayBuffer(Math.min(LARGEST_BLOCK, Math.max(length, 4 * this.#block.length)));
      this.#block = new Uint8Array(this.#memory);
      this.#used = 0;
    }
    this.#used += length;
    return new Uint8Array(this.#memory, this.#used - length, length);
  }
}
