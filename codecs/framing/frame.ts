import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { Bytes } from '../../buffer/bytes.js';
import { indexOfBytes, isBytes } from '../../buffer/bytes.js';
import { toBytes, transientUtf8 } from '../../buffer/text.js';
import { type CodecError, malformed, tooLong, truncated } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { integer, type Option, type Options, optional } from '../../support/options.js';
import { tlsHint } from '../bad-input.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { type Built, WireEncoder } from '../wire.js';

/** The limit of every framing decoder. */
export interface FrameDecoderOptions {
  /** The whole frame before stripping for a length field, and the payload for the others. Default 8 MiB. */
  maxFrameLength?: number | undefined;
}

export const MAX_FRAME_LENGTH: Option<number> = integer(8 * 2 ** 20);
export const FRAME_LIMIT: Options<FrameDecoderOptions> = { maxFrameLength: MAX_FRAME_LENGTH };

/** Bytes that an option names: text as UTF-8, an array, or a list of numbers, which a fixture can hold. */
export type Mark = string | Uint8Array | readonly number[];

export function isMark(value: unknown): value is Mark {
  const isList =
    Array.isArray(value) && value.every((byte) => typeof byte === 'number' && byte === (byte & 0xff));
  return (typeof value === 'string' || isBytes(value) || isList) && (value as Mark).length > 0;
}

export const MARK: Option<Mark | undefined> = optional('text or bytes, and not empty', isMark, 'bytes');

export function markBytes(mark: Mark): Uint8Array {
  return Uint8Array.from(typeof mark === 'string' ? toBytes(mark, 'A mark') : mark);
}

/** Whether the mark stands at this index. Undefined if the bytes end before that can be told. */
export function hasMarkAt(bytes: Uint8Array, at: number, mark: Uint8Array): boolean | undefined {
  for (let index = 0; index < mark.length; index++) {
    if (at + index === bytes.length) return undefined;
    if (bytes[at + index] !== mark[index]) return false;
  }
  return true;
}

/** The bytes that every frame starts with, by which a decoder finds its way back after noise. */
export class Magic {
  readonly bytes: Uint8Array;
  /** True from a stretch's one error until the next good frame. */
  isInNoise = false;

  constructor(mark: Mark) {
    this.bytes = markBytes(mark);
  }

  /** Skips to the next magic, and returns whether all of it is there. */
  seek(input: ByteBuffer, ctx: Context): boolean {
    const { bytes, readerIndex: start } = input;
    const isThere = hasMarkAt(bytes, start, this.bytes);
    if (isThere !== false) return isThere === true;
    const message = `Expected the magic ${quote(this.bytes)}, found ${quote(bytes, start, start + this.bytes.length)}`;
    this.skipNoise(input, malformed('frame.bad-magic', message), ctx);
    return false;
  }

  /** Takes what is at the reader index for noise, and skips to where a magic is or may be. */
  skipNoise(input: ByteBuffer, error: CodecError, ctx: Context): void {
    const { bytes, readerIndex: start } = input;
    let next = indexOfBytes(bytes, this.bytes, start + 1);
    if (next < 0) {
      next = Math.max(start + 1, bytes.length - this.bytes.length + 1);
      while (hasMarkAt(bytes, next, this.bytes) === false) next++;
    }
    input.moveTo(next);
    if (!this.isInNoise)
      ctx.emitError(Object.assign(error, { offset: input.origin + start, recoverable: true }));
    this.isInNoise = true;
  }

  /** Whether what is left at the end of input is only more of a stretch that has had its error. */
  explains(input: ByteBuffer): boolean {
    return this.isInNoise && input.readableBytes < this.bytes.length;
  }
}

export function frameTooLong(what: string, limit: number, offset: number): CodecError {
  return tooLong('frame.too-long', what, count(limit, 'byte'), {
    option: 'maxFrameLength',
    offset,
    recoverable: true,
  });
}

/** Another protocol on the port is the usual cause of an absurd length. */
export function foreignHint(bytes: Uint8Array, start: number): string {
  const first = bytes.subarray(start, start + 4);
  const isText = first.length === 4 && first.every((byte) => byte >= 0x20 && byte < 0x7f);
  return isText ? ` (it starts with the text ${quote(first)})` : tlsHint(bytes, start);
}

/** The base of decoders whose frames say their size first. It skips a frame that is too long. */
export abstract class SizedFrameDecoder extends ByteToMessageDecoder<Bytes> {
  #skipping = 0;

  /** @internal Decodes the frames that are all there, while `ctx.canEmit`. Returns how many bytes it needs next. */
  protected abstract decodeFrames(input: ByteBuffer, ctx: Context<Uint8Array>): number;

  protected override get isMidMessage(): boolean {
    return this.#skipping > 0;
  }

  protected decode(input: ByteBuffer, ctx: Context<Uint8Array>): void {
    if (this.#skipping > 0) this.#skip(input);
    else this.waitFor(this.decodeFrames(input, ctx));
  }

  protected override decodeLast(input: ByteBuffer): void {
    // A frame that is being skipped has had its one error.
    if (input.readableBytes > 0) throw frameTruncated(input, this.streamOffset);
  }

  /** @internal Reports the frame at the reader index, and skips its `size` bytes. */
  protected refuse(input: ByteBuffer, size: number, length: number, limit: number, ctx: Context): 0 {
    const amount = length > Number.MAX_SAFE_INTEGER ? 'more than 2^53 bytes' : count(length, 'byte');
    const what = `A frame of ${amount}${foreignHint(input.bytes, input.readerIndex)} is`;
    const error = frameTooLong(what, limit, input.origin + input.readerIndex);
    this.#skipping = size;
    this.#skip(input);
    ctx.emitError(error);
    return 0;
  }

  #skip(input: ByteBuffer): void {
    const length = Math.min(this.#skipping, input.readableBytes);
    input.skip(length);
    this.#skipping -= length;
  }
}

export function frameTruncated(input: ByteBuffer, offset: number): CodecError {
  const { readableBytes } = input;
  return truncated('frame.truncated', `a frame, after ${count(readableBytes, 'byte')} of it`, {
    offset: offset + readableBytes,
  });
}

/** The base of encoders that make a frame of each write of bytes, or of text as UTF-8. */
export abstract class FrameEncoder extends WireEncoder<Uint8Array | string> {
  constructor() {
    super();
    // An own property, since the base class answers for encoders that keep state.
    this.sharable = true;
  }

  /** @internal */
  protected abstract frame(payload: Uint8Array): Built;

  override takes(message: unknown): boolean {
    return typeof message === 'string' || isBytes(message);
  }

  /** @internal */
  protected build(message: Uint8Array | string): Built {
    return this.frame(typeof message === 'string' ? transientUtf8(message) : message);
  }
}
