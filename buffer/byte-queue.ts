import { Queue } from '../support/queue.js';
import { concat, NO_BYTES, viewOf } from './bytes.js';
import { toBytes } from './text.js';
import { pinnedBy } from './weigh.js';

const SMALLEST_KEPT_PART = 1024;
/** A part is copied rather than keep alive an array that is this many times its size. */
const WORST_PINNING = 16;
const PART_OVERHEAD = 256;
const SMALLEST_BLOCK = 256;
const LARGEST_BLOCK = 64 * 1024;

/** Bytes that wait their turn, in the arrays that they came in or, where those are small, copied together. */
export class ByteQueue {
  length = 0;
  /** None is empty, unless its buffer was transferred. */
  readonly parts: Queue<Uint8Array> = new Queue();
  /** Own memory, of whose used stretch the last part is the end. */
  #block = NO_BYTES;
  #used = 0;
  /** How many of the parts `#memory` counts. It goes on counting those that were taken, until they are the most. */
  #weighed = 0;
  #memory = 0;
  #taken = 0;
  /** What is left of the buffer of the last part that was weighed. */
  #uncounted = 0;

  /** What it keeps alive: each buffer that a part lies in, and the parts themselves. */
  get heldMemory(): number {
    const { parts } = this;
    for (; this.#weighed < parts.length; this.#weighed++) {
      const part = parts.at(this.#weighed) as Uint8Array;
      if (part.buffer !== parts.at(this.#weighed - 1)?.buffer) this.#uncounted = part.buffer.byteLength;
      const share = Math.min(this.#uncounted, pinnedBy(part));
      this.#uncounted -= share;
      this.#memory += PART_OVERHEAD + share;
    }
    return this.#memory;
  }

  /** Keeps the array itself. */
  append(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.#block = NO_BYTES;
    this.parts.push(toBytes(bytes, 'A part'));
    this.length += bytes.length;
  }

  /** Keeps the array or a copy, so that memory stays near the bytes held. */
  gather(bytes: Uint8Array): void {
    const { length } = bytes;
    const isWorthKeeping =
      length >= SMALLEST_KEPT_PART &&
      (length * WORST_PINNING >= bytes.buffer.byteLength || bytes.buffer === this.parts.last?.buffer);
    if (isWorthKeeping || this.length === 0) this.append(bytes);
    else this.appendCopy(bytes);
  }

  appendCopy(bytes: Uint8Array): void {
    const { length } = bytes;
    if (length === 0) return;
    if (this.#used + length > this.#block.length) {
      // Blocks double within a run of small parts, and start small again after a kept one.
      const size = Math.max(SMALLEST_BLOCK, Math.min(2 * this.#block.length, LARGEST_BLOCK), length);
      this.#block = new Uint8Array(size);
      this.#used = 0;
      this.parts.push(NO_BYTES);
    }
    this.#block.set(bytes, this.#used);
    const start = this.#used - (this.parts.last as Uint8Array).length;
    this.#used += length;
    this.parts.replaceLast(this.#block.subarray(start, this.#used));
    this.length += length;
  }

  /** Removes the first bytes, without joining them. */
  take(length: number = this.length): Uint8Array[] {
    const { parts } = this;
    const taken: Uint8Array[] = [];
    for (let rest = length; rest > 0; ) {
      const part = parts.shift() as Uint8Array;
      // A view of a transferred buffer throws, where its bytes would otherwise go missing.
      if (part.length > rest || part.length === 0) {
        taken.push(viewOf(part, 0, rest));
        parts.unshift(viewOf(part, rest));
      } else {
        taken.push(part);
        if (this.#weighed > 0) this.#weighed--;
      }
      rest -= part.length;
    }
    this.length -= length;
    this.#taken += length;
    if (this.#taken > this.length) this.#taken = this.#weighed = this.#memory = 0;
    if (this.length === 0) this.#block = NO_BYTES;
    return taken;
  }

  /** Removes all, as one array. */
  join(): Uint8Array {
    return concat(this.take());
  }
}
