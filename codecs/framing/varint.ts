import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { loadVarint, measureVarint, varintBytes } from '../../buffer/numbers.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import { FRAME_OPTIONS, type FrameDecoderOptions } from './frame.js';
import { FrameEncoder } from './frame-encoder.js';
import { SizedFrameDecoder } from './sized.js';

/** Cuts a stream into payloads that each follow a base-128 varint length, as delimited protobuf messages do. */
export class VarintFrameDecoder extends SizedFrameDecoder {
  override readonly name: string = 'VarintFrameDecoder';
  readonly #limit: number;

  constructor(options?: FrameDecoderOptions) {
    const settings = readOptions('VarintFrameDecoder', FRAME_OPTIONS, options);
    super(settings);
    this.#limit = settings.maxFrameLength;
  }

  /** @internal */
  protected decodeFrames(input: ByteBuffer, ctx: Context<Uint8Array>): number {
    const { bytes } = input;
    for (let start = input.readerIndex; ctx.canEmit; start = input.readerIndex) {
      const prefix = measureVarint(bytes, start);
      if (prefix < 0)
        throw malformed(
          'frame.bad-varint',
          'Expected a varint length of at most ten bytes, found a longer one',
        );
      if (prefix === 0) return bytes.length - start + 1;
      const length = loadVarint(bytes, start, prefix);
      if (length > this.#limit) return this.refuse(input, prefix + length, length, this.#limit, ctx, prefix);
      const end = start + prefix + length;
      if (end > bytes.length) return prefix + length;
      this.deliver(input, start + prefix, end, end, ctx);
    }
    return 0;
  }
}

/** Puts a base-128 varint length before each write. */
export class VarintLengthPrepender extends FrameEncoder {
  override readonly name: string = 'VarintLengthPrepender';

  constructor(options?: Record<string, never>) {
    super();
    readOptions('VarintLengthPrepender', {}, options ?? {});
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    return wire().bytes(varintBytes(payload.length)).bytes(payload).end();
  }
}
