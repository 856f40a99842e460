import { concat, isBytes, NO_BYTES } from '../buffer/bytes.js';
import { slab } from '../buffer/slab.js';
import { utf8Bytes, writeLatin1, writeUtf8 } from '../buffer/text.js';
import type { Context } from '../pipeline/handler.js';
import { LONGEST_DEFERRED, type Payload } from './deferred-text.js';
import { type Encoded, MessageToByteEncoder } from './message-to-byte-encoder.js';

/** Bodies of this size and over are written as they are; smaller ones are cheaper to copy. */
export const SMALLEST_UNCOPIED = 4096;
const SLAB_SIZE = 64 * 1024;
const LONGEST_COPIED_BY_LOOP = 12;

/** Part of a slab. Other connections' messages lie beside it, so no user may see the array. */
class SlabRange {
  declare readonly slab: Uint8Array;
  declare readonly start: number;
  declare readonly end: number;

  constructor(slab: Uint8Array, start: number, end: number) {
    this.slab = slab;
    this.start = start;
    this.end = end;
  }
}

type Piece = Uint8Array | SlabRange;
/** The bytes of one message, as the built-in encoders make them. */
export type Built = Piece | readonly Piece[];

function toArray(piece: Piece): Uint8Array {
  return piece instanceof SlabRange ? piece.slab.slice(piece.start, piece.end) : piece;
}

export function toEncoded(built: Built): Encoded {
  return built instanceof SlabRange || isBytes(built) ? toArray(built) : built.map(toArray);
}

export function writeBuilt(built: Built, ctx: Context): void {
  if (built instanceof SlabRange) ctx.writeShared(built.slab, built.start, built.end);
  else if (isBytes(built)) ctx.write(built);
  // A framing encoder nearer the wire would make a frame of each piece.
  else if (built.length > 1 && ctx.canWrite(new Uint8Array(0))) ctx.write(concat(built.map(toArray)));
  else for (const piece of built) writeBuilt(piece, ctx);
}

/** The base of the built-in encoders. */
export abstract class WireEncoder<Takes> extends MessageToByteEncoder<Takes> {
  /** @internal */
  override get sharable(): boolean {
    return false;
  }

  /** @internal For subclasses whose fields are compiled to assignments. */
  override set sharable(value: boolean) {
    Object.defineProperty(this, 'sharable', { value, writable: true, configurable: true });
  }

  /** @internal */
  protected abstract build(message: Takes): Built;

  protected encode(message: Takes): Encoded {
    return toEncoded(this.build(message));
  }

  override onWrite(message: unknown, ctx: Context): void {
    // A subclass that overrides `encode` must be given arrays of their own.
    if (this.encode !== WireEncoder.prototype.encode) super.onWrite(message, ctx);
    else if (this.takes(message)) writeBuilt(this.build(message as Takes), ctx);
    else ctx.write(message);
  }
}

/**
 * Builds the bytes of one message straight into a slab that many messages share. A message that is
 * abandoned halfway, because it was refused, leaves nothing behind.
 */
class Wire {
  /** After `reserve`, a writer may fill this from `at`, and move that on. */
  memory: Uint8Array = NO_BYTES;
  at = 0;
  #start = 0;
  #pieces: Piece[] | undefined;
  /** The message that was built last, if it is all in the slab. */
  latest: SlabRange | undefined;

  begin(): this {
    this.latest = undefined;
    // Fresh memory for each long reply would keep the collector busy.
    if (slab.lent === 0) this.#start = 0;
    this.at = this.#start;
    this.#pieces = undefined;
    return this;
  }

  reserve(length: number): void {
    if (this.at + length > this.memory.length) this.#moveToNewSlab(length);
  }

  byte(byte: number): this {
    this.reserve(1);
    this.memory[this.at++] = byte;
    return this;
  }

  crlf(): this {
    this.reserve(2);
    this.memory[this.at] = 0x0d;
    this.memory[this.at + 1] = 0x0a;
    this.at += 2;
    return this;
  }

  latin1(text: string): this {
    this.reserve(text.length);
    this.at = writeLatin1(this.memory, text, this.at);
    return this;
  }

  utf8(text: string): this {
    if (text.length > LONGEST_DEFERRED) return this.bytes(utf8Bytes(text));
    this.reserve(3 * text.length);
    this.at = writeUtf8(this.memory, text, this.at);
    return this;
  }

  payload(payload: Payload): this {
    return typeof payload === 'string' ? this.utf8(payload) : this.bytes(payload);
  }

  bytes(bytes: Uint8Array): this {
    if (bytes.length < SMALLEST_UNCOPIED) return this.copy(bytes);
    this.#cutPiece().push(bytes);
    return this;
  }

  /** For bytes that no user may be given. */
  copy(bytes: Uint8Array): this {
    const { length } = bytes;
    this.reserve(length);
    const memory = this.memory;
    const at = this.at;
    if (length > LONGEST_COPIED_BY_LOOP) memory.set(bytes, at);
    else for (let index = 0; index < length; index++) memory[at + index] = bytes[index];
    this.at = at + length;
    return this;
  }

  end(): Built {
    if (!this.#pieces && this.at > this.#start) {
      this.latest = this.#take();
      return this.latest;
    }
    const pieces = this.#cutPiece();
    this.#pieces = undefined;
    return pieces;
  }

  #take(): SlabRange {
    const range = new SlabRange(this.memory, this.#start, this.at);
    slab.lent += this.at - this.#start;
    this.#start = this.at;
    return range;
  }

  #cutPiece(): Piece[] {
    this.#pieces ??= [];
    if (this.at > this.#start) this.#pieces.push(this.#take());
    return this.#pieces;
  }

  #moveToNewSlab(length: number): void {
    if (this.at - this.#start >= SMALLEST_UNCOPIED) this.#cutPiece();
    const begun = this.memory.subarray(this.#start, this.at);
    this.memory = new Uint8Array(Math.max(SLAB_SIZE, begun.length + length));
    this.memory.set(begun);
    slab.memory = this.memory.buffer;
    slab.lent = 0;
    this.#start = 0;
    this.at = begun.length;
  }
}

export type { Wire };

const shared = new Wire();

/** Starts a message. It must be ended, or abandoned, before anything is written to a pipeline. */
export function wire(): Wire {
  return shared.begin();
}

/** Whether a message that was built before may be written again, since nothing has been built after it. */
export function mayRepeat(built: Built): boolean {
  if (built !== shared.latest) return false;
  slab.lent += built.end - built.start;
  return true;
}
