import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { Bytes } from '../../buffer/bytes.js';
import { malformed } from '../../pipeline/codec-error.js';
import { type Context, refusePromise } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { callback, type Options, readOptions, required, show } from '../../support/options.js';
import { FRAME_OPTIONS, type FrameDecoderOptions, frameTooLong } from './frame.js';
import { Hunt } from './hunt.js';
import { SizedFrameDecoder } from './sized.js';

/** Options of `ComputedLengthFrameDecoder`. */
export interface ComputedLengthOptions extends FrameDecoderOptions {
  /**
   * Given what has come from the start of a frame on, which is at least a byte, returns the frame's whole length,
   * undefined to wait for more, or 0 if no frame starts there.
   */
  frameLength(bytes: Bytes): number | undefined;
}

const OPTIONS: Options<ComputedLengthOptions, 'check'> = {
  frameLength: required(callback()),
  ...FRAME_OPTIONS,
};

/**
 * Cuts a stream into frames whose length a function works out. After noise it tries each byte in turn.
 *
 * @example
 * // A sync byte, a length, that many bytes, and a checksum.
 * new ComputedLengthFrameDecoder({
 *   frameLength: (bytes) => (bytes[0] !== 0xfe ? 0 : bytes.length < 2 ? undefined : bytes[1] + 3),
 * });
 */
export class ComputedLengthFrameDecoder extends SizedFrameDecoder {
  override readonly name: string = 'ComputedLengthFrameDecoder';
  /** @internal */
  protected override readonly hunt: Hunt = new Hunt(undefined);
  readonly #frameLength: ComputedLengthOptions['frameLength'];
  readonly #limit: number;

  constructor(options: ComputedLengthOptions) {
    const settings = readOptions('ComputedLengthFrameDecoder', OPTIONS, options);
    super(settings);
    this.#frameLength = settings.frameLength;
    this.#limit = settings.maxFrameLength;
  }

  /** @internal */
  protected decodeFrames(input: ByteBuffer, ctx: Context, isLast: boolean): number {
    const limit = this.#limit;
    while ((ctx.canEmit || isLast) && input.readableBytes > 0) {
      const start = input.readerIndex;
      const bytes = input.range(start, Math.min(input.writerIndex, start + limit + 1));
      const length = this.#lengthOf(bytes);
      if (length === undefined && bytes.length <= limit) return bytes.length + 1;
      if (length === 0) this.#skipByte(input, bytes, ctx);
      else if (length === undefined || length > limit) return this.#refuse(input, length, ctx);
      else if (length > bytes.length) return length;
      else this.deliver(input, start, start + length, start + length, ctx);
    }
    return 0;
  }

  #lengthOf(bytes: Uint8Array): number | undefined {
    const length = refusePromise(this.#frameLength(bytes), 'frameLength');
    if (length === undefined || (Number.isInteger(length) && length >= 0)) return length;
    throw malformed(
      'frame.bad-length',
      `Expected a length, undefined or 0 from frameLength, found ${show(length)} for ${quote(bytes)}`,
    );
  }

  #skipByte(input: ByteBuffer, bytes: Uint8Array, ctx: Context): void {
    this.hunt.skip(
      input,
      () => malformed('frame.bad-start', `Expected the start of a frame, found ${quote(bytes)}`),
      ctx,
    );
  }

  /** With nothing to tell a false start by, a length that comes in step is believed. */
  #refuse(input: ByteBuffer, length: number | undefined, ctx: Context): 0 {
    const limit = this.#limit;
    if (length !== undefined && !this.frameCheck && !this.hunt.isInNoise)
      return this.refuse(input, length, length, limit, ctx);
    const what = length === undefined ? 'A frame is' : `A frame of ${count(length, 'byte')} is`;
    this.hunt.skip(input, () => frameTooLong(what, limit, input, input.readerIndex), ctx);
    return 0;
  }
}
