import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { indexOfByte } from '../../buffer/bytes.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import {
  FRAME_OPTIONS,
  FrameDecoder,
  type FrameDecoderOptions,
  frameTooLong,
  frameTruncated,
} from './frame.js';

/** A way to keep one byte out of every payload, so that it can end frames. */
export interface Stuffing {
  readonly delimiter: number;
  /** The most bytes that a payload of this length can become. */
  longestStuffed(length: number): number;
  /** Returns the payload, or what is wrong with the bytes. */
  unstuff(stuffed: Uint8Array): Uint8Array | string;
}

/** The base of decoders of stuffed frames. A frame that is bad or too long is lost alone. */
export abstract class StuffedFrameDecoder extends FrameDecoder {
  readonly #stuffing: Stuffing;
  readonly #limit: number;
  /** No delimiter lies within this many bytes of the reader index. */
  #searched = 0;
  #isSkipping = false;

  /** @internal */
  constructor(owner: string, stuffing: Stuffing, options: FrameDecoderOptions | undefined) {
    const settings = readOptions(owner, FRAME_OPTIONS, options);
    super(settings);
    this.#stuffing = stuffing;
    this.#limit = settings.maxFrameLength;
  }

  protected override get isMidMessage(): boolean {
    return this.#isSkipping;
  }

  protected decode(input: ByteBuffer, ctx: Context<Uint8Array>): void {
    const { bytes, readerIndex: start } = input;
    const found = indexOfByte(bytes, this.#stuffing.delimiter, start + this.#searched);
    const end = found < 0 ? bytes.length : found;
    const wasSkipping = this.#isSkipping;
    const isOver = end - start > this.#stuffing.longestStuffed(this.#limit);
    if (found < 0 && !isOver && !wasSkipping) {
      this.#searched = end - start;
      return;
    }
    this.#searched = 0;
    this.#isSkipping = found < 0;
    input.moveTo(found < 0 ? end : end + 1);
    if (wasSkipping || end === start) return;
    const offset = input.origin + start;
    const payload = isOver ? undefined : this.#stuffing.unstuff(input.range(start, end));
    if (typeof payload === 'string')
      ctx.emitError(malformed('frame.bad-stuffing', payload, { offset, recoverable: true }));
    else if (!payload || payload.length > this.#limit)
      ctx.emitError(frameTooLong('A frame is', this.#limit, input, start));
    else if (this.frameCheck === undefined || this.admits(payload, offset, ctx)) ctx.emit(payload);
  }

  protected override decodeLast(input: ByteBuffer): void {
    if (input.readableBytes > 0) throw frameTruncated(input);
  }

  /** @internal */
  protected cutFrame(input: ByteBuffer, error: CodecError, ctx: Context): void {
    this.#searched = 0;
    this.#isSkipping = false;
    if (input.readableBytes > 0) ctx.emitError(error);
  }
}
