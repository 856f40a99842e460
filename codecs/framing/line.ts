import { CR, LF } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { indexOfByte } from '../../buffer/bytes.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { type Context, mayMakeNoParts } from '../../pipeline/handler.js';
import { flag, type Options, oneOf, readOptions, type Settings } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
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

/** Options of `LineBasedFrameDecoder`. */
export interface LineDecoderOptions extends FrameDecoderOptions {
  /** Whether each frame ends in its delimiter, which is otherwise dropped. Default false. */
  keepDelimiter?: boolean | undefined;
  /** Whether a last line with no end is a line, rather than `truncated`. Default false. */
  allowUnterminated?: boolean | undefined;
  /** Whether a CR ends a line at once. An LF after it is dropped, even with `keepDelimiter`. Default false. */
  allowBareCr?: boolean | undefined;
}

/** Options of `LineEncoder`. */
export interface LineEncoderOptions {
  /** Default `'\n'`. */
  lineEnding?: '\n' | '\r\n' | undefined;
}

export const LINE_DECODER_OPTIONS: PlainOptions<LineDecoderOptions> = {
  maxFrameLength: MAX_FRAME_LENGTH,
  keepDelimiter: flag(false),
  allowUnterminated: flag(false),
  allowBareCr: flag(false),
};
const DECODER_OPTIONS = { ...LINE_DECODER_OPTIONS, ...GUARDS };
const LINE_OPTIONS: Options<LineEncoderOptions> = { lineEnding: oneOf('\n', '\r\n') };

/** Cuts a stream into lines that end in LF or CRLF, and drops the line ends. */
export class LineBasedFrameDecoder extends FrameDecoder {
  override readonly name: string = 'LineBasedFrameDecoder';
  readonly #settings: Settings<typeof LINE_DECODER_OPTIONS>;
  // How far into the stream each search has come, so that no byte is searched twice.
  #noLfBefore = 0;
  #noCrBefore = 0;
  #isAfterCr = false;
  #isSkipping = false;

  constructor(options?: LineDecoderOptions) {
    const settings = readOptions('LineBasedFrameDecoder', DECODER_OPTIONS, options);
    super(settings);
    this.#settings = settings;
  }

  protected override get isMidMessage(): boolean {
    return this.#isSkipping;
  }

  protected decode(input: ByteBuffer, ctx: Context<Uint8Array>): void {
    const { bytes, readerIndex: start } = input;
    if (this.#isAfterCr) {
      this.#isAfterCr = false;
      if (bytes[start] === LF) {
        input.moveTo(start + 1);
        return;
      }
    }
    const stop = this.#findEnd(input);
    const end = stop > start && bytes[stop - 1] === CR ? stop - 1 : stop;
    if (stop < bytes.length) {
      const isCr = bytes[stop] === CR;
      this.#isAfterCr = isCr && stop + 1 === bytes.length;
      input.moveTo(stop + (isCr && bytes[stop + 1] === LF ? 2 : 1));
      if (this.#isSkipping) this.#isSkipping = false;
      else this.#deliver(input, start, end, this.#settings.keepDelimiter ? stop + 1 : end, ctx);
    } else if (this.#isSkipping) input.moveTo(stop);
    else if (end - start > this.#settings.maxFrameLength) {
      this.#isSkipping = true;
      input.moveTo(stop);
      this.#deliver(input, start, end, end, ctx);
    }
  }

  protected override decodeLast(input: ByteBuffer, ctx?: Context<Uint8Array>): void {
    const { readerIndex: start, writerIndex: end } = input;
    if (start === end) return;
    if (!ctx || !this.#settings.allowUnterminated) throw frameTruncated(input);
    input.moveTo(end);
    this.#deliver(input, start, end, end, ctx);
  }

  /** @internal */
  protected cutFrame(input: ByteBuffer, error: CodecError, ctx: Context): void {
    this.#isSkipping = false;
    if (input.readableBytes > 0) ctx.emitError(error);
  }

  /** The index of the first byte that ends a line, or the end of input. */
  #findEnd(input: ByteBuffer): number {
    this.#noLfBefore = search(input, LF, this.#noLfBefore);
    if (!this.#settings.allowBareCr) return this.#noLfBefore - input.origin;
    this.#noCrBefore = search(input, CR, this.#noCrBefore);
    return Math.min(this.#noLfBefore, this.#noCrBefore) - input.origin;
  }

  #deliver(input: ByteBuffer, start: number, end: number, keptEnd: number, ctx: Context): void {
    const limit = this.#settings.maxFrameLength;
    if (end - start > limit) ctx.emitError(frameTooLong('A line is', limit, input, start));
    else if (this.frameCheck === undefined || this.#check(input, start, end, ctx)) {
      const text = mayMakeNoParts(this, FrameDecoder, ctx)
        ? ctx.textForNext(input, start, keptEnd)
        : undefined;
      ctx.emit(text ?? input.range(start, keptEnd));
    }
  }

  /** A CR that ends a line is shown without the LF, which may not have come. */
  #check(input: ByteBuffer, start: number, end: number, ctx: Context): boolean {
    const wholeEnd = this.#settings.allowBareCr ? Math.min(end + 1, input.readerIndex) : input.readerIndex;
    return this.admits(input.range(start, wholeEnd), input.origin + start, ctx);
  }
}

/** Where in the stream the byte next stands, at or after `from`, or else where the input ends. */
function search({ bytes, origin, readerIndex }: ByteBuffer, byte: number, from: number): number {
  const found = indexOfByte(bytes, byte, Math.max(readerIndex, from - origin));
  return origin + (found < 0 ? bytes.length : found);
}

/** Ends each write with a line end, and refuses one that holds an LF. */
export class LineEncoder extends FrameEncoder {
  override readonly name: string = 'LineEncoder';
  readonly #ending: string;

  constructor(options?: LineEncoderOptions) {
    super();
    this.#ending = readOptions('LineEncoder', LINE_OPTIONS, options).lineEnding;
  }

  /** @internal */
  protected frame(line: Uint8Array): Built {
    if (indexOfByte(line, LF, 0) >= 0) throw malformed('frame.holds-delimiter', 'A line cannot hold an LF');
    // A last CR survives only if the line end has a CR of its own.
    return wire()
      .bytes(line)
      .latin1(line.at(-1) === CR ? '\r\n' : this.#ending)
      .end();
  }
}
