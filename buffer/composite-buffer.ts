import { Queue } from '../support/queue.js';
import { ByteQueue } from './byte-queue.js';
import { ByteReader } from './byte-reader.js';
import { concat, indexOfByte, viewOf } from './bytes.js';
import { loadUint } from './numbers.js';
import { toBytes } from './text.js';

/**
 * Many arrays read as one, without copying them. Only a read that crosses a seam copies, and only
 * the bytes that it returns.
 *
 * @example
 * const buffer = new CompositeBuffer([Uint8Array.of(1), Uint8Array.of(2, 3)]);
 * buffer.readUint(2); // 0x0102
 */
export class CompositeBuffer extends ByteReader {
  #queue = new ByteQueue();
  // Counted from the first byte ever appended: where the queue starts, where each part ends, and index 0.
  #start = 0;
  readonly #ends = new Queue<number>();
  #discarded = 0;

  constructor(parts: Iterable<Uint8Array> = []) {
    super();
    for (const part of parts) this.append(part);
  }

  get writerIndex(): number {
    return this.#start + this.#queue.length - this.#discarded;
  }

  /** The readable bytes, as views of the arrays that hold them. */
  get parts(): Uint8Array[] {
    return this.#views(this.readerIndex, this.writerIndex);
  }

  /** Adds an array to the end. It is not copied, so later changes to it show. */
  append(bytes: Uint8Array): this {
    this.#queue.append(toBytes(bytes, 'A part'));
    return this.#noteEnd();
  }

  /** Like `append`, but small arrays are copied together, so that memory stays near the bytes held. */
  gather(bytes: Uint8Array): this {
    this.#queue.gather(toBytes(bytes, 'A part'));
    return this.#noteEnd();
  }

  /** Copies all parts into one array, so that no later read crosses a seam. No index moves. */
  consolidate(): this {
    const whole = this.range(0, this.writerIndex);
    this.#queue = new ByteQueue();
    this.#start = this.#discarded;
    this.#ends.takeAll();
    return this.append(whole);
  }

  /** Lets go of the parts before the reader index, which becomes 0. */
  discardReadBytes(): void {
    const { parts } = this.#queue;
    this.#discarded += this.readerIndex;
    while (parts.length > 0 && this.#endOf(0) <= 0) {
      const length = (this.#ends.shift() as number) - this.#start;
      // A part that was read may have been transferred since, and the queue goes by lengths.
      if (parts.peek()?.length === 0 && parts.shift()) parts.unshift(new Uint8Array(length));
      this.#queue.take(length);
      this.#start += length;
    }
    this.rebase();
  }

  /** @internal What `maxHeldBytes` counts for one that a message holds. */
  get heldMemory(): number {
    return this.#queue.heldMemory;
  }

  /** @internal */
  range(start: number, end: number): Uint8Array {
    return start === end ? new Uint8Array(0) : concat(this.#views(start, end));
  }

  /** @internal */
  find(pattern: Uint8Array, from: number): number {
    for (let index = from; index + pattern.length <= this.writerIndex; ) {
      const [part] = this.#views(index, this.#endOf(this.#partAt(index)));
      const found = indexOfByte(part, pattern[0], 0);
      if (found >= 0 && this.#matches(pattern, index + found)) return index + found;
      index += found < 0 ? part.length : found + 1;
    }
    return -1;
  }

  /** @internal */
  uintAt(index: number, width: number, little: boolean): number {
    return loadUint(this.range(index, index + width), 0, width, little);
  }

  #matches(pattern: Uint8Array, index: number): boolean {
    if (index + pattern.length > this.writerIndex) return false;
    return pattern.every((byte, offset) => this.uintAt(index + offset, 1, false) === byte);
  }

  #noteEnd(): this {
    const end = this.#start + this.#queue.length;
    if (this.#ends.length < this.#queue.parts.length) this.#ends.push(end);
    else if (this.#ends.length > 0) this.#ends.replaceLast(end);
    return this;
  }

  #partAt(index: number): number {
    let low = 0;
    for (let high = this.#ends.length - 1; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.#endOf(middle) > index) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #endOf(part: number): number {
    return (this.#ends.at(part) as number) - this.#discarded;
  }

  #views(start: number, end: number): Uint8Array[] {
    const views: Uint8Array[] = [];
    for (let index = start, part = this.#partAt(start); index < end; part++) {
      const bytes = this.#queue.parts.at(part) as Uint8Array;
      const partStart = this.#endOf(part) - bytes.length;
      const stop = Math.min(end, this.#endOf(part));
      views.push(stop - index === bytes.length ? bytes : viewOf(bytes, index - partStart, stop - partStart));
      index = stop;
    }
    return views;
  }
}
