import { CR, LF } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { compareBytes, concat, indexOfByte, indexOfBytes, isBytes } from '../../buffer/bytes.js';
import { toBytes } from '../../buffer/text.js';
import { malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';
import { type Option, type Options, oneOf, optional, readOptions, required } from '../../support/options.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { type Built, wire } from '../wire.js';
import {
  FRAME_LIMIT,
  type FrameDecoderOptions,
  FrameEncoder,
  frameTooLong,
  frameTruncated,
  MAX_FRAME_LENGTH,
} from './frame.js';

/** Options of `DelimiterFrameEncoder`. */
export interface DelimiterOptions {
  /** What ends each frame: bytes, or text as UTF-8. */
  delimiter: string | Uint8Array;
}

/** Options of `DelimiterBasedFrameDecoder`. */
export interface DelimiterDecoderOptions extends DelimiterOptions, FrameDecoderOptions {}

/** Options of `LineEncoder`. */
export interface LineEncoderOptions {
  /** Default `'\n'`. */
  lineEnding?: '\n' | '\r\n';
}

const delimiter: Option<string | Uint8Array> = required(
  optional(
    'text or bytes, and not empty',
    (value) => (typeof value === 'string' || isBytes(value)) && value.length > 0,
    'text',
  ),
);

export const DELIMITER_OPTIONS: Options<DelimiterOptions> = { delimiter };
export const DELIMITER_DECODER_OPTIONS: Options<DelimiterDecoderOptions> = {
  delimiter,
  maxFrameLength: MAX_FRAME_LENGTH,
};
const LINE_OPTIONS: Options<LineEncoderOptions> = { lineEnding: oneOf('\n', '\r\n') };

function copyOf(text: string | Uint8Array): Uint8Array {
  return toBytes(text, 'A delimiter').slice();
}

/** The base of decoders whose frames end at a mark. It skips a frame that is too long, through its mark. */
abstract class DelimitedFrameDecoder extends ByteToMessageDecoder<Uint8Array> {
  readonly #delimiter: Uint8Array;
  readonly #limit: number;
  readonly #dropsCr: boolean;
  /** No delimiter starts within this many bytes of the reader index. */
  #searched = 0;
  #isSkipping = false;

  /** @internal */
  constructor(mark: Uint8Array, limit: number, dropsCr: boolean) {
    super();
    this.#delimiter = mark;
    this.#limit = limit;
    this.#dropsCr = dropsCr;
  }

  protected override get isMidMessage(): boolean {
    return this.#isSkipping;
  }

  protected decode(input: ByteBuffer, ctx: Context<Uint8Array>): void {
    const { bytes, readerIndex: start } = input;
    const found = indexOfBytes(bytes, this.#delimiter, start + this.#searched);
    const stop = found < 0 ? this.#partialDelimiterAt(bytes, start) : found;
    const end = this.#dropsCr && stop > start && bytes[stop - 1] === CR ? stop - 1 : stop;
    const isNewlyOver = !this.#isSkipping && end - start > this.#limit;
    const isDropped = this.#isSkipping || isNewlyOver;
    this.#isSkipping = isDropped && found < 0;
    this.#searched = found < 0 && !isDropped ? stop - start : 0;
    if (found >= 0) input.moveTo(found + this.#delimiter.length);
    else if (isDropped) input.moveTo(stop);
    if (isNewlyOver)
      ctx.emitError(
        frameTooLong(this.#dropsCr ? 'A line is' : 'A frame is', this.#limit, input.origin + start),
      );
    else if (found >= 0 && !isDropped) ctx.emit(input.range(start, end));
  }

  protected override decodeLast(input: ByteBuffer): void {
    if (input.readableBytes > 0 && !this.#isSkipping) throw frameTruncated(input, this.streamOffset);
  }

  /** Where the input ends in what may yet become a delimiter, or else its end. */
  #partialDelimiterAt(bytes: Uint8Array, start: number): number {
    let at = Math.max(start, bytes.length - this.#delimiter.length + 1);
    while (
      at < bytes.length &&
      compareBytes(bytes.subarray(at), this.#delimiter.subarray(0, bytes.length - at)) !== 0
    )
      at++;
    return at;
  }
}

/** Cuts a stream into lines that end in LF or CRLF, and drops the line ends. */
export class LineBasedFrameDecoder extends DelimitedFrameDecoder {
  override readonly name: string = 'LineBasedFrameDecoder';

  constructor(options?: FrameDecoderOptions) {
    super(Uint8Array.of(LF), readOptions('LineBasedFrameDecoder', FRAME_LIMIT, options).maxFrameLength, true);
  }
}

/** Cuts a stream into frames at a delimiter, and drops it. */
export class DelimiterBasedFrameDecoder extends DelimitedFrameDecoder {
  override readonly name: string = 'DelimiterBasedFrameDecoder';

  constructor(options: DelimiterDecoderOptions) {
    const settings = readOptions('DelimiterBasedFrameDecoder', DELIMITER_DECODER_OPTIONS, options);
    super(copyOf(settings.delimiter), settings.maxFrameLength, false);
  }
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

/** Ends each write with a delimiter, and refuses one in which a reader would find it earlier. */
export class DelimiterFrameEncoder extends FrameEncoder {
  override readonly name: string = 'DelimiterFrameEncoder';
  readonly #delimiter: Uint8Array;

  constructor(options: DelimiterOptions) {
    super();
    this.#delimiter = copyOf(readOptions('DelimiterFrameEncoder', DELIMITER_OPTIONS, options).delimiter);
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    const mark = this.#delimiter;
    const tail = payload.subarray(Math.max(0, payload.length - mark.length + 1));
    if (indexOfBytes(payload, mark, 0) >= 0 || indexOfBytes(concat([tail, mark]), mark, 0) < tail.length) {
      throw malformed(
        'frame.holds-delimiter',
        `A frame cannot hold, or run into, its delimiter ${quote(mark)}`,
      );
    }
    return wire().bytes(payload).bytes(mark).end();
  }
}
