import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { isBytes } from '../../buffer/bytes.js';
import { transientUtf8 } from '../../buffer/text.js';
import { type CodecError, tooLong, truncated } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { integer, type Option, type Options } from '../../support/options.js';
import { tlsHint } from '../bad-input.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { type Built, WireEncoder } from '../wire.js';

/** The limit of every framing decoder. */
export interface FrameDecoderOptions {
  /** The whole frame before stripping for a length field, and the payload for the others. Default 8 MiB. */
  maxFrameLength?: number;
}

export const MAX_FRAME_LENGTH: Option<number> = integer(8 * 2 ** 20);
export const FRAME_LIMIT: Options<FrameDecoderOptions> = { maxFrameLength: MAX_FRAME_LENGTH };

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
export abstract class SizedFrameDecoder extends ByteToMessageDecoder<Uint8Array> {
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
  override readonly sharable: boolean = true;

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
