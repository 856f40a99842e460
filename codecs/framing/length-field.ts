import { hexValue } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { type ByteOrder, LONGEST_VARINT } from '../../buffer/numbers.js';
import { CodecError, malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { flag, integer, type Options, oneOf, readOptions, type Settings } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import {
  type FrameDecoderOptions,
  frameTooLong,
  GUARDS,
  MAX_FRAME_LENGTH,
  type PlainOptions,
} from './frame.js';
import { FrameEncoder } from './frame-encoder.js';
import { Hunt } from './hunt.js';
import { INCOMPLETE, INVALID, LengthField, type LengthFieldFormat } from './length-formats.js';
import { hasMarkAt, MARK, type Mark, markBytes, optionalBytes } from './marks.js';
import { foreignHint, SizedFrameDecoder } from './sized.js';

/** Where a frame states its length. Whole frame = offset + field + value + adjustment + terminator. */
export interface LengthFieldOptions {
  /** The bytes before the field. Default 0. */
  lengthFieldOffset?: number | undefined;
  /**
   * The bytes of the field: 1, 2, 3, 4 or 8 in binary, and otherwise up to 16. Default 4. For a varint, or digits
   * with a separator, it is the most that they may have, and by default 10.
   */
  lengthFieldLength?: number | undefined;
  /** Default `'binary'`. `'decimal'` and `'hex'` are ASCII digits, and `'bcd'` has two digits in each byte. */
  lengthFieldFormat?: LengthFieldFormat | undefined;
  /** What follows decimal or hex digits whose number varies. It counts as part of the field. */
  lengthFieldSeparator?: Mark | undefined;
  /** Added to the field's value to give the bytes after the field. Default 0. */
  lengthAdjustment?: number | undefined;
  /** Of a binary or BCD field. Default `'big'`. */
  byteOrder?: ByteOrder | undefined;
  /** What each frame starts with, within `lengthFieldOffset`. After noise, decoding goes on at the next one. */
  magic?: Mark | undefined;
  /** What follows each frame, uncounted. The decoder checks and drops it, and the encoder writes it. */
  terminator?: Mark | undefined;
}

/** Options of `LengthFieldBasedFrameDecoder`. */
export interface LengthFieldDecoderOptions extends LengthFieldOptions, FrameDecoderOptions {
  /** The bytes to drop from the start of each frame. Default 0. */
  initialBytesToStrip?: number | undefined;
  /** Whether to drop all up to the end of the field, however long that is. Default false. */
  stripHeader?: boolean | undefined;
}

type Unset = 'lengthFieldSeparator' | 'magic' | 'terminator';

export const LENGTH_FIELD_OPTIONS: Options<LengthFieldOptions, Unset> = {
  lengthFieldOffset: integer(0),
  lengthFieldLength: integer(4, 1, 16),
  lengthFieldFormat: oneOf('binary', 'decimal', 'hex', 'bcd', 'varint'),
  lengthFieldSeparator: MARK,
  lengthAdjustment: integer(0, Number.MIN_SAFE_INTEGER),
  byteOrder: oneOf('big', 'little'),
  magic: MARK,
  terminator: MARK,
};

export const LENGTH_FIELD_DECODER_OPTIONS: PlainOptions<LengthFieldDecoderOptions, Unset> = {
  ...LENGTH_FIELD_OPTIONS,
  initialBytesToStrip: integer(0),
  stripHeader: flag(false),
  maxFrameLength: MAX_FRAME_LENGTH,
};

const DECODER_OPTIONS = { ...LENGTH_FIELD_DECODER_OPTIONS, ...GUARDS };

/** Checks that the options agree with one another. Also returns the fewest bytes that the field can take. */
function fieldOf(
  owner: string,
  settings: Settings<typeof LENGTH_FIELD_OPTIONS>,
  given: LengthFieldOptions | undefined,
): [LengthField, number] {
  const {
    lengthFieldFormat: format,
    lengthFieldLength,
    lengthFieldSeparator,
    lengthFieldOffset,
    magic,
  } = settings;
  const check = (isRight: boolean, text: string): void => {
    if (!isRight) throw new RangeError(`${owner}: ${text}`);
  };
  const separator = optionalBytes(lengthFieldSeparator);
  const isText = format === 'decimal' || format === 'hex';
  const isLittle = settings.byteOrder === 'little';
  const varies = format === 'varint' || separator !== undefined;
  check(
    format !== 'binary' || lengthFieldLength <= 4 || lengthFieldLength === 8,
    `lengthFieldLength must be one of 1, 2, 3, 4, 8 for a binary field, not ${lengthFieldLength}`,
  );
  check(
    !separator || (isText && hexValue(separator[0]) < 0),
    "lengthFieldSeparator needs the lengthFieldFormat 'decimal' or 'hex', and must not start with a digit",
  );
  check(
    !isLittle || format === 'binary' || format === 'bcd',
    `byteOrder means nothing for the lengthFieldFormat '${format}'`,
  );
  check(
    magic === undefined || markBytes(magic).length <= lengthFieldOffset,
    'magic must lie within lengthFieldOffset, so that must be at least its length',
  );
  const width = varies ? (given?.lengthFieldLength ?? LONGEST_VARINT) : lengthFieldLength;
  return [
    new LengthField({ format, width, isLittle, separator }),
    varies ? 1 + (separator?.length ?? 0) : width,
  ];
}

/**
 * Cuts a stream into frames by a length field in each.
 *
 * @example
 * // 00 05 h e l l o  ->  h e l l o
 * new LengthFieldBasedFrameDecoder({ lengthFieldLength: 2, initialBytesToStrip: 2 });
 */
export class LengthFieldBasedFrameDecoder extends SizedFrameDecoder {
  override readonly name: string = 'LengthFieldBasedFrameDecoder';
  readonly #settings: Settings<typeof LENGTH_FIELD_DECODER_OPTIONS>;
  readonly #field: LengthField;
  /** The fewest bytes of a frame that can show its length to be good or bad. */
  readonly #firstVerdict: number;
  readonly #terminator: Uint8Array | undefined;

  constructor(options?: LengthFieldDecoderOptions) {
    const owner = 'LengthFieldBasedFrameDecoder';
    const settings = readOptions(owner, DECODER_OPTIONS, options);
    super(settings);
    const [field, shortestField] = fieldOf(owner, settings, options);
    this.#settings = settings;
    this.#field = field;
    this.#firstVerdict =
      settings.lengthFieldOffset + (settings.lengthFieldSeparator === undefined ? shortestField : 1);
    if (settings.magic !== undefined) this.hunt = new Hunt(markBytes(settings.magic));
    this.#terminator = optionalBytes(settings.terminator);
    const shortest = Math.max(settings.lengthFieldOffset + shortestField, settings.initialBytesToStrip);
    if (settings.maxFrameLength < shortest) {
      throw new RangeError(`${owner}: maxFrameLength must be at least ${shortest}, to hold the header`);
    }
    if (settings.stripHeader && settings.initialBytesToStrip > 0)
      throw new RangeError(`${owner} takes stripHeader or initialBytesToStrip, not both`);
  }

  /** @internal */
  protected decodeFrames(input: ByteBuffer, ctx: Context, isLast: boolean): number {
    const { lengthFieldOffset, lengthAdjustment, initialBytesToStrip, stripHeader, maxFrameLength } =
      this.#settings;
    const field = this.#field;
    const { hunt } = this;
    const terminator = this.#terminator;
    const trailing = terminator === undefined ? 0 : terminator.length;
    const { bytes } = input;
    for (
      let start = input.readerIndex;
      (ctx.canEmit === true || isLast) && start < bytes.length;
      start = input.readerIndex
    ) {
      if (hunt !== undefined && !hunt.seek(input, ctx)) return 0;
      const width = field.read(bytes, start + lengthFieldOffset);
      if (width === INCOMPLETE) return Math.max(this.#firstVerdict, bytes.length - start + 1);
      if (width === INVALID) return this.#reject(input, this.#badLength.bind(this, input), ctx);
      const headerLength = lengthFieldOffset + width;
      const size = headerLength + field.value + lengthAdjustment;
      if (size > maxFrameLength) {
        if (hunt === undefined)
          return this.refuse(input, size + trailing, size, maxFrameLength, ctx, headerLength);
        return this.#reject(input, tooLong.bind(null, input, size, headerLength, maxFrameLength), ctx);
      }
      if (size < headerLength || size < initialBytesToStrip)
        return this.#reject(input, tooShort.bind(null, input, size, headerLength, initialBytesToStrip), ctx);
      const end = start + size;
      if (end + trailing > bytes.length) return size + trailing;
      if (terminator !== undefined && !hasMarkAt(bytes, end, terminator))
        return this.#reject(input, badTerminator.bind(null, input, end, terminator), ctx);
      this.deliver(
        input,
        start + (stripHeader === true ? headerLength : initialBytesToStrip),
        end,
        end + trailing,
        ctx,
      );
    }
    return 0;
  }

  /**
   * Without a magic, there is no telling where the next frame starts. Noise needs only its first error made, and a
   * closure in the loop would cost every frame a scope, so that comes bound.
   */
  #reject(input: ByteBuffer, makeError: () => CodecError, ctx: Context): 0 {
    if (!this.hunt) throw makeError();
    this.hunt.skip(input, makeError, ctx);
    return 0;
  }

  #badLength(input: ByteBuffer): CodecError {
    const at = input.readerIndex + this.#settings.lengthFieldOffset;
    const found = quote(input.bytes, at, Math.min(input.writerIndex, at + this.#settings.lengthFieldLength));
    return malformed('frame.bad-length', `Expected ${this.#field.expected} as the length, found ${found}`);
  }
}

function badTerminator(input: ByteBuffer, at: number, terminator: Uint8Array): CodecError {
  const message = `Expected the terminator ${quote(terminator)} where the length says, found ${quote(input.bytes, at, at + terminator.length)}`;
  return malformed('frame.bad-terminator', message, { offset: input.origin + at });
}

function tooLong(input: ByteBuffer, size: number, headerLength: number, limit: number): CodecError {
  return frameTooLong(`A frame of ${count(size, 'byte')} is`, limit, input, input.readerIndex, headerLength);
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
 * Gives each write a length field, after its first `lengthFieldOffset` bytes. It takes the options of
 * `LengthFieldBasedFrameDecoder` too, and ignores those that only a decoder needs.
 *
 * @example
 * // h e l l o  ->  00 05 h e l l o
 * new LengthFieldPrepender({ lengthFieldLength: 2 });
 */
export class LengthFieldPrepender extends FrameEncoder {
  override readonly name: string = 'LengthFieldPrepender';
  readonly #settings: Settings<typeof LENGTH_FIELD_OPTIONS>;
  readonly #field: LengthField;
  readonly #magic: Uint8Array | undefined;
  readonly #terminator: Uint8Array | undefined;

  constructor(options?: LengthFieldDecoderOptions) {
    super();
    this.#settings = readOptions('LengthFieldPrepender', DECODER_OPTIONS, options);
    [this.#field] = fieldOf('LengthFieldPrepender', this.#settings, options);
    const { magic, terminator } = this.#settings;
    this.#magic = optionalBytes(magic);
    this.#terminator = optionalBytes(terminator);
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    const { lengthFieldOffset: offset, lengthAdjustment } = this.#settings;
    const value = payload.length - offset - lengthAdjustment;
    if (value < 0 || payload.length < offset) {
      throw malformed(
        'frame.too-short',
        `Expected a payload of at least ${offset + Math.max(0, lengthAdjustment)} bytes, found ${payload.length}`,
      );
    }
    if (this.#magic && !hasMarkAt(payload, 0, this.#magic)) {
      throw malformed(
        'frame.bad-magic',
        `Expected a payload that starts with the magic ${quote(this.#magic)}, which lies within lengthFieldOffset`,
      );
    }
    const out = wire();
    if (offset > 0) out.bytes(payload.subarray(0, offset));
    if (!this.#field.write(out, value)) {
      const message = `The length of a payload of ${payload.length} bytes does not fit its field; raise lengthFieldLength`;
      throw new CodecError({
        kind: 'too-long',
        code: 'frame.length-overflow',
        message,
        option: 'lengthFieldLength',
      });
    }
    out.bytes(offset > 0 ? payload.subarray(offset) : payload);
    return (this.#terminator ? out.bytes(this.#terminator) : out).end();
  }
}
