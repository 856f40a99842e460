import { LF, QUOTE } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { type Bytes, indexOfByte } from '../../buffer/bytes.js';
import { readLatin1 } from '../../buffer/text.js';
import { type CodecError, malformed, tooLong, truncated } from '../../pipeline/codec-error.js';
import type { CodecContext } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { flag, type Options, readOptions } from '../../support/options.js';
import { unexpected } from '../bad-input.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import {
  BOM_LENGTH,
  BOM_START,
  foreignHint,
  hasBomAt,
  isUtf16,
  LOG_HINT,
  NOT_JSON,
  utf16Error,
} from './foreign.js';
import { CLOSE_ARRAY, COMMA, closes, isWhitespace, OPEN_ARRAY, opens, ValueScanner } from './json-scanner.js';
import { MESSAGE_LIMIT } from './limit.js';

/** Options of `JsonObjectDecoder`. */
export interface JsonObjectDecoderOptions {
  /** The bytes of one value or element. Default 16 MiB. */
  maxFrameLength?: number | undefined;
  /** Whether the input is an array, of any size, and each of its elements a frame. Default false. */
  streamArrayElements?: boolean | undefined;
}

export const JSON_OBJECT_OPTIONS: Options<JsonObjectDecoderOptions> = {
  maxFrameLength: MESSAGE_LIMIT,
  streamArrayElements: flag(false),
};

const LITERAL = /^(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;

/** Where the decoder is in an array that it streams. */
type Place = 'outside' | 'after-open' | 'after-element' | 'after-comma';

/**
 * Cuts JSON values that follow each other, with or without white space, into frames for `JsonCodec`, which checks
 * what is inside them. A value that is too long, and a line that is no JSON, is reported and skipped.
 *
 * @example
 * pipeline().add(new JsonObjectDecoder({ streamArrayElements: true })).add(new JsonCodec());
 */
export class JsonObjectDecoder extends ByteToMessageDecoder<Bytes> {
  override readonly name: string = 'JsonObjectDecoder';
  readonly #settings: Required<JsonObjectDecoderOptions>;
  readonly #value = new ValueScanner();
  #place: Place = 'outside';
  /** How many bytes from the reader index the scanner has seen. */
  #scanned = 0;
  /** What is being dropped, having had its error. */
  #skipping: 'value' | 'line' | undefined;
  /** True from the one error for a stretch of stray lines until the next value. */
  #isInNoise = false;

  constructor(options?: JsonObjectDecoderOptions) {
    super();
    this.#settings = readOptions('JsonObjectDecoder', JSON_OBJECT_OPTIONS, options);
  }

  protected override get isMidMessage(): boolean {
    return this.#place !== 'outside' || this.#skipping !== undefined;
  }

  protected decode(input: ByteBuffer, ctx: CodecContext): void {
    if (this.#skipping === 'line') {
      const lineFeed = indexOfByte(input.bytes, LF, input.readerIndex);
      input.moveTo(lineFeed < 0 ? input.writerIndex : lineFeed + 1);
      if (lineFeed >= 0) this.#skipping = undefined;
    } else if (this.#value.outcome === 'unfinished' || this.#findValue(input, ctx))
      this.#readValue(input, ctx);
  }

  protected override decodeLast(input: ByteBuffer, ctx: CodecContext): void {
    const { bytes, readerIndex: start, writerIndex: end } = input;
    const offset = this.streamOffset + end - start;
    if (this.#place !== 'outside') throw truncated('json.truncated', 'the array, before its "]"', { offset });
    if (end === start || isWhitespace(bytes[start])) return;
    if (bytes[start] === QUOTE || opens(bytes[start]))
      throw truncated('json.truncated', `the value ${quote(bytes, start, end)}`, { offset });
    if (end - start > this.#settings.maxFrameLength) ctx.emitError(this.#tooLong(input, start, end));
    else this.#deliver(input, start, end, true, ctx);
  }

  /** Passes what lies between values, and returns whether one starts at the reader index. */
  #findValue(input: ByteBuffer, ctx: CodecContext): boolean {
    const { bytes } = input;
    if (input.origin + input.readerIndex === 0 && !this.#checkEncoding(input)) return false;
    for (let at = input.readerIndex; at < bytes.length; input.moveTo(++at)) {
      const byte = bytes[at];
      if (isWhitespace(byte) || this.#passPunctuation(input, byte)) continue;
      if (this.#place === 'outside' && byte === BOM_START) {
        if (input.readableBytes < BOM_LENGTH) return false;
        if (hasBomAt(bytes, at)) {
          at += BOM_LENGTH - 1;
          continue;
        }
      }
      this.#value.begin(byte);
      this.#scanned = 1;
      if (this.#place !== 'outside') this.#place = 'after-element';
      else if (this.#settings.streamArrayElements && !this.#value.isWord) {
        this.#skipping = 'value';
        this.#scanned = 0;
        input.skip(1);
        ctx.emitError(notArray(input, at));
        return false;
      }
      return true;
    }
    return false;
  }

  /** Returns whether enough has come to tell. No value is known to be whole after one byte. */
  #checkEncoding({ bytes, readerIndex: start }: ByteBuffer): boolean {
    const end = start + 2;
    if (end > bytes.length) return false;
    if (isUtf16(bytes, start, end) || (bytes[start] === 0) !== (bytes[start + 1] === 0))
      throw utf16Error(bytes, start, bytes.length, 0);
    return true;
  }

  /** Takes the byte if it is a bracket or comma of the streamed array. There is no way on after a wrong one. */
  #passPunctuation(input: ByteBuffer, byte: number): boolean {
    const place = this.#place;
    if (place === 'outside') {
      if (byte !== OPEN_ARRAY || !this.#settings.streamArrayElements) return false;
      this.#place = 'after-open';
    } else if (byte === CLOSE_ARRAY && place !== 'after-comma') this.#place = 'outside';
    else if (byte === COMMA && place === 'after-element') this.#place = 'after-comma';
    else if (place === 'after-element' || byte === COMMA || closes(byte)) {
      const expected = place === 'after-element' ? '"," or "]" after an element' : 'an element of the array';
      throw unexpected(input, input.readerIndex, 'json.bad-array', expected);
    } else return false;
    return true;
  }

  #readValue(input: ByteBuffer, ctx: CodecContext): void {
    const { bytes, readerIndex: start } = input;
    const value = this.#value;
    const end = value.scan(bytes, start + this.#scanned);
    const wasSkipping = this.#skipping === 'value';
    const isDropped = wasSkipping || end - start > this.#settings.maxFrameLength;
    if (value.outcome === 'unfinished' && !isDropped) {
      this.#scanned = end - start;
      return;
    }
    this.#scanned = 0;
    this.#skipping = value.outcome === 'unfinished' ? 'value' : undefined;
    input.moveTo(end);
    if (isDropped && !wasSkipping) ctx.emitError(this.#tooLong(input, start, end));
    if (value.outcome === 'broken') {
      // Between values, the next line is a fresh start. In an array nothing says where the next element is.
      const message = `Expected a string to end on its line, in ${quote(bytes, start, end)}`;
      const error = malformed('json.bad-syntax', message, { offset: input.origin + end - 1 });
      if (this.#place !== 'outside') throw error;
      ctx.emitError(recoverable(error));
    } else if (!isDropped) this.#deliver(input, start, end, value.isWord, ctx);
    // A word that was being skipped can end without a byte of this read.
    else if (end === start) this.decode(input, ctx);
  }

  #deliver(input: ByteBuffer, start: number, end: number, isWord: boolean, ctx: CodecContext): void {
    const { bytes } = input;
    const isOutside = this.#place === 'outside';
    const isJson = !isWord || LITERAL.test(readLatin1(bytes, start, end));
    if (isJson && isOutside && this.#settings.streamArrayElements) ctx.emitError(notArray(input, start));
    else if (isJson) {
      this.#isInNoise = false;
      ctx.emit(input.range(start, end));
    } else {
      if (isOutside) this.#skipping = 'line';
      if (isOutside && this.#isInNoise) return;
      this.#isInNoise = isOutside;
      const hint = isOutside ? foreignHint(bytes, start, bytes.length, NOT_JSON) || LOG_HINT : '';
      ctx.emitError(recoverable(unexpected(input, start, 'json.bad-syntax', 'JSON', hint)));
    }
  }

  #tooLong(input: ByteBuffer, start: number, end: number): CodecError {
    const { maxFrameLength, streamArrayElements } = this.#settings;
    const advice =
      input.bytes[start] === OPEN_ARRAY && !streamArrayElements ? ' (see streamArrayElements)' : '';
    const what = `The value ${quote(input.bytes, start, end)}${advice} is`;
    return tooLong('json.too-long', what, count(maxFrameLength, 'byte'), {
      option: 'maxFrameLength',
      offset: input.origin + start,
      recoverable: true,
    });
  }
}

function recoverable(error: CodecError): CodecError {
  return Object.assign(error, { recoverable: true });
}

function notArray(input: ByteBuffer, at: number): CodecError {
  const hint = ' (an error reply, or an object around the array?)';
  return recoverable(unexpected(input, at, 'json.not-array', 'a JSON array', hint));
}
