import { compareBytes, isBytes } from './bytes.js';
import {
  asNumberView,
  type ByteOrder,
  checkFloatWidth,
  checkIntegerWidth,
  type FloatWidth,
  type IntegerWidth,
  isLittle,
  LONGEST_VARINT,
  loadVarint,
  measureVarint,
} from './numbers.js';
import { readLatin1, readStrictUtf8, readUtf8, toBytes } from './text.js';

/** How text is stored. Latin-1 is one byte for each character up to U+00FF. `'strict-utf8'` refuses invalid bytes. */
export type TextEncoding = 'utf8' | 'strict-utf8' | 'latin1';

/** A length before text: an unsigned integer of this many bytes, or a varint. */
export type PrefixWidth = IntegerWidth | 'varint';

export function isLatin1(encoding: TextEncoding): boolean {
  if (encoding === 'utf8' || encoding === 'strict-utf8') return false;
  if (encoding === 'latin1') return true;
  throw new RangeError(`The encoding must be 'utf8', 'strict-utf8' or 'latin1', not ${String(encoding)}`);
}

/**
 * What `ByteBuffer` and `CompositeBuffer` share. `get` methods take an index and move nothing;
 * `read` methods start at the reader index and advance it. Access outside 0 to `writerIndex` throws
 * a RangeError and moves no index.
 */
export abstract class ByteReader {
  #readerIndex = 0;
  #mark = 0;

  /** The index after the last byte. */
  abstract get writerIndex(): number;

  /** @internal A checked range as one array. */
  abstract range(start: number, end: number): Uint8Array;

  /** @internal The first index of a pattern that is not empty, or -1. */
  abstract find(pattern: Uint8Array, from: number): number;

  /** @internal A checked range as an unsigned integer. */
  abstract uintAt(index: number, width: number, little: boolean): number;

  /** The index of the next byte to read. */
  get readerIndex(): number {
    return this.#readerIndex;
  }

  set readerIndex(index: number) {
    this.#checkRange(index, 0);
    this.#readerIndex = index;
  }

  /** How many bytes lie between the two indices. */
  get readableBytes(): number {
    return this.writerIndex - this.#readerIndex;
  }

  /** Remembers the reader index for `reset`. */
  mark(): void {
    this.#mark = this.#readerIndex;
  }

  /** Moves the reader index back to the mark, which starts at 0. */
  reset(): void {
    this.readerIndex = this.#mark;
  }

  /** Passes over `length` bytes. */
  skip(length: number): void {
    this.#checkRange(this.#readerIndex, length);
    this.#readerIndex += length;
  }

  /** The bytes at `index`, on the same memory wherever they lie in one array. */
  getBytes(index: number, length: number): Uint8Array {
    this.#checkRange(index, length);
    return this.range(index, index + length);
  }

  /** An unsigned integer of 1 to 4 bytes. */
  getUint(index: number, width: IntegerWidth, order: ByteOrder = 'big'): number {
    checkIntegerWidth(width);
    this.#checkRange(index, width);
    return this.uintAt(index, width, isLittle(order));
  }

  /** A two's complement integer of 1 to 4 bytes. */
  getInt(index: number, width: IntegerWidth, order: ByteOrder = 'big'): number {
    const unusedBits = 32 - 8 * width;
    return (this.getUint(index, width, order) << unusedBits) >> unusedBits;
  }

  /** An unsigned 64-bit integer. */
  getBigUint(index: number, order: ByteOrder = 'big'): bigint {
    return asNumberView(this.getBytes(index, 8)).getBigUint64(0, isLittle(order));
  }

  /** A signed 64-bit integer. */
  getBigInt(index: number, order: ByteOrder = 'big'): bigint {
    return BigInt.asIntN(64, this.getBigUint(index, order));
  }

  /** An IEEE 754 number of 4 or 8 bytes. */
  getFloat(index: number, width: FloatWidth, order: ByteOrder = 'big'): number {
    checkFloatWidth(width);
    const view = asNumberView(this.getBytes(index, width));
    return width === 4 ? view.getFloat32(0, isLittle(order)) : view.getFloat64(0, isLittle(order));
  }

  /** An unsigned base-128 varint, up to 2^53 - 1. */
  getVarint(index: number): number {
    return this.#varintAt(index).value;
  }

  /** `length` bytes as text. Invalid UTF-8 becomes U+FFFD, or with `'strict-utf8'` is a RangeError. */
  getText(index: number, length: number, encoding: TextEncoding = 'utf8'): string {
    const bytes = this.getBytes(index, length);
    if (encoding !== 'strict-utf8') return isLatin1(encoding) ? readLatin1(bytes) : readUtf8(bytes);
    const text = readStrictUtf8(bytes);
    if (text === undefined) throw badData(new RangeError(`The text at index ${index} is not UTF-8`), 'text');
    return text;
  }

  /** Like `getBytes`, at the reader index. With no length, all that is readable. */
  readBytes(length: number = this.readableBytes): Uint8Array {
    return this.#advance(length, this.getBytes(this.#readerIndex, length));
  }

  /** Like `getUint`, at the reader index. */
  readUint(width: IntegerWidth, order: ByteOrder = 'big'): number {
    return this.#advance(width, this.getUint(this.#readerIndex, width, order));
  }

  /** Like `getInt`, at the reader index. */
  readInt(width: IntegerWidth, order: ByteOrder = 'big'): number {
    return this.#advance(width, this.getInt(this.#readerIndex, width, order));
  }

  /** Like `getBigUint`, at the reader index. */
  readBigUint(order: ByteOrder = 'big'): bigint {
    return this.#advance(8, this.getBigUint(this.#readerIndex, order));
  }

  /** Like `getBigInt`, at the reader index. */
  readBigInt(order: ByteOrder = 'big'): bigint {
    return this.#advance(8, this.getBigInt(this.#readerIndex, order));
  }

  /** Like `getFloat`, at the reader index. */
  readFloat(width: FloatWidth, order: ByteOrder = 'big'): number {
    return this.#advance(width, this.getFloat(this.#readerIndex, width, order));
  }

  /** Like `getVarint`, at the reader index. */
  readVarint(): number {
    const { size, value } = this.#varintAt(this.#readerIndex);
    return this.#advance(size, value);
  }

  /** Like `getText`, at the reader index. With no length, all that is readable. */
  readText(length: number = this.readableBytes, encoding: TextEncoding = 'utf8'): string {
    return this.#advance(length, this.getText(this.#readerIndex, length, encoding));
  }

  /** The text up to the next NUL, which is passed too. */
  readNulText(encoding: TextEncoding = 'utf8'): string {
    const start = this.#readerIndex;
    const end = this.indexOf(0);
    if (end < 0) throw badData(new RangeError(`The text at index ${start} has no NUL`));
    return this.#advance(end + 1 - start, this.getText(start, end - start, encoding));
  }

  /** The text that follows its length in bytes. */
  readPrefixedText(width: PrefixWidth, order: ByteOrder = 'big', encoding: TextEncoding = 'utf8'): string {
    const start = this.#readerIndex;
    const { size, value } =
      width === 'varint' ? this.#varintAt(start) : { size: width, value: this.getUint(start, width, order) };
    return this.#advance(size + value, this.getText(start + size, value, encoding));
  }

  /** The first index of a byte, of bytes or of UTF-8 text, at or after `from`; -1 if there is none. */
  indexOf(wanted: number | Uint8Array | string, from: number = this.#readerIndex): number {
    this.#checkRange(from, 0);
    if (typeof wanted === 'number' && wanted !== (wanted & 0xff))
      throw new RangeError(`${wanted} is not a byte`);
    const pattern =
      typeof wanted === 'number' ? Uint8Array.of(wanted) : toBytes(wanted, 'What indexOf seeks');
    return pattern.length === 0 ? from : this.find(pattern, from);
  }

  /** Orders the readable bytes against another's, as unsigned bytes: -1, 0 or 1. */
  compare(other: ByteReader | Uint8Array): number {
    return Math.sign(compareBytes(readable(this), readable(other)));
  }

  /** Whether the readable bytes are the same as another's. */
  equals(other: ByteReader | Uint8Array): boolean {
    return this.compare(other) === 0;
  }

  /** Yields the readable bytes and moves no index. */
  [Symbol.iterator](): Iterator<number> {
    return readable(this)[Symbol.iterator]();
  }

  /** @internal Sets the reader index unchecked, for hot loops that have checked it themselves. */
  moveTo(index: number): void {
    this.#readerIndex = index;
  }

  /** @internal Renumbers the indices after the bytes before the reader index were dropped. */
  rebase(): void {
    this.#mark = Math.max(0, this.#mark - this.#readerIndex);
    this.#readerIndex = 0;
  }

  #checkRange(index: number, length: number): void {
    const isWhole = Number.isInteger(index) && Number.isInteger(length);
    if (isWhole && index >= 0 && length >= 0 && index + length <= this.writerIndex) return;
    const error = new RangeError(
      `Index ${index} with length ${length} is outside the buffer's 0 to ${this.writerIndex}`,
    );
    // A negative length is what subtracting a header from a length that the peer sent can give.
    throw isWhole ? badData(error) : error;
  }

  #advance<Value>(length: number, value: Value): Value {
    this.#readerIndex += length;
    return value;
  }

  #varintAt(index: number): { size: number; value: number } {
    this.#checkRange(index, 1);
    const bytes = this.range(index, Math.min(this.writerIndex, index + LONGEST_VARINT));
    const size = measureVarint(bytes, 0);
    if (size <= 0) {
      throw badData(
        new RangeError(
          `The varint at index ${index} runs past ${size < 0 ? 'ten bytes' : "the buffer's end"}`,
        ),
      );
    }
    const value = loadVarint(bytes, 0, size);
    if (value > Number.MAX_SAFE_INTEGER)
      throw badData(new RangeError(`The varint at index ${index} is over 2^53 - 1`));
    return { size, value };
  }
}

const BAD_DATA = Symbol.for('framewright.badData');

/** Marks an error that the bytes can cause, as opposed to the program. */
function badData(error: RangeError, cause: 'length' | 'text' = 'length'): RangeError {
  return Object.defineProperty(error, BAD_DATA, { value: cause });
}

/** What was wrong with the bytes, if they caused the error. */
export function badDataOf(error: unknown): 'length' | 'text' | undefined {
  return Object(error)[BAD_DATA];
}

export function readable(source: ByteReader | Uint8Array): Uint8Array {
  return isBytes(source) ? source : source.range(source.readerIndex, source.writerIndex);
}
