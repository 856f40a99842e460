import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { type ByteOrder, loadUint } from '../../buffer/numbers.js';
import { CodecError, malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { integer, type Options, oneOf, readOptions } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import {
  type FrameDecoderOptions,
  FrameEncoder,
  foreignHint,
  MAX_FRAME_LENGTH,
  SizedFrameDecoder,
} from './frame.js';

/** Where a frame states its length. Whole frame = offset + field width + value + adjustment. */
export interface LengthFieldOptions {
  /** The bytes before the field. Default 0. */
  lengthFieldOffset?: number;
  /** The bytes of the field. Default 4. */
  lengthFieldLength?: 1 | 2 | 3 | 4 | 8;
  /** Added to the field's value to give the bytes after the field. Default 0. */
  lengthAdjustment?: number;
  /** Default `'big'`. */
  byteOrder?: ByteOrder;
}

/** Options of `LengthFieldBasedFrameDecoder`. */
export interface LengthFieldDecoderOptions extends LengthFieldOptions, FrameDecoderOptions {
  /** The bytes to drop from the start of each frame. Default 0. */
  initialBytesToStrip?: number;
}

export const LENGTH_FIELD_OPTIONS: Options<LengthFieldOptions> = {
  lengthFieldOffset: integer(0),
  lengthFieldLength: oneOf(4, 1, 2, 3, 8),
  lengthAdjustment: integer(0, Number.MIN_SAFE_INTEGER),
  byteOrder: oneOf('big', 'little'),
};

export const LENGTH_FIELD_DECODER_OPTIONS: Options<LengthFieldDecoderOptions> = /* @__PURE__ */ (() => ({
  ...LENGTH_FIELD_OPTIONS,
  initialBytesToStrip: integer(0),
  maxFrameLength: MAX_FRAME_LENGTH,
}))();

/**
 * Cuts a stream into frames by a length field in each.
 *
 * @example
 * // 00 05 h e l l o  ->  h e l l o
 * new LengthFieldBasedFrameDecoder({ lengthFieldLength: 2, initialBytesToStrip: 2 });
 */
export class LengthFieldBasedFrameDecoder extends SizedFrameDecoder {
  override readonly name: string = 'LengthFieldBasedFrameDecoder';
  readonly #settings: Required<LengthFieldDecoderOptions>;

  constructor(options?: LengthFieldDecoderOptions) {
    super();
    this.#settings = readOptions('LengthFieldBasedFrameDecoder', LENGTH_FIELD_DECODER_OPTIONS, options);
    const { lengthFieldOffset, lengthFieldLength, initialBytesToStrip, maxFrameLength } = this.#settings;
    const shortest = Math.max(lengthFieldOffset + lengthFieldLength, initialBytesToStrip);
    if (maxFrameLength < shortest) {
      throw new RangeError(
        `LengthFieldBasedFrameDecoder: maxFrameLength must be at least ${shortest}, to hold the header`,
      );
    }
  }

  /** @internal */
  protected decodeFrames(input: ByteBuffer, ctx: Context<Uint8Array>): number {
    const { lengthFieldOffset, lengthFieldLength, lengthAdjustment, initialBytesToStrip, maxFrameLength } =
      this.#settings;
    const isLittle = this.#settings.byteOrder === 'little';
    const headerLength = lengthFieldOffset + lengthFieldLength;
    const { bytes } = input;
    for (let start = input.readerIndex; ctx.canEmit; ) {
      if (bytes.length - start < headerLength) return headerLength;
      const size =
        headerLength +
        loadUint(bytes, start + lengthFieldOffset, lengthFieldLength, isLittle) +
        lengthAdjustment;
      if (size > maxFrameLength) return this.refuse(input, size, size, maxFrameLength, ctx);
      if (size < headerLength || size < initialBytesToStrip)
        throw tooShort(input, size, headerLength, initialBytesToStrip);
      const end = start + size;
      if (end > bytes.length) return size;
      input.moveTo(end);
      ctx.emit(input.range(start + initialBytesToStrip, end));
      start = end;
    }
    return 0;
  }
}

function tooShort(input: ByteBuffer, size: number, headerLength: number, strip: number): CodecError {
  const [least, option] =
    size < headerLength ? [headerLength, 'lengthAdjustment'] : [strip, 'initialBytesToStrip'];
  const found = `${size}${foreignHint(input.bytes, input.readerIndex)}`;
  return malformed(
    'frame.too-short',
    `Expected a frame of at least ${count(least, 'byte')}, found ${found}; check ${option}`,
    { option },
  );
}

/**
 * Gives each write a length field, after its first `lengthFieldOffset` bytes. The options mean what they
 * do for `LengthFieldBasedFrameDecoder`, so the same ones describe both directions.
 *
 * @example
 * // h e l l o  ->  00 05 h e l l o
 * new LengthFieldPrepender({ lengthFieldLength: 2 });
 */
export class LengthFieldPrepender extends FrameEncoder {
  override readonly name: string = 'LengthFieldPrepender';
  readonly #settings: Required<LengthFieldOptions>;

  constructor(options?: LengthFieldOptions) {
    super();
    this.#settings = readOptions('LengthFieldPrepender', LENGTH_FIELD_OPTIONS, options);
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    const {
      lengthFieldOffset: offset,
      lengthFieldLength: width,
      lengthAdjustment,
      byteOrder,
    } = this.#settings;
    const value = payload.length - offset - lengthAdjustment;
    if (value < 0 || payload.length < offset) {
      throw malformed(
        'frame.too-short',
        `Expected a payload of at least ${offset + Math.max(0, lengthAdjustment)} bytes, found ${payload.length}`,
      );
    }
    if (value >= 2 ** (8 * width)) {
      const message = `The length of a payload of ${payload.length} bytes does not fit a field of ${count(width, 'byte')}; raise lengthFieldLength`;
      throw new CodecError({
        kind: 'too-long',
        code: 'frame.length-overflow',
        message,
        option: 'lengthFieldLength',
      });
    }
    const out = wire();
    if (offset > 0) out.bytes(payload.subarray(0, offset));
    return out
      .uint(value, width, byteOrder === 'little')
      .bytes(offset > 0 ? payload.subarray(offset) : payload)
      .end();
  }
}
