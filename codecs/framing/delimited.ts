import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { compareBytes, concat, indexOfBytes } from '../../buffer/bytes.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';
import {
  flag,
  integer,
  type Option,
  type Options,
  optional,
  readOptions,
  required,
  type Settings,
} from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import { Delimiters } from './delimiters.js';
import {
  FrameDecoder,
  type FrameDecoderOptions,
  frameTooLong,
  frameTruncated,
  GUARDS,
  MAX_FRAME_LENGTH,
  type PlainOptions,
} from './frame.js';
import { FrameEncoder } from './frame-encoder.js';
import { Hunt } from './hunt.js';
import { hasMarkAt, isMark, MARK, type Mark, optionalBytes } from './marks.js';

/** Options of `DelimiterFrameEncoder`. */
export interface DelimiterOptions {
  /** What ends each frame: bytes, or text as UTF-8. Of several, the first to come ends it, and the encoder writes the first. */
  delimiter: Mark | readonly Mark[];
  /** What each frame starts with. The decoder drops it, and after noise goes on at the next; the encoder writes it. */
  magic?: Mark | undefined;
  /** The bytes after the delimiter that belong to the frame, such as a checksum. They end each frame and each write. Default 0. */
  trailerLength?: number | undefined;
}

/** Options of `DelimiterBasedFrameDecoder`. */
export interface DelimiterDecoderOptions extends DelimiterOptions, FrameDecoderOptions {
  /** Whether each frame ends in its delimiter, which is otherwise dropped. Default false. */
  keepDelimiter?: boolean | undefined;
  /** Whether a magic inside a frame starts a new one, since the frame has lost its end. Default false. */
  restartAtMagic?: boolean | undefined;
}

const delimiter: Option<Mark | readonly Mark[]> = required(
  optional(
    'text or bytes, and not empty, or a list of those',
    (value) => isMark(value) || (Array.isArray(value) && value.length > 0 && value.every(isMark)),
    'bytes',
  ),
);

export const DELIMITER_OPTIONS: Options<DelimiterOptions, 'magic'> = {
  delimiter,
  magic: MARK,
  trailerLength: integer(0, 0, 1024),
};
export const DELIMITER_DECODER_OPTIONS: PlainOptions<DelimiterDecoderOptions, 'magic'> = {
  ...DELIMITER_OPTIONS,
  maxFrameLength: MAX_FRAME_LENGTH,
  keepDelimiter: flag(false),
  restartAtMagic: flag(false),
};
const DECODER_OPTIONS = { ...DELIMITER_DECODER_OPTIONS, ...GUARDS };

function readLayout(owner: string, options: DelimiterDecoderOptions): Settings<typeof DECODER_OPTIONS> {
  const settings = readOptions(owner, DECODER_OPTIONS, options);
  if (settings.restartAtMagic && settings.magic === undefined)
    throw new TypeError(`${owner}: restartAtMagic needs a magic`);
  return settings;
}

/** Cuts a stream into frames at a delimiter, and drops it. */
export class DelimiterBasedFrameDecoder extends FrameDecoder {
  override readonly name: string = 'DelimiterBasedFrameDecoder';
  readonly #settings: Settings<typeof DECODER_OPTIONS>;
  readonly #delimiters: Delimiters;
  readonly #hunt: Hunt | undefined;
  /** The magic, where it also ends frames, so that an end can be taken for a start. */
  readonly #flag: Uint8Array | undefined;
  // How far into the stream each search has come, so that no byte is searched twice.
  #noDelimiterBefore = 0;
  #noMagicBefore = 0;
  #isSkipping = false;
  /** Whether the flag at the reader index has ended an empty frame. It starts one too, unless another follows. */
  #isFlagSpent = false;

  constructor(options: DelimiterDecoderOptions) {
    const settings = readLayout('DelimiterBasedFrameDecoder', options);
    super(settings);
    const magic = optionalBytes(settings.magic);
    this.#settings = settings;
    this.#delimiters = new Delimiters(settings.delimiter);
    this.#hunt = magic && new Hunt(magic);
    const isFlag =
      magic &&
      settings.trailerLength === 0 &&
      this.#delimiters.marks.some((mark) => !compareBytes(mark, magic));
    this.#flag = isFlag ? magic : undefined;
  }

  override get holdsInput(): boolean {
    return super.holdsInput && !(this.#isFlagSpent && this.heldBytes === this.#flag?.length);
  }

  protected override get isMidMessage(): boolean {
    return this.#isSkipping;
  }

  protected decode(input: ByteBuffer, ctx: Context<Uint8Array>): void {
    this.#decodeFrame(input, ctx, false);
  }

  protected override decodeLast(input: ByteBuffer, ctx?: Context<Uint8Array>): void {
    if (ctx && this.#endFrames(input, ctx) && this.#hunt && this.frameCheck)
      this.cutFrame(input, frameTruncated(input), ctx);
    else if (this.#isCut(input)) throw frameTruncated(input);
  }

  /** @internal */
  protected cutFrame(input: ByteBuffer, error: CodecError, ctx: Context): void {
    const hunt = this.#hunt;
    const isCut = this.#endFrames(input, ctx);
    if (isCut && hunt && this.frameCheck)
      hunt.searchRest(input, error, () => this.#decodeFrame(input, ctx, true), ctx);
    else if (isCut) ctx.emitError(error);
    this.#isSkipping = this.#isFlagSpent = false;
    if (hunt) hunt.isInNoise = false;
  }

  /** A short delimiter may have been waiting to see whether a longer one comes. Returns whether a frame is cut. */
  #endFrames(input: ByteBuffer, ctx: Context): boolean {
    for (let before = -1; input.readableBytes > 0 && input.readerIndex > before; ) {
      before = input.readerIndex;
      if (this.#delimiters.marks.length > 1) this.#decodeFrame(input, ctx, true);
    }
    return this.#isCut(input);
  }

  #isCut(input: ByteBuffer): boolean {
    return input.readableBytes > 0 && this.holdsInput && !this.#isSkipping && !this.#hunt?.explains(input);
  }

  #decodeFrame(input: ByteBuffer, ctx: Context, isLast: boolean): void {
    const { maxFrameLength: limit, trailerLength, restartAtMagic } = this.#settings;
    const hunt = this.#hunt;
    if (hunt !== undefined && !hunt.seek(input, ctx)) return;
    const { bytes, origin, readerIndex } = input;
    const start = readerIndex + (hunt?.magic?.length ?? 0);
    const stop = this.#delimiters.find(bytes, Math.max(start, this.#noDelimiterBefore - origin), isLast);
    const isFound = this.#delimiters.length > 0;
    const next = stop + this.#delimiters.length + trailerLength;
    const isWhole = isFound && next <= bytes.length;
    this.#noDelimiterBefore = origin + stop;
    if (restartAtMagic && this.#hasMagic(input, start, Math.min(stop, start + limit + 1)))
      this.#restart(input, ctx);
    else if (this.#isSkipping || stop - start > limit) this.#skip(input, isWhole ? next : stop, isWhole, ctx);
    else if (isWhole && stop === start && this.#flag !== undefined) this.#takeTwoFlags(input, next, ctx);
    else if (isWhole) this.#deliver(input, start, stop, next, next, ctx);
  }

  #hasMagic(input: ByteBuffer, start: number, end: number): boolean {
    const magic = this.#hunt?.magic as Uint8Array;
    const { bytes, origin } = input;
    const found = indexOfBytes(bytes, magic, Math.max(start, this.#noMagicBefore - origin));
    this.#noMagicBefore = origin + (found < 0 ? bytes.length - magic.length + 1 : found);
    return found >= 0 && found + magic.length <= end;
  }

  #restart(input: ByteBuffer, ctx: Context): void {
    const [start, next] = [input.readerIndex, this.#noMagicBefore - input.origin];
    const describe = (): string =>
      `Expected a delimiter before the next magic, in ${quote(input.bytes, start, next)}`;
    this.#hunt?.skip(input, () => malformed('frame.missing-delimiter', describe()), ctx);
  }

  #skip(input: ByteBuffer, next: number, isWhole: boolean, ctx: Context): void {
    const makeError = (): CodecError =>
      frameTooLong('A frame is', this.#settings.maxFrameLength, input, input.readerIndex);
    this.#isFlagSpent = false;
    if (this.#hunt) {
      this.#hunt.skip(input, makeError, ctx);
      return;
    }
    const error = this.#isSkipping ? undefined : makeError();
    this.#isSkipping = !isWhole;
    input.moveTo(next);
    if (error) ctx.emitError(error);
  }

  /** After noise, the first is the end of a frame that was lost. Otherwise they are an empty frame, or look like one. */
  #takeTwoFlags(input: ByteBuffer, next: number, ctx: Context): void {
    const second = input.readerIndex + (this.#flag as Uint8Array).length;
    const isFlagTwice = hasMarkAt(input.bytes, second, this.#flag as Uint8Array) === true;
    if (!isFlagTwice) this.#deliver(input, second, second, next, next, ctx);
    else if (this.#isFlagSpent || this.#hunt?.isInNoise) {
      this.#isFlagSpent = false;
      input.moveTo(second);
    } else this.#isFlagSpent = this.#deliver(input, second, second, next, second, ctx);
  }

  /** The frame ends at `end`, and decoding goes on at `next`. Returns whether it has passed the check. */
  #deliver(input: ByteBuffer, start: number, stop: number, end: number, next: number, ctx: Context): boolean {
    const { keepDelimiter, trailerLength } = this.#settings;
    const hunt = this.#hunt;
    this.#isFlagSpent = false;
    if (this.frameCheck !== undefined && !this.#check(input, end, ctx)) return false;
    if (hunt !== undefined) hunt.isInNoise = false;
    input.moveTo(next);
    const frame = input.range(start, keepDelimiter ? end : stop);
    ctx.emit(
      keepDelimiter || trailerLength === 0 ? frame : concat([frame, input.range(end - trailerLength, end)]),
    );
    return true;
  }

  #check(input: ByteBuffer, end: number, ctx: Context): boolean {
    if (this.#hunt) return this.#hunt.admits(input, end, (frame) => this.passes(frame), ctx);
    const start = input.readerIndex;
    input.moveTo(end);
    return this.admits(input.range(start, end), input.origin + start, ctx);
  }
}

/** Ends each write with a delimiter, and refuses one in which a reader would find it earlier. It takes the decoder's options too. */
export class DelimiterFrameEncoder extends FrameEncoder {
  override readonly name: string = 'DelimiterFrameEncoder';
  readonly #delimiters: Delimiters;
  readonly #magic: Uint8Array | undefined;
  readonly #trailerLength: number;
  readonly #restartsAtMagic: boolean;

  constructor(options: DelimiterDecoderOptions) {
    super();
    const { delimiter, magic, trailerLength, restartAtMagic } = readLayout('DelimiterFrameEncoder', options);
    this.#trailerLength = trailerLength;
    this.#restartsAtMagic = restartAtMagic;
    this.#delimiters = new Delimiters(delimiter);
    this.#magic = optionalBytes(magic);
    const [first, ...others] = this.#delimiters.marks;
    if (others.some((other) => other.length > first.length && hasMarkAt(other, 0, first))) {
      throw new RangeError(
        'DelimiterFrameEncoder: the first delimiter is written, so it must not be the start of another',
      );
    }
  }

  /** @internal */
  protected frame(written: Uint8Array): Built {
    const end = written.length - this.#trailerLength;
    if (end < 0)
      throw malformed(
        'frame.too-short',
        `Expected a write that ends in its trailer of ${this.#trailerLength} bytes`,
      );
    const payload = this.#trailerLength === 0 ? written : written.subarray(0, end);
    if (this.#restartsAtMagic && this.#magic && indexOfBytes(payload, this.#magic, 0) >= 0)
      throw malformed(
        'frame.holds-delimiter',
        `With restartAtMagic, a frame cannot hold its magic ${quote(this.#magic)}`,
      );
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
    const out = (this.#magic ? wire().bytes(this.#magic) : wire()).bytes(payload).bytes(mark);
    return (end < written.length ? out.bytes(written.subarray(end)) : out).end();
  }
}
