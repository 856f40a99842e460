import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { integer, type Options, readOptions, required } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import { FrameEncoder, SizedFrameDecoder } from './frame.js';

/** Options of fixed-length framing. */
export interface FixedLengthOptions {
  /** The bytes of every frame. */
  frameLength: number;
}

export const FIXED_LENGTH_OPTIONS: Options<FixedLengthOptions> = { frameLength: required(integer(1, 1)) };

/** Cuts a stream into frames of one size. */
export class FixedLengthFrameDecoder extends SizedFrameDecoder {
  override readonly name: string = 'FixedLengthFrameDecoder';
  readonly #length: number;

  constructor(options: FixedLengthOptions) {
    super();
    this.#length = readOptions('FixedLengthFrameDecoder', FIXED_LENGTH_OPTIONS, options).frameLength;
  }

  /** @internal */
  protected decodeFrames(input: ByteBuffer, ctx: Context<Uint8Array>): number {
    while (ctx.canEmit && input.readableBytes >= this.#length) ctx.emit(input.readBytes(this.#length));
    return this.#length;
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
