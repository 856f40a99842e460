import { CR, LF, ZERO } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { utf8WindowOf } from '../../buffer/utf8-window.js';
import { tooLong } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count } from '../../support/escape.js';
import { tlsHint, unexpected } from '../bad-input.js';
import {
  canStream,
  FORMAT_LENGTH,
  LONGEST_WHOLE_STRING,
  type RedisLimits,
  type RespSink,
  SHORTEST_VALUE,
} from './grammar.js';
import { splitInline } from './inline-command.js';
import { INCOMPLETE, LineFinder, messageTooLong } from './line-finder.js';
import { type AggregateType, Bulk, type StringType, stringMessage } from './messages.js';
import { Nesting } from './nesting.js';
import { PlainScanner } from './plain-scanner.js';
import { parseFormat, parseLineValue, simpleText } from './scalars.js';
import * as resp from './type-bytes.js';

/** What comes next: any value, or some part of a string that is delivered in parts. */
type State = 'value' | 'content' | 'content-crlf' | 'part-header';

const NULL_LENGTH = -1;
const STREAMED = -2;
/** Returned by a step that got on; otherwise it returns how many bytes it needs. */
const PROGRESS = -1;
const SOME_MORE = 0;

/** The RESP grammar and its limits, for both decoders. It consumes input and tells a sink what it was. */
export class RespScanner {
  readonly #limits: Required<RedisLimits>;
  readonly #sink: RespSink;
  readonly #takesCommands: boolean;
  readonly #nesting: Nesting;
  readonly #lines: LineFinder;
  readonly #plain: PlainScanner;
  #state: State = 'value';
  #contentRemaining = 0;
  /** The sum of a streamed string's parts so far, or -1 in a counted string. */
  #streamedLength = -1;

  constructor(limits: Required<RedisLimits>, sink: RespSink, takesCommands: boolean) {
    this.#limits = limits;
    this.#sink = sink;
    this.#takesCommands = takesCommands;
    this.#nesting = new Nesting(limits, () => sink.aggregateEnd());
    this.#lines = new LineFinder(limits);
    this.#plain = new PlainScanner(limits, sink, this.#nesting, takesCommands);
  }

  /** What is open, for an error message. */
  get unfinished(): string | undefined {
    return this.#state === 'value' ? this.#nesting.unfinished : 'a string';
  }

  /** The stream offset of the top-level message under way. */
  get messageStart(): number {
    return this.#nesting.messageLimit - this.#limits.maxMessageLength;
  }

  /** Scans while it can, and returns how many readable bytes it needs to go on. */
  scan(input: ByteBuffer, ctx: Context): number {
    while (ctx.canEmit && input.readableBytes > 0) {
      if (this.#state === 'value' && !this.#lines.isMidLine && this.#plain.scan(input, ctx)) continue;
      const needed = this.#step(input);
      if (needed !== PROGRESS) return needed;
    }
    return 0;
  }

  #step(input: ByteBuffer): number {
    if (this.#state === 'content') return this.#scanContent(input);
    if (this.#state === 'content-crlf') return this.#scanContentEnd(input);
    const start = input.readerIndex;
    const type = input.bytes[start];
    if (this.#takesCommands && this.#state === 'value' && this.#nesting.isTopLevel && type !== resp.ARRAY) {
      return this.#scanInline(input);
    }
    this.#checkType(input, type);
    const end = this.#lines.findCrlf(input, this.#nesting.messageLimit);
    if (end === INCOMPLETE) return SOME_MORE;
    switch (type) {
      case resp.SIMPLE:
        input.moveTo(end + 2);
        this.#sink.add(this.#sink.simple(simpleText(input.bytes, utf8WindowOf(input), start + 1, end)));
        return this.#endValue(input);
      case resp.BULK:
        return this.#scanString('bulk', input, end);
      case resp.VERBATIM:
        return this.#scanString('verbatim', input, end);
      case resp.BULK_ERROR:
        return this.#scanString('bulk-error', input, end);
      case resp.ARRAY:
        return this.#scanAggregate('array', input, end);
      case resp.MAP:
        return this.#scanAggregate('map', input, end);
      case resp.SET:
        return this.#scanAggregate('set', input, end);
      case resp.PUSH:
        return this.#scanAggregate('push', input, end);
      case resp.ATTRIBUTES:
        return this.#scanAggregate('attributes', input, end);
      case resp.STRING_PART:
        return this.#scanPartHeader(input, end);
      case resp.STREAM_END:
        if (end > start + 1)
          throw unexpected(input, start, 'redis.bad-stream-end', 'nothing after an end marker');
        input.moveTo(end + 2);
        this.#nesting.endStream(input.origin + start, input.origin + end + 2);
        return PROGRESS;
      default: {
        const value = parseLineValue(input, start, end);
        input.moveTo(end + 2);
        this.#sink.scalar(value);
        return this.#endValue(input);
      }
    }
  }

  #checkType(input: ByteBuffer, type: number): void {
    const start = input.readerIndex;
    if (this.#state === 'part-header') {
      if (type !== resp.STRING_PART)
        throw unexpected(input, start, 'redis.bad-type', 'the next part of a streamed string');
    } else if (this.#takesCommands && !this.#nesting.isTopLevel) {
      if (type !== resp.BULK)
        throw unexpected(input, start, 'redis.bad-argument', "a bulk string as a command's argument");
    } else if (
      type !== resp.ARRAY &&
      type !== resp.SIMPLE &&
      type !== resp.STREAM_END &&
      !resp.TYPE_BYTES.includes(String.fromCharCode(type))
    ) {
      throw unexpected(
        input,
        start,
        'redis.bad-type',
        `one of the type bytes ${resp.TYPE_BYTES}`,
        tlsHint(input.bytes, start),
      );
    }
  }

  #readLength(input: ByteBuffer, end: number, mayBeNull: boolean, mayStream: boolean): number {
    const { bytes, readerIndex: start } = input;
    if (mayStream && end === start + 2 && bytes[start + 1] === 0x3f) return STREAMED;
    if (mayBeNull && end === start + 3 && bytes[start + 1] === 0x2d && bytes[start + 2] === ZERO + 1)
      return NULL_LENGTH;
    let length = 0;
    let at = start + 1;
    for (; at < end && bytes[at] >= ZERO && bytes[at] <= ZERO + 9; at++)
      length = length * 10 + bytes[at] - ZERO;
    if (at === end && at > start + 1) return length;
    throw unexpected(input, start, 'redis.bad-length', 'a length in decimal digits');
  }

  #scanString(type: StringType, input: ByteBuffer, end: number): number {
    const start = input.readerIndex;
    const isReplyBulk = type === 'bulk' && !this.#takesCommands;
    const length = this.#readLength(input, end, isReplyBulk, isReplyBulk);
    if (length === NULL_LENGTH) return this.#takeNull('bulk', input, end);
    if (length === STREAMED) return this.#beginParts(type, undefined, undefined, input, end + 2);
    const prefix = type === 'verbatim' ? FORMAT_LENGTH : 0;
    if (length < prefix) throw unexpected(input, start, 'redis.bad-verbatim', 'a length of at least 4');
    const content = end + 2 + prefix;
    const contentEnd = end + 2 + length;
    this.#checkString(length - prefix, input, contentEnd + 2);
    const isWhole = length <= LONGEST_WHOLE_STRING;
    const needed = (isWhole ? contentEnd + 2 : content) - start;
    if (input.readableBytes < needed) return needed;
    const format = prefix > 0 ? parseFormat(input, end + 2) : undefined;
    if (!isWhole) return this.#beginParts(type, length - prefix, format, input, content);
    this.#passCrlf(input, contentEnd);
    if (type === 'bulk') this.#sink.add(this.#sink.bulk(input, utf8WindowOf(input), content, contentEnd));
    else this.#sink.scalar(stringMessage(type, input.range(content, contentEnd), format));
    return this.#endValue(input);
  }

  /** Checks the header at the reader index, of a string that would reach the index `end`. */
  #checkString(length: number, input: ByteBuffer, end: number): void {
    const offset = input.origin + input.readerIndex;
    const { maxContentLength } = this.#limits;
    if (length > maxContentLength) {
      const what = `A string of ${count(length, 'byte')} is`;
      throw tooLong('redis.string-too-long', what, count(maxContentLength, 'byte'), {
        option: 'maxContentLength',
        offset,
      });
    }
    if (input.origin + end > this.#nesting.messageLimit) throw messageTooLong(this.#limits, offset);
  }

  #beginParts(
    type: StringType,
    length: number | undefined,
    format: string | undefined,
    input: ByteBuffer,
    content: number,
  ): number {
    this.#state = length === undefined ? 'part-header' : 'content';
    this.#streamedLength = length === undefined ? 0 : -1;
    this.#contentRemaining = length ?? 0;
    input.moveTo(content);
    this.#sink.stringHead(type, length, format);
    return PROGRESS;
  }

  #scanPartHeader(input: ByteBuffer, end: number): number {
    const length = this.#readLength(input, end, false, false);
    if (length > 0) this.#checkString(this.#streamedLength + length, input, end + length + 4);
    input.moveTo(end + 2);
    if (length === 0) return this.#endParts(input);
    this.#streamedLength += length;
    this.#contentRemaining = length;
    this.#state = 'content';
    return PROGRESS;
  }

  #scanContent(input: ByteBuffer): number {
    const data = input.readBytes(Math.min(input.readableBytes, this.#contentRemaining));
    this.#contentRemaining -= data.length;
    if (this.#contentRemaining === 0) this.#state = 'content-crlf';
    this.#sink.stringPart(data);
    return PROGRESS;
  }

  #scanContentEnd(input: ByteBuffer): number {
    if (input.readableBytes < 2) return 2;
    this.#passCrlf(input, input.readerIndex);
    if (this.#streamedLength < 0) return this.#endParts(input);
    this.#state = 'part-header';
    return PROGRESS;
  }

  #endParts(input: ByteBuffer): number {
    this.#state = 'value';
    this.#sink.stringEnd();
    return this.#endValue(input);
  }

  #passCrlf(input: ByteBuffer, at: number): void {
    if (input.bytes[at] !== CR || input.bytes[at + 1] !== LF) {
      throw unexpected(
        input,
        at,
        'redis.bad-string-end',
        'CRLF where the length of a string says that it ends',
      );
    }
    input.moveTo(at + 2);
  }

  #scanAggregate(type: AggregateType, input: ByteBuffer, end: number): number {
    const announced = this.#readLength(input, end, type === 'array', canStream(type) && !this.#takesCommands);
    if (this.#takesCommands && announced <= 0) return this.#skipCommand(input, end + 2);
    if (announced === NULL_LENGTH) return this.#takeNull('array', input, end);
    const leastEnd = input.origin + end + 2 + SHORTEST_VALUE * Math.max(0, announced);
    if (announced <= this.#limits.maxElements && leastEnd > this.#nesting.messageLimit) {
      throw messageTooLong(this.#limits, input.origin + input.readerIndex);
    }
    this.#open(type, announced === STREAMED ? undefined : announced, input, end + 2);
    return PROGRESS;
  }

  #open(type: AggregateType, length: number | undefined, input: ByteBuffer, next: number): void {
    this.#nesting.admit(type, length, input.origin + input.readerIndex);
    input.moveTo(next);
    this.#sink.aggregateHead(type, length);
    this.#nesting.open(type, length, input.origin + next);
  }

  #scanInline(input: ByteBuffer): number {
    const start = input.readerIndex;
    const lineFeed = this.#lines.findLf(input);
    if (lineFeed === INCOMPLETE) return SOME_MORE;
    const end = lineFeed > start && input.bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed;
    const args = splitInline(input.range(start, end), input.origin + start);
    if (args.length === 0) return this.#skipCommand(input, lineFeed + 1);
    for (const argument of args) this.#checkString(argument.length, input, start);
    this.#open('array', args.length, input, lineFeed + 1);
    for (const argument of args) {
      this.#sink.scalar(new Bulk(argument));
      this.#endValue(input);
    }
    return PROGRESS;
  }

  #skipCommand(input: ByteBuffer, next: number): number {
    input.moveTo(next);
    this.#nesting.startMessage(input.origin + next);
    return PROGRESS;
  }

  #takeNull(form: 'bulk' | 'array', input: ByteBuffer, end: number): number {
    input.moveTo(end + 2);
    this.#sink.scalar({ kind: 'redis.null', form });
    return this.#endValue(input);
  }

  #endValue(input: ByteBuffer): number {
    this.#nesting.countValue(input.origin + input.readerIndex);
    return PROGRESS;
  }
}
