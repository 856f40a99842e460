import { ByteReader } from './byte-reader.js';
import { concat, indexOfByte, NO_BYTES, viewOf } from './bytes.js';
import { toBytes } from './text.js';
import { pinnedBy } from './weigh.js';

const SMALLEST_KEPT_PART = 1024;
/** A part is copied rather than keep alive an array that is this many times its size. */
const WORST_PINNING = 16;
const PART_OVERHEAD = 256;
const SMALLEST_BLOCK = 256;
const LARGEST_BLOCK = 64 * 1024;

/**
 * Many arrays read as one, without copying them. Only a read that crosses a seam copies, and only
 * the bytes that it returns.
 *
 * @example
 * const buffer = new CompositeBuffer([Uint8Array.of(1), Uint8Array.of(2, 3)]);
 * buffer.readUint(2); // 0x0102
 */
export class CompositeBuffer extends ByteReader {
  #parts: Uint8Array[] = [];
  /** Where each part starts, counted from the first byte ever appended. */
  #starts: number[] = [];
  #firstPart = 0;
  #discarded = 0;
  #length = 0;
  /** Own memory that `gather` fills. While it is open, the last part is all of it and is partly used. */
  #block = NO_BYTES;
  #blockRoom = 0;
  /** What the parts up to this one take. */
  #weighed = 0;
  #memory = 0;
  /** What is left of the buffer of the last of them. */
  #uncounted = 0;

  constructor(parts: Iterable<Uint8Array> = []) {
    super();
    for (const part of parts) this.append(part);
  }

  get writerIndex(): number {
    return this.#length;
  }

  /** The readable bytes, as views of the arrays that hold them. */
  get parts(): Uint8Array[] {
    return this.#views(this.readerIndex, this.#length);
  }

  /** Adds an array to the end. It is not copied, so later changes to it show. */
  append(bytes: Uint8Array): this {
    const part = toBytes(bytes, 'A part');
    if (part.length > 0) {
      this.#blockRoom = 0;
      this.#push(part);
      this.#length += part.length;
    }
    return this;
  }

  /** Like `append`, but small arrays are copied together, so that memory stays near the bytes held. */
  gather(bytes: Uint8Array): this {
    const { length } = bytes;
    const isWorthKeeping =
      length >= SMALLEST_KEPT_PART &&
      (length * WORST_PINNING >= bytes.buffer.byteLength || bytes.buffer === this.#parts.at(-1)?.buffer);
    if (isWorthKeeping || this.#length === 0 || length === 0) return this.append(bytes);
    return this.appendCopy(bytes);
  }

  /** @internal */
  appendCopy(bytes: Uint8Array): this {
    const { length } = bytes;
    if (length > this.#blockRoom) {
      // Blocks double within a run of small parts, and start small again after a kept one.
      const continuesRun = this.#parts[this.#parts.length - 1] === this.#block;
      const size = continuesRun ? Math.min(2 * this.#block.length, LARGEST_BLOCK) : SMALLEST_BLOCK;
      this.#block = new Uint8Array(Math.max(size, length));
      this.#blockRoom = this.#block.length;
      this.#push(this.#block);
    }
    this.#block.set(bytes, this.#block.length - this.#blockRoom);
    this.#blockRoom -= length;
    this.#length += length;
    return this;
  }

  /** Copies all parts into one array, so that no later read crosses a seam. No index moves. */
  consolidate(): this {
    const whole = this.range(0, this.#length);
    this.#clear();
    return this.append(whole);
  }

  /** Lets go of the parts before the reader index, which becomes 0. */
  discardReadBytes(): void {
    const dropped = this.readerIndex;
    if (dropped === this.#length) this.#clear();
    else {
      const firstKept = this.#partAt(dropped);
      this.#parts.fill(NO_BYTES, this.#firstPart, firstKept);
      this.#firstPart = firstKept;
      this.#discarded += dropped;
      this.#length -= dropped;
      if (2 * firstKept > this.#parts.length) this.#compact();
    }
    this.rebase();
  }

  /** @internal What it keeps alive: each buffer that a part lies in, and the parts themselves. */
  get heldMemory(): number {
    const parts = this.#parts;
    for (; this.#weighed < parts.length; this.#weighed++) {
      const part = parts[this.#weighed];
      if (part.buffer !== parts[this.#weighed - 1]?.buffer) this.#uncounted = part.buffer.byteLength;
      const share = Math.min(this.#uncounted, pinnedBy(part));
      this.#uncounted -= share;
      this.#memory += PART_OVERHEAD + share;
    }
    return this.#memory;
  }

  /** @internal How many readable bytes lie in the part at the reader index. */
  get contiguousBytes(): number {
    return this.#endOf(this.#partAt(this.readerIndex)) - this.readerIndex;
  }

  /** @internal Reads and discards `length` bytes without joining them. */
  takeParts(length: number): Uint8Array[] {
    const parts = this.#views(this.readerIndex, this.readerIndex + length);
    this.skip(length);
    this.discardReadBytes();
    return parts;
  }

  /** @internal */
  range(start: number, end: number): Uint8Array {
    return start === end ? new Uint8Array(0) : concat(this.#views(start, end));
  }

  /** @internal */
  find(pattern: Uint8Array, from: number): number {
    for (let index = from; index + pattern.length <= this.#length; ) {
      const [part] = this.#views(index, this.#endOf(this.#partAt(index)));
      const found = indexOfByte(part, pattern[0], 0);
      if (found >= 0 && this.#matches(pattern, index + found)) return index + found;
      index += found < 0 ? part.length : found + 1;
    }
    return -1;
  }

  #matches(pattern: Uint8Array, index: number): boolean {
    if (index + pattern.length > this.#length) return false;
    return pattern.every((byte, offset) => this.uintAt(index + offset, 1, false) === byte);
  }

  #push(part: Uint8Array): void {
    this.#parts.push(part);
    this.#starts.push(this.#discarded + this.#length);
  }

  #clear(): void {
    this.#parts = [];
    this.#starts = [];
    this.#firstPart = this.#discarded = this.#length = this.#blockRoom = 0;
    this.#weighed = this.#memory = 0;
    this.#block = NO_BYTES;
  }

  #compact(): void {
    this.#parts = this.#parts.slice(this.#firstPart);
    this.#starts = this.#starts.slice(this.#firstPart);
    this.#firstPart = this.#weighed = this.#memory = 0;
  }

  #partAt(index: number): number {
    let low = this.#firstPart;
    for (let high = this.#parts.length - 1; low < high; ) {
      const middle = (low + high + 1) >>> 1;
      if (this.#starts[middle] - this.#discarded <= index) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  #endOf(part: number): number {
    return part + 1 < this.#parts.length ? this.#starts[part + 1] - this.#discarded : this.#length;
  }

  #views(start: number, end: number): Uint8Array[] {
    const views: Uint8Array[] = [];
    for (let index = start, part = this.#partAt(start); index < end; part++) {
      const bytes = this.#parts[part];
      const partStart = this.#starts[part] - this.#discarded;
      const stop = Math.min(end, this.#endOf(part));
      views.push(stop - index === bytes.length ? bytes : viewOf(bytes, index - partStart, stop - partStart));
      index = stop;
    }
    return views;
  }
}
