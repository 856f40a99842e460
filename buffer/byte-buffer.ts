import { integer, type Options, readOptions } from '../support/options.js';
import { ByteReader, isLatin1, type PrefixWidth, readable, type TextEncoding } from './byte-reader.js';
import { concat, isBytes, NO_BYTES } from './bytes.js';
import {
  type ByteOrder,
  bigIntegerBytes,
  type FloatWidth,
  floatBytes,
  type IntegerWidth,
  integerBytes,
  varintBytes,
} from './numbers.js';
import { ReadOnlyBuffer } from './read-only-buffer.js';
import { latin1Bytes, toBytes, transientUtf8 } from './text.js';

/** Options of `ByteBuffer`. */
export interface ByteBufferOptions {
  /** Bytes to allocate at once. Default 0. */
  initialCapacity?: number | undefined;
  /** A write that would need more than this throws. Default 1 GiB. */
  maxCapacity?: number | undefined;
}

const DEFAULT_MAX_CAPACITY = 2 ** 30;
const OPTIONS: Options<ByteBufferOptions> = {
  initialCapacity: integer(0),
  maxCapacity: integer(DEFAULT_MAX_CAPACITY),
};
const SMALLEST_GROWTH = 64;

function textBytes(text: string, encoding: TextEncoding): Uint8Array {
  if (!isLatin1(encoding)) return transientUtf8(text);
  if (/[\u0100-\uffff]/.test(text)) throw new RangeError('Latin-1 has no characters past U+00FF');
  return latin1Bytes(text);
}

/**
 * Bytes with a reader index and a writer index. `write` methods append and grow the buffer; `set`
 * methods replace bytes that were already written.
 *
 * @example
 * const buffer = new ByteBuffer().writeUint(5, 2).writeText('hello');
 * buffer.readText(buffer.readUint(2)); // 'hello'
 */
export class ByteBuffer extends ReadOnlyBuffer {
  static {
    ReadOnlyBuffer.Whole = ByteBuffer;
  }

  // Its memory is reached through `super`, since a subclass may have its own uses for those names.
  #maxCapacity = DEFAULT_MAX_CAPACITY;

  constructor(options?: ByteBufferOptions) {
    super();
    if (options === undefined) return;
    const { initialCapacity, maxCapacity } = readOptions('ByteBuffer', OPTIONS, options);
    this.#maxCapacity = maxCapacity;
    if (initialCapacity > 0) this.#grow(initialCapacity, initialCapacity);
  }

  /** A shared buffer with nothing to read and no room to write. */
  static get EMPTY(): ByteBuffer {
    empty ??= new ByteBuffer().asReadOnly();
    return empty;
  }

  /** A buffer on the same memory as `bytes`, all readable. Once it grows it has memory of its own. */
  static wrap(bytes: Uint8Array): ByteBuffer {
    if (!isBytes(bytes))
      throw new TypeError('ByteBuffer.wrap takes a Uint8Array; ByteBuffer.copyOf takes text');
    const buffer = new ByteBuffer();
    buffer.lieOn(bytes, bytes.length);
    buffer.#maxCapacity = Math.max(buffer.#maxCapacity, bytes.length);
    return buffer;
  }

  /** A buffer with its own copy of bytes, of UTF-8 text, or of what another buffer has to read. */
  static copyOf(source: Uint8Array | string | ByteReader): ByteBuffer {
    const bytes =
      source instanceof ByteReader ? readable(source) : toBytes(source, 'What ByteBuffer.copyOf copies');
    return ByteBuffer.wrap(new Uint8Array(bytes));
  }

  /** The index after the last byte written. It can be set from the reader index up to the capacity. */
  override get writerIndex(): number {
    return super.writerIndex;
  }

  override set writerIndex(index: number) {
    this.#checkWritable();
    if (!Number.isInteger(index) || index < this.readerIndex || index > this.capacity) {
      throw new RangeError(
        `The writer index must be from ${this.readerIndex} to ${this.capacity}, not ${index}`,
      );
    }
    super.lieOn(super.bytes, index);
  }

  override slice(index: number = this.readerIndex, length: number = super.writerIndex - index): ByteBuffer {
    return super.isReadOnly ? super.slice(index, length) : ByteBuffer.wrap(this.getBytes(index, length));
  }

  /** Replaces the bytes at `index`. */
  setBytes(index: number, bytes: Uint8Array): this {
    this.#checkWritable(bytes);
    super.getBytes(index, bytes.length).set(bytes);
    return this;
  }

  /** Replaces an unsigned integer of 1 to 4 bytes. */
  setUint(index: number, value: number, width: IntegerWidth, order: ByteOrder = 'big'): this {
    return this.setBytes(index, integerBytes(value, width, false, order));
  }

  /** Replaces a two's complement integer of 1 to 4 bytes. */
  setInt(index: number, value: number, width: IntegerWidth, order: ByteOrder = 'big'): this {
    return this.setBytes(index, integerBytes(value, width, true, order));
  }

  /** Replaces an unsigned 64-bit integer. */
  setBigUint(index: number, value: bigint, order: ByteOrder = 'big'): this {
    return this.setBytes(index, bigIntegerBytes(value, false, order));
  }

  /** Replaces a signed 64-bit integer. */
  setBigInt(index: number, value: bigint, order: ByteOrder = 'big'): this {
    return this.setBytes(index, bigIntegerBytes(value, true, order));
  }

  /** Replaces an IEEE 754 number of 4 or 8 bytes. */
  setFloat(index: number, value: number, width: FloatWidth, order: ByteOrder = 'big'): this {
    return this.setBytes(index, floatBytes(value, width, order));
  }

  /** Replaces as many bytes as the varint takes. */
  setVarint(index: number, value: number): this {
    return this.setBytes(index, varintBytes(value));
  }

  /** Replaces as many bytes as the text takes. */
  setText(index: number, text: string, encoding: TextEncoding = 'utf8'): this {
    return this.setBytes(index, textBytes(text, encoding));
  }

  /** Appends a copy of the bytes. */
  writeBytes(bytes: Uint8Array): this {
    this.#checkWritable(bytes);
    const end = super.writerIndex + bytes.length;
    if (end > this.capacity) this.#grow(end, Math.max(end, 2 * this.capacity, SMALLEST_GROWTH));
    super.bytes.set(bytes, super.writerIndex);
    super.lieOn(super.bytes, end);
    return this;
  }

  /** Appends an unsigned integer of 1 to 4 bytes. */
  writeUint(value: number, width: IntegerWidth, order: ByteOrder = 'big'): this {
    return this.writeBytes(integerBytes(value, width, false, order));
  }

  /** Appends a two's complement integer of 1 to 4 bytes. */
  writeInt(value: number, width: IntegerWidth, order: ByteOrder = 'big'): this {
    return this.writeBytes(integerBytes(value, width, true, order));
  }

  /** Appends an unsigned 64-bit integer. */
  writeBigUint(value: bigint, order: ByteOrder = 'big'): this {
    return this.writeBytes(bigIntegerBytes(value, false, order));
  }

  /** Appends a signed 64-bit integer. */
  writeBigInt(value: bigint, order: ByteOrder = 'big'): this {
    return this.writeBytes(bigIntegerBytes(value, true, order));
  }

  /** Appends an IEEE 754 number of 4 or 8 bytes. */
  writeFloat(value: number, width: FloatWidth, order: ByteOrder = 'big'): this {
    return this.writeBytes(floatBytes(value, width, order));
  }

  /** Appends an unsigned base-128 varint. */
  writeVarint(value: number): this {
    return this.writeBytes(varintBytes(value));
  }

  /** Appends text, with no length and no terminator. */
  writeText(text: string, encoding: TextEncoding = 'utf8'): this {
    return this.writeBytes(textBytes(text, encoding));
  }

  /** Appends text and a NUL. Text that holds one is refused. */
  writeNulText(text: string, encoding: TextEncoding = 'utf8'): this {
    if (text.includes('\0')) throw new RangeError('Text that ends in a NUL cannot hold one');
    return this.writeText(`${text}\0`, encoding);
  }

  /** Appends the length of the text in bytes, and then the text. */
  writePrefixedText(
    text: string,
    width: PrefixWidth,
    order: ByteOrder = 'big',
    encoding: TextEncoding = 'utf8',
  ): this {
    const bytes = textBytes(text, encoding);
    const prefix =
      width === 'varint' ? varintBytes(bytes.length) : integerBytes(bytes.length, width, false, order);
    return this.writeBytes(concat([prefix, bytes]));
  }

  #grow(needed: number, wanted: number): void {
    if (needed > this.#maxCapacity) {
      throw new RangeError(`The buffer needs ${needed} bytes, but its maxCapacity is ${this.#maxCapacity}`);
    }
    const grown = new Uint8Array(Math.min(wanted, this.#maxCapacity));
    grown.set(super.bytes);
    super.lieOn(grown, super.writerIndex);
  }

  #checkWritable(bytes: Uint8Array = NO_BYTES): void {
    if (super.isReadOnly) throw new TypeError('The buffer is read-only');
    if (!isBytes(bytes)) throw new TypeError('Expected a Uint8Array; text has methods of its own');
  }
}

let empty: ByteBuffer | undefined;
