import { hexValue, isDigit } from '../../buffer/ascii.js';
import { loadUint, loadVarint, measureVarint, varintBytes } from '../../buffer/numbers.js';
import type { Wire } from '../wire.js';
import { uint } from '../wire-numbers.js';
import { hasMarkAt } from './marks.js';

/** How a length is written. */
export type LengthFieldFormat = 'binary' | 'decimal' | 'hex' | 'bcd' | 'varint';

/** In place of a field's width. */
export const INCOMPLETE = 0;
export const INVALID = -1;

export interface FieldLayout {
  readonly format: LengthFieldFormat;
  /** For a varint or digits before a separator, the most that they may have. */
  readonly width: number;
  readonly isLittle: boolean;
  readonly separator: Uint8Array | undefined;
}

function digitOf(byte: number, format: LengthFieldFormat): number {
  return format === 'hex' || isDigit(byte) ? hexValue(byte) : -1;
}

/** Reads and writes one layout's length fields. */
export class LengthField {
  /** What the last field that was read says. */
  value = 0;
  readonly #layout: FieldLayout;

  constructor(layout: FieldLayout) {
    this.#layout = layout;
  }

  get expected(): string {
    const { format, width, separator } = this.#layout;
    if (format === 'varint') return `a varint of at most ${width} bytes`;
    if (format === 'bcd') return `${2 * width} digits of BCD`;
    return separator ? `1 to ${width} ${format} digits and their separator` : `${width} ${format} digits`;
  }

  /** Returns the bytes that the field takes, with its separator. */
  read(bytes: Uint8Array, at: number): number {
    const { format, width, isLittle } = this.#layout;
    if (format !== 'binary') return this.#readUnusual(bytes, at);
    if (at + width > bytes.length) return INCOMPLETE;
    this.value = loadUint(bytes, at, width, isLittle);
    return width;
  }

  /** Returns false, having written nothing, if the value does not fit. */
  write(out: Wire, value: number): boolean {
    const { format, width, isLittle, separator } = this.#layout;
    if (format === 'binary') return value < 2 ** (8 * width) && !!uint(out, value, width, isLittle);
    if (format === 'varint') return value < 2 ** (7 * width) && !!out.bytes(varintBytes(value));
    const room = format === 'bcd' ? 2 * width : width;
    const digits = value
      .toString(format === 'hex' ? 16 : 10)
      .toUpperCase()
      .padStart(separator ? 0 : room, '0');
    if (digits.length > room) return false;
    if (format === 'bcd') {
      const pairs = (digits.match(/../g) as string[]).map((pair) => Number.parseInt(pair, 16));
      out.bytes(Uint8Array.from(isLittle ? pairs.reverse() : pairs));
    } else out.latin1(digits);
    if (separator) out.bytes(separator);
    return true;
  }

  #readUnusual(bytes: Uint8Array, at: number): number {
    const { format, width, isLittle, separator } = this.#layout;
    if (at >= bytes.length) return INCOMPLETE;
    this.value = 0;
    if (format === 'varint') {
      const size = measureVarint(bytes, at);
      if (size < 0 || size > width || (size === 0 && bytes.length - at >= width)) return INVALID;
      this.value = loadVarint(bytes, at, size);
      return size;
    }
    if (separator) return this.#readToSeparator(bytes, at, separator);
    if (at + width > bytes.length) return INCOMPLETE;
    for (let index = 0; index < width; index++) {
      const byte = bytes[at + (isLittle ? width - 1 - index : index)];
      const [high, low] = format === 'bcd' ? [byte >> 4, byte & 0x0f] : [0, digitOf(byte, format)];
      if (low < 0 || (format === 'bcd' && (high > 9 || low > 9))) return INVALID;
      this.value = this.value * (format === 'bcd' ? 100 : format === 'hex' ? 16 : 10) + 10 * high + low;
    }
    return width;
  }

  #readToSeparator(bytes: Uint8Array, start: number, separator: Uint8Array): number {
    const { format, width } = this.#layout;
    let at = start;
    for (; at < bytes.length && at < start + width && digitOf(bytes[at], format) >= 0; at++) {
      this.value = this.value * (format === 'hex' ? 16 : 10) + digitOf(bytes[at], format);
    }
    const isEnded = at > start && hasMarkAt(bytes, at, separator);
    if (isEnded === undefined) return INCOMPLETE;
    return isEnded ? at - start + separator.length : INVALID;
  }
}
