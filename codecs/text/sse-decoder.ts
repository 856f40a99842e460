import { COLON, CR, LF, SPACE } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { windowEndOf } from '../../buffer/latin1-window.js';
import { decodeUtf8 } from '../../buffer/text.js';
import { type CodecError, malformed, tooLong, truncated } from '../../pipeline/codec-error.js';
import type { CodecContext, Context } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { flag, type Options, readOptions } from '../../support/options.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { BOM_LENGTH, BOM_START, foreignHint, hasBomAt, NOT_SSE } from './foreign.js';
import { MESSAGE_LIMIT } from './limit.js';
import { findLineEnd, firstOf, isData, isType, nameOf } from './sse-lines.js';
import type { SseComment, SseEvent } from './sse-messages.js';

/** Options of `SseDecoder`. */
export interface SseDecoderOptions<Comments extends boolean = boolean> {
  /** The bytes of one event's data. Any other line may be as long, or 1 KiB if that is more. Default 16 MiB. */
  maxContentLength?: number | undefined;
  /** Whether the end of input ends an event as a blank line does. Default false, which makes it `truncated`. */
  allowUnterminated?: boolean | undefined;
  /** Whether comments are emitted too, as `sse.comment`. Default false. */
  emitComments?: Comments | undefined;
}

export const SSE_OPTIONS: Options<SseDecoderOptions> = {
  maxContentLength: MESSAGE_LIMIT,
  allowUnterminated: flag(false),
  emitComments: flag(false),
};

const LEAST_LINE_LIMIT = 1024;
/** Each line of data keeps alive the text that it was cut from, until it is joined with others. */
const MOST_UNJOINED = 64;

/**
 * Reads server-sent events, as the HTML standard's 9.2.6 says. One that is too long is reported and skipped.
 *
 * @example
 * for await (const event of decodeStream(response.body, new SseDecoder())) console.log(event.data);
 */
export class SseDecoder<Comments extends boolean = false> extends ByteToMessageDecoder<
  Comments extends true ? SseEvent | SseComment : SseEvent
> {
  override readonly name: string = 'SseDecoder';
  /** What to send as `Last-Event-ID` when connecting again, or `''`. Set it on the new connection's decoder. */
  lastEventId = '';
  readonly #settings: Required<SseDecoderOptions>;
  #retry: number | undefined;

  // The event so far.
  #type = '';
  #id: string | undefined;
  #data = '';
  #unjoined: string[] = [];
  /** The bytes of its data, or -1 before the first line of that. */
  #size = -1;
  #isTooLong = false;

  /** No line end lies within this many bytes of the reader index. */
  #searched = 0;
  #isInSkippedLine = false;
  #isAfterCr = false;
  #hasEvents = false;
  /** The first line since the last event that belongs to another format. */
  #foreign: CodecError | undefined;

  constructor(options?: SseDecoderOptions<Comments>) {
    super();
    this.#settings = readOptions('SseDecoder', SSE_OPTIONS, options);
  }

  /** How many milliseconds the server has asked clients to wait before they connect again. */
  get retry(): number | undefined {
    return this.#retry;
  }

  override get heldBytes(): number {
    return super.heldBytes + Math.max(0, this.#size) + this.#type.length + (this.#id?.length ?? 0);
  }

  override heldMemory(ctx: Context): number {
    // Text may take two bytes for each that was read.
    return super.heldMemory(ctx) + Math.max(0, this.#size);
  }

  protected override get isMidMessage(): boolean {
    return this.#size >= 0 || this.#type !== '' || this.#id !== undefined || this.#isTooLong;
  }

  protected decode(input: ByteBuffer, ctx: CodecContext): void {
    const { bytes, readerIndex: start } = input;
    const isAfterCr = this.#isAfterCr;
    const mayBeBom = bytes[start] === BOM_START && input.origin + start === 0;
    this.#isAfterCr = false;
    if (isAfterCr && bytes[start] === LF) input.skip(1);
    else if (mayBeBom && hasBomAt(bytes, start)) input.skip(BOM_LENGTH);
    else if (!mayBeBom || input.readableBytes >= BOM_LENGTH) {
      if (this.#searched === 0 && !this.#isInSkippedLine)
        this.#readLines(input, windowEndOf(bytes, start), ctx);
      if (input.readerIndex === start) this.#readLongLine(input, ctx);
    }
  }

  protected override decodeLast(input: ByteBuffer, ctx: CodecContext): void {
    const { bytes, readerIndex: start, writerIndex: end } = input;
    const { allowUnterminated } = this.#settings;
    if (end > start && allowUnterminated)
      this.#readLine(input, start, end, decodeUtf8(input.range(start, end)), ctx);
    else this.#readUnknown(input, start, end, ctx);
    const foreign = this.#foreign;
    const hadEvents = this.#hasEvents;
    if (allowUnterminated) this.#dispatch(ctx);
    if (foreign && hadEvents) throw foreign;
    if (allowUnterminated || this.#isTooLong) return;
    const isLineCut = end > start && bytes[start] !== COLON && (!foreign || isData(bytes, start));
    if (!isLineCut && !this.isMidMessage) return;
    const inside = `an event, at ${quote(isLineCut ? input.readBytes() : this.#data)}`;
    throw truncated('sse.truncated', `${inside}; if the server ends so, set allowUnterminated`, {
      option: 'allowUnterminated',
      offset: this.streamOffset + input.readableBytes,
    });
  }

  /** Reads the lines that end before `end`. One conversion to text serves them all. */
  #readLines(input: ByteBuffer, end: number, ctx: CodecContext): void {
    const { bytes } = input;
    let start = input.readerIndex;
    const text = decodeUtf8(input.range(start, end));
    let cr = 0;
    for (let from = 0; from < text.length && ctx.canEmit; ) {
      if (cr >= 0 && cr <= from) cr = text.indexOf('\r', from);
      const to = bytes[start] === LF ? from : firstOf(text.indexOf('\n', from), cr);
      if (to < 0) return;
      // A line has at least as many bytes as characters.
      let stop = start + to - from;
      while (bytes[stop] !== LF && bytes[stop] !== CR && stop < end) stop++;
      const next = this.#passLineEnd(input, stop);
      if (to === from) this.#dispatch(ctx);
      else this.#readLine(input, start, stop, text.substring(from, to), ctx);
      from = to + next - stop;
      start = next;
    }
  }

  /** For a line that a read has cut, or that is longer than a window. It is searched once and converted once. */
  #readLongLine(input: ByteBuffer, ctx: CodecContext): void {
    const { bytes, readerIndex: start } = input;
    const stop = findLineEnd(bytes, start + this.#searched);
    const isWhole = stop < bytes.length;
    this.#searched = 0;
    if (this.#isInSkippedLine || this.#isOverLimit(bytes, start, stop)) {
      this.#isInSkippedLine = !isWhole;
      if (isWhole) this.#passLineEnd(input, stop);
      else input.moveTo(stop);
      this.#skipEvent(input, start, stop, ctx);
    } else if (isWhole) this.#readLines(input, stop + 1, ctx);
    else this.#searched = stop - start;
  }

  /** Moves past the line end at this index, and returns the index after it. A CR does not wait for its LF. */
  #passLineEnd(input: ByteBuffer, at: number): number {
    const { bytes } = input;
    const isCr = bytes[at] === CR;
    this.#isAfterCr = isCr && at + 1 === bytes.length;
    const length = isCr && !this.#isAfterCr && bytes[at + 1] === LF ? 2 : 1;
    input.moveTo(at + length);
    return at + length;
  }

  /** Once it is true of the start of a line, it is true of the whole. */
  #isOverLimit(bytes: Uint8Array, start: number, end: number): boolean {
    const limit = this.#settings.maxContentLength;
    if (!isData(bytes, start)) return end - start > Math.max(limit, LEAST_LINE_LIMIT);
    return this.#size + 1 + end - start - (bytes[start + 5] === SPACE ? 6 : 5) > limit;
  }

  /** The line is these bytes, and is not blank. */
  #readLine(input: ByteBuffer, start: number, end: number, line: string, ctx: CodecContext): void {
    const { bytes } = input;
    // The usual names are told without making a string.
    const name = isData(bytes, start) ? 'data' : isType(bytes, start) ? 'event' : nameOf(line);
    const value = line.slice(name.length + (line[name.length + 1] === ' ' ? 2 : 1));
    const size = this.#size + 1 + end - start - line.length + value.length;
    if (name === 'data' ? size > this.#settings.maxContentLength : this.#isOverLimit(bytes, start, end))
      this.#skipEvent(input, start, end, ctx);
    else if (name === 'data') this.#addData(value, size);
    else if (name === 'event') this.#type = value;
    else if (name === 'id') {
      if (!value.includes('\0')) this.#id = value;
    } else if (name === 'retry') {
      if (/^\d+$/.test(value)) this.#retry = Number(value);
    } else if (name !== '') this.#readUnknown(input, start, end, ctx);
    else if (this.#settings.emitComments) ctx.emit({ kind: 'sse.comment', text: value });
  }

  #addData(value: string, size: number): void {
    if (this.#isTooLong) return;
    if (this.#size < 0) this.#data = value;
    else if (this.#unjoined.push(value) === MOST_UNJOINED) this.#join();
    this.#size = size;
  }

  #join(): void {
    this.#data += `\n${this.#unjoined.join('\n')}`;
    this.#unjoined = [];
  }

  /** Unknown fields are ignored. But a stream that starts or ends in another format must not pass for complete. */
  #readUnknown(input: ByteBuffer, start: number, end: number, ctx: CodecContext): void {
    const { bytes } = input;
    const hint = !this.#foreign && foreignHint(bytes, start, end, NOT_SSE);
    if (!hint) return;
    const message = `Expected server-sent events, found ${quote(bytes, start, end)}${hint}`;
    this.#foreign = malformed('sse.not-events', message, { offset: input.origin + start, recoverable: true });
    if (!this.#hasEvents) ctx.emitError(this.#foreign);
  }

  #skipEvent(input: ByteBuffer, start: number, end: number, ctx: CodecContext): void {
    if (this.#isTooLong) return;
    this.#takeData();
    this.#isTooLong = true;
    const what = `An event with the line ${quote(input.bytes, start, end)} is`;
    ctx.emitError(
      tooLong('sse.too-long', what, count(this.#settings.maxContentLength, 'byte'), {
        option: 'maxContentLength',
        offset: input.origin + start,
        recoverable: true,
      }),
    );
  }

  #takeData(): string {
    if (this.#unjoined.length > 0) this.#join();
    const data = this.#data;
    this.#data = '';
    this.#size = -1;
    return data;
  }

  /** The id of an event that was skipped counts too, or each new connection would bring that event again. */
  #dispatch(ctx: CodecContext): void {
    const type = this.#type || 'message';
    this.lastEventId = this.#id ?? this.lastEventId;
    this.#id = undefined;
    this.#type = '';
    this.#isTooLong = false;
    if (this.#size < 0) return;
    this.#hasEvents = true;
    this.#foreign = undefined;
    ctx.emit({ kind: 'sse.event', type, data: this.#takeData(), lastEventId: this.lastEventId });
  }
}
