import { NO_BYTES } from '../buffer/bytes.js';
import { storeUint } from '../buffer/numbers.js';
import { utf8Bytes, writeLatin1, writeUtf8 } from '../buffer/text.js';
import type { Encoded } from './message-to-byte-encoder.js';

/** Bodies of this size and over are written as they are; smaller ones are cheaper to copy. */
const SMALLEST_UNCOPIED = 4096;
const SLAB_SIZE = 64 * 1024;
const LONGEST_COPIED_BY_LOOP = 12;

/**
 * Builds the bytes of one message straight into a slab that many messages share. A message that is
 * abandoned halfway, because it was refused, leaves nothing behind.
 */
class Wire {
  #slab: Uint8Array = NO_BYTES;
  #memory: ArrayBufferLike = NO_BYTES.buffer;
  #start = 0;
  #at = 0;
  #pieces: Uint8Array[] | undefined;

  begin(): this {
    this.#at = this.#start;
    this.#pieces = undefined;
    return this;
  }

  byte(byte: number): this {
    this.#reserve(1);
    this.#slab[this.#at++] = byte;
    return this;
  }

  crlf(): this {
    this.#reserve(2);
    this.#slab[this.#at] = 0x0d;
    this.#slab[this.#at + 1] = 0x0a;
    this.#at += 2;
    return this;
  }

  /** A line of one byte and a safe integer that is not negative. */
  countLine(first: number, value: number): this {
    if (value > 999) return this.byte(first).latin1(String(value)).crlf();
    this.#reserve(6);
    const slab = this.#slab;
    let at = this.#at;
    slab[at++] = first;
    if (value > 99) slab[at++] = 0x30 + ((value / 100) | 0);
    if (value > 9) slab[at++] = 0x30 + (((value / 10) | 0) % 10);
    slab[at] = 0x30 + (value % 10);
    slab[at + 1] = 0x0d;
    slab[at + 2] = 0x0a;
    this.#at = at + 3;
    return this;
  }

  uint(value: number, width: number, isLittle: boolean): this {
    this.#reserve(width);
    storeUint(this.#slab, this.#at, value, width, isLittle);
    this.#at += width;
    return this;
  }

  latin1(text: string): this {
    this.#reserve(text.length);
    this.#at = writeLatin1(this.#slab, text, this.#at);
    return this;
  }

  utf8(text: string): this {
    if (text.length >= SMALLEST_UNCOPIED) return this.bytes(utf8Bytes(text));
    this.#reserve(3 * text.length);
    this.#at = writeUtf8(this.#slab, text, this.#at);
    return this;
  }

  bytes(bytes: Uint8Array): this {
    const { length } = bytes;
    if (length >= SMALLEST_UNCOPIED) {
      this.#cutPiece().push(bytes);
      return this;
    }
    this.#reserve(length);
    const slab = this.#slab;
    const at = this.#at;
    if (length > LONGEST_COPIED_BY_LOOP) slab.set(bytes, at);
    else for (let index = 0; index < length; index++) slab[at + index] = bytes[index];
    this.#at = at + length;
    return this;
  }

  end(): Encoded {
    if (!this.#pieces && this.#at > this.#start) return this.#take();
    const pieces = this.#cutPiece();
    this.#pieces = undefined;
    return pieces;
  }

  #take(): Uint8Array {
    const bytes = new Uint8Array(this.#memory, this.#start, this.#at - this.#start);
    this.#start = this.#at;
    return bytes;
  }

  #cutPiece(): Uint8Array[] {
    this.#pieces ??= [];
    if (this.#at > this.#start) this.#pieces.push(this.#take());
    return this.#pieces;
  }

  #reserve(length: number): void {
    if (this.#at + length > this.#slab.length) this.#moveToNewSlab(length);
  }

  #moveToNewSlab(length: number): void {
    if (this.#at - this.#start >= SMALLEST_UNCOPIED) this.#cutPiece();
    const begun = this.#at > this.#start ? this.#take() : NO_BYTES;
    this.#slab = new Uint8Array(Math.max(SLAB_SIZE, begun.length + length));
    this.#memory = this.#slab.buffer;
    this.#slab.set(begun);
    this.#start = 0;
    this.#at = begun.length;
  }
}

export type { Wire };

const shared = /* @__PURE__ */ new Wire();

/** Starts a message. It must be ended, or abandoned, before anything is written to a pipeline. */
export function wire(): Wire {
  return shared.begin();
}
