import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { Bytes } from '../../buffer/bytes.js';
import { concat } from '../../buffer/bytes.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';
import { flag, type Option, type Options, optional, readOptions, required } from '../../support/options.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { type Built, wire } from '../wire.js';
import { Delimiters } from './delimiters.js';
import {
  type FrameDecoderOptions,
  FrameEncoder,
  frameTooLong,
  frameTruncated,
  hasMarkAt,
  isMark,
  MARK,
  MAX_FRAME_LENGTH,
  Magic,
  type Mark,
  markBytes,
} from './frame.js';

/** Options of `DelimiterFrameEncoder`. */
export interface DelimiterOptions {
  /** What ends each frame: bytes, or text as UTF-8. Of several, the first to come ends it, and the encoder writes the first. */
  delimiter: Mark | readonly Mark[];
  /** What each frame starts with. The decoder drops it, and after noise goes on at the next; the encoder writes it. */
  magic?: Mark | undefined;
}

/** Options of `DelimiterBasedFrameDecoder`. */
export interface DelimiterDecoderOptions extends DelimiterOptions, FrameDecoderOptions {
  /** Whether each frame ends in its delimiter, which is otherwise dropped. Default false. */
  keepDelimiter?: boolean | undefined;
}

const delimiter: Option<Mark | readonly Mark[]> = required(
  optional(
    'text or bytes, and not empty, or a list of those',
    (value) => isMark(value) || (Array.isArray(value) && value.length > 0 && value.every(isMark)),
    'bytes',
  ),
);

export const DELIMITER_OPTIONS: Options<DelimiterOptions, 'magic'> = { delimiter, magic: MARK };
export const DELIMITER_DECODER_OPTIONS: Options<DelimiterDecoderOptions, 'magic'> = {
  delimiter,
  magic: MARK,
  maxFrameLength: MAX_FRAME_LENGTH,
  keepDelimiter: flag(false),
};

/** Cuts a stream into frames at a delimiter, and drops it. */
export class DelimiterBasedFrameDecoder extends ByteToMessageDecoder<Bytes> {
  override readonly name: string = 'DelimiterBasedFrameDecoder';
  readonly #delimiters: Delimiters;
  readonly #magic: Magic | undefined;
  readonly #limit: number;
  readonly #keepsDelimiter: boolean;
  /** No delimiter starts within this many bytes of the payload. */
  #searched = 0;
  #isSkipping = false;

  constructor(options: DelimiterDecoderOptions) {
    super();
    const settings = readOptions('DelimiterBasedFrameDecoder', DELIMITER_DECODER_OPTIONS, options);
    this.#delimiters = new Delimiters(settings.delimiter);
    this.#magic = settings.magic === undefined ? undefined : new Magic(settings.magic);
    this.#limit = settings.maxFrameLength;
    this.#keepsDelimiter = settings.keepDelimiter;
  }

  protected override get isMidMessage(): boolean {
    return this.#isSkipping;
  }

  protected decode(input: ByteBuffer, ctx: Context<Uint8Array>): void {
    this.#decodeFrame(input, ctx, false);
  }

  protected override decodeLast(input: ByteBuffer, ctx?: Context<Uint8Array>): void {
    // A short delimiter may have been waiting to see whether a longer one comes.
    for (
      let before = -1;
      ctx && this.#delimiters.marks.length > 1 && input.readableBytes > 0 && input.readerIndex > before;
    ) {
      before = input.readerIndex;
      this.#decodeFrame(input, ctx, true);
    }
    if (input.readableBytes > 0 && !this.#isSkipping && !this.#magic?.explains(input))
      throw frameTruncated(input, this.streamOffset);
  }

  #decodeFrame(input: ByteBuffer, ctx: Context<Uint8Array>, isLast: boolean): void {
    const magic = this.#magic;
    if (magic !== undefined && !magic.seek(input, ctx)) return;
    const { bytes, readerIndex } = input;
    const start = readerIndex + (magic === undefined ? 0 : magic.bytes.length);
    const stop = this.#delimiters.find(bytes, start + this.#searched, isLast);
    const next = stop + this.#delimiters.length;
    const isFound = next > stop;
    const isNewlyOver = !this.#isSkipping && stop - start > this.#limit;
    if (isNewlyOver || this.#isSkipping) {
      const error = isNewlyOver && frameTooLong('A frame is', this.#limit, input.origin + readerIndex);
      this.#searched = 0;
      this.#isSkipping = !isFound && !magic;
      if (magic && error) {
        magic.skipNoise(input, error, ctx);
        // The next magic may lie in what has been searched, which is not searched again.
        this.#searched = Math.max(0, stop - input.readerIndex - magic.bytes.length);
        return;
      }
      input.moveTo(next);
      if (error) ctx.emitError(error);
    } else if (isFound) {
      this.#searched = 0;
      if (magic !== undefined) magic.isInNoise = false;
      input.moveTo(next);
      ctx.emit(input.range(start, this.#keepsDelimiter ? next : stop));
    } else this.#searched = stop - start;
  }
}

/** Ends each write with a delimiter, and refuses one in which a reader would find it earlier. */
export class DelimiterFrameEncoder extends FrameEncoder {
  override readonly name: string = 'DelimiterFrameEncoder';
  readonly #delimiters: Delimiters;
  readonly #magic: Uint8Array | undefined;

  constructor(options: DelimiterOptions) {
    super();
    const { delimiter, magic } = readOptions('DelimiterFrameEncoder', DELIMITER_OPTIONS, options);
    this.#delimiters = new Delimiters(delimiter);
    this.#magic = magic === undefined ? undefined : markBytes(magic);
    const [first, ...others] = this.#delimiters.marks;
    if (others.some((other) => other.length > first.length && hasMarkAt(other, 0, first))) {
      throw new RangeError(
        'DelimiterFrameEncoder: the first delimiter is written, so it must not be the start of another',
      );
    }
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    const delimiters = this.#delimiters;
    const [mark] = delimiters.marks;
    // Only its end can run into the delimiter that follows.
    const tail = payload.subarray(delimiters.find(payload, 0, false));
    if (
      delimiters.length > 0 ||
      (tail.length > 0 && delimiters.find(concat([tail, mark]), 0, false) < tail.length)
    ) {
      throw malformed(
        'frame.holds-delimiter',
        `A frame cannot hold, or run into, its delimiter ${quote(mark)}`,
      );
    }
    return (this.#magic ? wire().bytes(this.#magic) : wire()).bytes(payload).bytes(mark).end();
  }
}
