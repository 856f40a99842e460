import { LF } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { type Bytes, indexOfByte, isBytes } from '../../buffer/bytes.js';
import { readLatin1, toBytes } from '../../buffer/text.js';
import { type CodecError, malformed, tooLong, truncated } from '../../pipeline/codec-error.js';
import type { CodecContext } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { type Options, readOptions } from '../../support/options.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { type Built, WireEncoder, wire } from '../wire.js';
import { foreignHint, isUtf16, NOT_CONTENT_LENGTH, utf16Error } from './foreign.js';
import { MESSAGE_LIMIT } from './limit.js';

/** Options of `ContentLengthFrameDecoder`. */
export interface ContentLengthOptions {
  /** The bytes of one body. Default 16 MiB. */
  maxFrameLength?: number | undefined;
}

export const CONTENT_LENGTH_OPTIONS: Options<ContentLengthOptions> = { maxFrameLength: MESSAGE_LIMIT };

/** A longer line is taken for stray output. */
const LONGEST_HEADER = 1024;
/** What may lie between messages: white space, and the BOM of a file. */
const PADDING = /^(?:[ \t\r\n]|\xef\xbb\xbf)+/;
const KNOWN_HEADER = /^content-(length|type):(.*)\r?\n$/i;
/** Its CR tells it from most log lines. */
const OTHER_HEADER = /^[\w-]+:.*\r\n$/;
const HEADER_START = /content-(?:length|type):/i;
const LONGEST_HEADER_START = 'content-length:'.length;
const STRAY_HINT = ' (did the peer print to stdout, or count its last length in characters, not bytes?)';

/** What the headers of a message have said so far. */
interface Head {
  readonly offset: number;
  /** Its first line, for errors. */
  readonly first: string;
  length?: number;
  otherCharset?: string | undefined;
}

/**
 * Cuts the messages of language servers and debug adapters into frames: headers, a blank line, and as many bytes as
 * `Content-Length` says. After stray output or a bad header it gives one error, and goes on at the next header.
 *
 * @example
 * pipeline().add(new ContentLengthFrameEncoder()).add(new ContentLengthFrameDecoder()).add(new JsonCodec());
 */
export class ContentLengthFrameDecoder extends ByteToMessageDecoder<Bytes> {
  override readonly name: string = 'ContentLengthFrameDecoder';
  readonly #limit: number;
  #state: 'headers' | 'body' | 'skipped-body' | 'noise' = 'headers';
  #head: Head | undefined;
  /** The bytes of the body that have not been consumed. */
  #missing = 0;
  /** True from the one error for a stretch of noise until the next message. */
  #isReported = false;

  constructor(options?: ContentLengthOptions) {
    super();
    this.#limit = readOptions('ContentLengthFrameDecoder', CONTENT_LENGTH_OPTIONS, options).maxFrameLength;
  }

  protected override get isMidMessage(): boolean {
    return this.#state !== 'headers' || this.#head !== undefined;
  }

  protected decode(input: ByteBuffer, ctx: CodecContext): void {
    if (this.#state === 'noise' && !this.#skipNoise(input)) return;
    if (this.#state === 'headers') this.#readLine(input, ctx);
    if (this.#state === 'body' || this.#state === 'skipped-body') this.#readBody(input, ctx);
  }

  protected override decodeLast(input: ByteBuffer, ctx: CodecContext): void {
    const { readableBytes } = input;
    const offset = this.streamOffset + readableBytes;
    if (this.#state === 'body') {
      const inside = `a body, after ${readableBytes} of its ${count(this.#missing, 'byte')}`;
      throw truncated('content-length.truncated', inside, { offset });
    }
    if (this.#state !== 'headers') return;
    const rest = readLatin1(input.bytes, input.readerIndex, input.writerIndex).replace(PADDING, '');
    if (
      this.#head ||
      (rest && /^content-(?:length|type)/i.test(rest + 'content-length'.slice(rest.length)))
    ) {
      const inside = `the headers of a message, at ${quote(this.#head?.first ?? rest)}`;
      throw truncated('content-length.truncated', inside, { offset });
    }
    if (rest) this.#refuseStray(input, input.writerIndex - rest.length, input.writerIndex, ctx);
  }

  #readLine(input: ByteBuffer, ctx: CodecContext): void {
    const { bytes, readerIndex } = input;
    const lineFeed = indexOfByte(bytes, LF, readerIndex);
    const end = Math.min(lineFeed < 0 ? bytes.length : lineFeed + 1, readerIndex + LONGEST_HEADER);
    if (lineFeed < 0 && end - readerIndex < LONGEST_HEADER) return;
    const whole = readLatin1(bytes, readerIndex, end);
    const line = this.#head ? whole : whole.replace(PADDING, '');
    const start = end - line.length;
    const [, name, value] = KNOWN_HEADER.exec(line) ?? [];
    input.moveTo(end);
    if (line === '') return;
    if (this.#head && /^\r?\n$/.test(line)) this.#endHead(this.#head, ctx);
    else if (name === undefined && !isOtherHeader(line)) this.#refuseStray(input, start, end, ctx);
    else {
      this.#head ??= { offset: input.origin + start, first: line };
      if (name?.toLowerCase() === 'length') this.#readLength(this.#head, value, input.origin + start, ctx);
      else if (name) this.#head.otherCharset = /;\s*charset="?(?!"|utf-?8\b)([^";\s]*)/i.exec(value)?.[1];
    }
  }

  #readLength(head: Head, value: string, offset: number, ctx: CodecContext): void {
    const length = /^[ \t]*\d+[ \t]*$/.test(value) ? Number(value) : Number.NaN;
    if (Number.isSafeInteger(length) && length === (head.length ?? length)) head.length = length;
    else {
      const expected = head.length === undefined ? 'a number of bytes' : `${head.length} again`;
      // This is a message that is lost, and no more of the noise.
      this.#isReported = false;
      const message = `Expected ${expected} after Content-Length, found ${quote(value.trim())}`;
      this.#startNoise('content-length.bad-length', message, offset, ctx);
    }
  }

  #endHead({ offset, first, length, otherCharset }: Head, ctx: CodecContext): void {
    if (length === undefined) {
      const message = `Expected a Content-Length among the headers that start with ${quote(first)}`;
      this.#startNoise('content-length.missing', message, offset, ctx);
      return;
    }
    const details = { offset, recoverable: true };
    let error: CodecError | undefined;
    if (length > this.#limit) {
      const what = `A body of ${count(length, 'byte')} is`;
      error = tooLong('content-length.too-long', what, count(this.#limit, 'byte'), {
        ...details,
        option: 'maxFrameLength',
      });
    } else if (otherCharset !== undefined) {
      const message = `Expected the charset utf-8, found ${quote(otherCharset)}`;
      error = malformed('content-length.bad-charset', message, details);
    }
    this.#head = undefined;
    this.#isReported = false;
    this.#missing = length;
    this.#state = error ? 'skipped-body' : 'body';
    if (error) ctx.emitError(error);
  }

  #readBody(input: ByteBuffer, ctx: CodecContext): void {
    if (this.#state === 'skipped-body') {
      const length = Math.min(this.#missing, input.readableBytes);
      input.skip(length);
      this.#missing -= length;
      if (this.#missing === 0) this.#state = 'headers';
    } else if (input.readableBytes < this.#missing) this.waitFor(this.#missing);
    else {
      this.#state = 'headers';
      ctx.emit(input.readBytes(this.#missing));
    }
  }

  #refuseStray(input: ByteBuffer, start: number, end: number, ctx: CodecContext): void {
    const { bytes, origin } = input;
    if (origin + start === 0 && isUtf16(bytes, start, end)) throw utf16Error(bytes, start, end, 0);
    const hint = foreignHint(bytes, start, end, NOT_CONTENT_LENGTH) || STRAY_HINT;
    const message = `Expected a Content-Length header, found ${quote(bytes, start, end)}${hint}`;
    // Output with no line end runs into the header that follows it.
    input.moveTo(start + 1);
    this.#startNoise('content-length.stray-output', message, origin + start, ctx);
  }

  #startNoise(code: string, message: string, offset: number, ctx: CodecContext): void {
    const wasReported = this.#isReported;
    this.#state = 'noise';
    this.#head = undefined;
    this.#isReported = true;
    if (!wasReported) ctx.emitError(malformed(code, message, { offset, recoverable: true }));
  }

  /** Returns whether it has come to a header. No body in JSON can hold a whole one, with its line ends. */
  #skipNoise(input: ByteBuffer): boolean {
    const { bytes, readerIndex: start } = input;
    const text = readLatin1(bytes, start, Math.min(bytes.length, start + LONGEST_HEADER));
    const found = text.search(HEADER_START);
    input.skip(found >= 0 ? found : Math.max(0, text.length - LONGEST_HEADER_START + 1));
    if (found >= 0) this.#state = 'headers';
    return found >= 0;
  }
}

function isOtherHeader(line: string): boolean {
  return OTHER_HEADER.test(line) && !/[^-]content-length:/i.test(line);
}

/** Puts a `Content-Length` header, which counts bytes, before each write of bytes or of text. */
export class ContentLengthFrameEncoder extends WireEncoder<Uint8Array | string> {
  override readonly name: string = 'ContentLengthFrameEncoder';

  constructor(options?: Record<string, never>) {
    super();
    readOptions('ContentLengthFrameEncoder', {}, options ?? {});
    this.sharable = true;
  }

  override takes(message: unknown): boolean {
    return typeof message === 'string' || isBytes(message);
  }

  /** @internal */
  protected build(message: Uint8Array | string): Built {
    const body = toBytes(message, 'A body');
    return wire().latin1(`Content-Length: ${body.length}\r\n\r\n`).bytes(body).end();
  }
}
