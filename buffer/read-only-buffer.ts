import type { ByteBuffer } from './byte-buffer.js';
import { ByteReader, readable } from './byte-reader.js';
import { indexOfBytes, NO_BYTES } from './bytes.js';
import { loadUint } from './numbers.js';

const NOT_INPUT = -1;

/** The buffer cannot make these itself, or every bundle would have their code. */
interface Derived {
  words: DataView | undefined;
  latin1: object | undefined;
  utf8: object | undefined;
}

/**
 * The half of `ByteBuffer` that does not write, which is all that a decoder's input needs. In a bundle whose
 * program never names `ByteBuffer`, the other half is left out.
 */
export class ReadOnlyBuffer extends ByteReader {
  /** @internal What `on` makes. `ByteBuffer` takes this place as it loads. */
  static Whole: new () => ReadOnlyBuffer = ReadOnlyBuffer;

  #bytes = NO_BYTES;
  // Reading `buffer` is slow, so it is done once, when the first view needs it.
  #memory: ArrayBufferLike | undefined;
  #memoryOffset = 0;
  #writerIndex = 0;
  #isReadOnly = false;
  #origin = NOT_INPUT;
  #derived: Derived | undefined;

  /** @internal It has no spare capacity, so `bytes` ends at `writerIndex`. */
  static on(bytes: Uint8Array, origin: number): ByteBuffer {
    const buffer = new ReadOnlyBuffer.Whole();
    buffer.#isReadOnly = true;
    buffer.show(bytes, origin);
    return buffer as ByteBuffer;
  }

  /** The index after the last byte. */
  get writerIndex(): number {
    return this.#writerIndex;
  }

  /** How many bytes fit before the buffer has to grow. */
  get capacity(): number {
    return this.#bytes.length;
  }

  /** Whether `set` and `write` methods throw. */
  get isReadOnly(): boolean {
    return this.#isReadOnly;
  }

  /** A buffer on the same memory with indices of its own: by default, on the readable bytes. */
  slice(index: number = this.readerIndex, length: number = this.#writerIndex - index): ByteBuffer {
    return ReadOnlyBuffer.on(this.getBytes(index, length), NOT_INPUT);
  }

  /** A slice of the readable bytes that refuses to be changed. */
  asReadOnly(): ByteBuffer {
    return ReadOnlyBuffer.on(readable(this), NOT_INPUT);
  }

  /** Drops the bytes before the reader index, which becomes 0. Arrays read earlier stay intact. */
  discardReadBytes(): void {
    // A decoder's driver goes by the indices of its input, and lets go of read bytes itself.
    if (this.#origin !== NOT_INPUT) return;
    this.lieOn(this.range(this.readerIndex, this.capacity), this.readableBytes);
    this.rebase();
  }

  /** @internal Puts a decoder's input on other bytes, so that a read allocates nothing. */
  show(bytes: Uint8Array, origin: number): void {
    this.rebase();
    this.mark();
    this.lieOn(bytes, bytes.length);
    this.#origin = origin;
  }

  /** @internal In a decoder's input, the offset of index 0 in the stream. */
  get origin(): number {
    return this.#origin;
  }

  /** @internal The backing array, for hot loops. It may be a Node Buffer, so only `range` makes views for users. */
  get bytes(): Uint8Array {
    return this.#bytes;
  }

  /** @internal What hot loops have made of the bytes, kept until those change. */
  get derived(): Derived {
    this.#derived ??= { words: undefined, latin1: undefined, utf8: undefined };
    return this.#derived;
  }

  /** @internal */
  range(start: number, end: number): Uint8Array {
    if (this.#memory === undefined) {
      if (this.#bytes === NO_BYTES) return new Uint8Array(0);
      this.#memory = this.#bytes.buffer;
      this.#memoryOffset = this.#bytes.byteOffset;
    }
    return new Uint8Array(this.#memory, this.#memoryOffset + start, end - start);
  }

  /** @internal */
  find(pattern: Uint8Array, from: number): number {
    return indexOfBytes(this.range(0, this.#writerIndex), pattern, from);
  }

  /** @internal */
  uintAt(index: number, width: number, little: boolean): number {
    return loadUint(this.#bytes, index, width, little);
  }

  /** @internal */
  protected lieOn(bytes: Uint8Array, writerIndex: number): void {
    this.#bytes = bytes;
    this.#writerIndex = writerIndex;
    this.#memory = this.#derived = undefined;
  }
}
