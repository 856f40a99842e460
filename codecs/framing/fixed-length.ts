import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { integer, type Options, readOptions, required } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import { type FrameGuards, failedCheck, GUARDS } from './frame.js';
import { FrameEncoder } from './frame-encoder.js';
import { Hunt } from './hunt.js';
import { SizedFrameDecoder } from './sized.js';

/** Options of fixed-length framing. */
export interface FixedLengthOptions {
  /** The bytes of every frame. */
  frameLength: number;
}

export const FIXED_LENGTH_OPTIONS: Options<FixedLengthOptions> = { frameLength: required(integer(1, 1)) };
const DECODER_OPTIONS = { ...FIXED_LENGTH_OPTIONS, ...GUARDS };

/** Cuts a stream into frames of one size. With `check`, two bad frames in a row have it try each byte in turn. */
export class FixedLengthFrameDecoder extends SizedFrameDecoder {
  override readonly name: string = 'FixedLengthFrameDecoder';
  readonly #length: number;
  /** Whether the frame at the reader index has failed, and the next is to show if that was damage or a slip. */
  #isInDoubt = false;

  constructor(options: FixedLengthOptions & FrameGuards) {
    const settings = readOptions('FixedLengthFrameDecoder', DECODER_OPTIONS, options);
    super(settings);
    this.#length = settings.frameLength;
    if (settings.check) this.hunt = new Hunt(undefined);
  }

  /** @internal */
  protected decodeFrames(input: ByteBuffer, ctx: Context, isLast: boolean): number {
    const length = this.#length;
    const { hunt } = this;
    while ((ctx.canEmit || isLast) && input.readableBytes >= length) {
      const start = input.readerIndex;
      if (hunt === undefined) ctx.emit(input.readBytes(length));
      else if (this.#isInDoubt) {
        const hasNext = input.readableBytes >= 2 * length;
        if (!hasNext && !isLast) return 2 * length;
        this.#isInDoubt = false;
        input.skip(hasNext && this.passes(input.range(start + length, start + 2 * length)) ? length : 1);
      } else if (hunt.isInNoise) this.deliver(input, start, start + length, start + length, ctx);
      else if (this.passes(input.range(start, start + length))) ctx.emit(input.readBytes(length));
      else {
        this.#isInDoubt = true;
        hunt.report(failedCheck(input.range(start, start + length), 0), input.origin + start, ctx);
      }
    }
    return length;
  }
}

/** Refuses a write of any other size, which would shift every later frame. */
export class FixedLengthFrameEncoder extends FrameEncoder {
  override readonly name: string = 'FixedLengthFrameEncoder';
  readonly #length: number;

  constructor(options: FixedLengthOptions) {
    super();
    this.#length = readOptions('FixedLengthFrameEncoder', FIXED_LENGTH_OPTIONS, options).frameLength;
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    if (payload.length === this.#length) return wire().bytes(payload).end();
    throw malformed(
      'frame.length-mismatch',
      `Expected a frame of ${count(this.#length, 'byte')}, found ${payload.length}`,
    );
  }
}
