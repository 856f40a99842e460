import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { latin1WindowOf } from '../../buffer/latin1-window.js';
import { isCodecError, tooLong, truncated } from '../../pipeline/codec-error.js';
import type { AnyFlow } from '../../pipeline/flow.js';
import type { Context } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { count } from '../../support/escape.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { Content } from '../content.js';
import { passChunkCrlf, readChunkSize } from './chunk-line.js';
import { CHUNKED, type Framing, UNTIL_CLOSE } from './fields.js';
import { HeadScanner, type ScannerSettings } from './head-scanner.js';
import type { HttpHeaders } from './headers.js';
import { INCOMPLETE, isLineEnd, passLineEnd } from './line-scanner.js';
import { type HttpContent, type HttpEnd, type HttpHead, type HttpRequest, PLAIN_END } from './messages.js';
import { HTTP_RULES } from './rules.js';

type State =
  'head' | 'sized' | 'chunk-size' | 'chunk' | 'chunk-end' | 'trailers' | 'until-close' | 'switched';

/** The field that an error is about, by a word in its code. */
const FIELD_IN_CODE = /transfer-encoding|content-length|(?<!missing-)host/;

/** What request and response decoders share: the states of a message (RFC 9112, 2.1 and 6). */
export abstract class HttpMessageDecoder<
  Head extends HttpHead,
  Outbound extends AnyFlow,
> extends ByteToMessageDecoder<Head | HttpContent | HttpEnd, Outbound> {
  override readonly protocolRules: ProtocolRules = HTTP_RULES;
  readonly #scanner: HeadScanner;
  readonly #lineLimit: number;
  readonly #isRequest: boolean;
  readonly #allowBareLf: boolean;
  #state: State = 'head';
  #remaining = 0;
  #emptyLineBytes = 0;
  /** Each connection has its own, since a user can transfer it. */
  #empty: Uint8Array | undefined;

  /** @internal */
  constructor(limits: ScannerSettings, isRequest: boolean, allowBareLf: boolean) {
    super();
    this.#scanner = new HeadScanner(limits, isRequest, allowBareLf);
    this.#lineLimit = limits.maxInitialLineLength;
    this.#isRequest = isRequest;
    this.#allowBareLf = allowBareLf;
  }

  /** @internal Checks a scanned head, which is in `text` from `start`, and calls `expectBody`. */
  protected abstract makeHead(scanner: HeadScanner, text: string, start: number, headers: HttpHeaders): Head;

  /** @internal Emits what completes a message: its end, or all of it. */
  protected emitLast(last: HttpEnd | HttpRequest, ctx: Context): void {
    ctx.emit(last);
  }

  /** @internal Given a head whose body is all there, it may emit the whole message, and returns whether it has. */
  protected emitWhole(_head: Head, _input: ByteBuffer, _ctx: Context): boolean {
    return false;
  }

  /** @internal Consumes a body that is all there. */
  protected takeBody(input: ByteBuffer): Uint8Array {
    const start = input.readerIndex;
    if (this.#remaining === 0) {
      this.#empty ??= new Uint8Array(0);
      return this.#empty;
    }
    input.moveTo(start + this.#remaining);
    this.#remaining = 0;
    this.#state = 'head';
    return input.range(start, input.readerIndex);
  }

  /** @internal Returns the head's `bodyLength`. */
  protected expectBody(framing: Framing): number | undefined {
    if (framing === CHUNKED) this.#state = 'chunk-size';
    else if (framing === UNTIL_CLOSE) this.#state = 'until-close';
    else if (framing > 0) this.#state = 'sized';
    this.#remaining = Math.max(framing, 0);
    return framing < 0 ? undefined : framing;
  }

  /** @internal From here on, input is passed on as it is. */
  protected switchProtocol(ctx: Context): void {
    this.#state = 'switched';
    ctx.emitEvent({ kind: 'http.switch' });
  }

  /** @internal */
  protected get isSwitched(): boolean {
    return this.#state === 'switched';
  }

  /** @internal */
  protected get runsUntilClose(): boolean {
    return this.#state === 'until-close';
  }

  protected override get isMidMessage(): boolean {
    return this.#state !== 'head' && this.#state !== 'switched';
  }

  protected decode(input: ByteBuffer, ctx: Context): void {
    switch (this.#state) {
      case 'head':
        this.#decodeHead(input, ctx);
        break;
      case 'sized':
      case 'chunk':
        this.#decodeContent(input, ctx);
        break;
      case 'chunk-size':
        this.#decodeChunkSize(input, ctx);
        break;
      case 'chunk-end':
        this.#decodeChunkEnd(input, ctx);
        break;
      case 'trailers':
        this.#decodeTrailers(input, ctx);
        break;
      case 'until-close':
        ctx.emit(new Content('http.content', input.readBytes()));
        break;
      case 'switched':
        ctx.emit(input.readBytes());
    }
  }

  protected override decodeLast(input: ByteBuffer, ctx: Context): void {
    if (this.#state === 'until-close') this.#endMessage(PLAIN_END, ctx);
    if (!this.holdsInput) return;
    // A line that was waiting for its next try may be malformed rather than cut short.
    this.#scanner.partialLine.reset();
    if (input.readableBytes > 0) this.decode(input, ctx);
    const inside = {
      head: 'a head, before its empty line',
      sized: `a body, ${count(this.#remaining, 'byte')} short of its Content-Length`,
      trailers: 'the trailers, before their empty line',
    }[this.#state as string];
    const details = { offset: this.streamOffset + input.readableBytes, status: 400 };
    throw truncated('http.truncated', inside ?? 'a chunked body, before its last chunk', details);
  }

  #decodeHead(input: ByteBuffer, ctx: Context): void {
    const start = input.readerIndex;
    if (isLineEnd(input.bytes[start])) {
      this.#skipEmptyLine(input);
      return;
    }
    const end = this.#scanner.scan(input, true);
    if (end === INCOMPLETE) return;
    const window = latin1WindowOf(input);
    window.cover(start, end);
    const startInText = start - window.start;
    const headers = this.#scanner.takeFields(window.text, startInText);
    let head: Head;
    try {
      head = this.makeHead(this.#scanner, window.text, startInText, headers);
    } catch (error) {
      throw pointAtField(error, window.text.substr(startInText, end - start), input.origin + start);
    }
    input.moveTo(end);
    this.#emptyLineBytes = 0;
    const isBodiless = this.#state === 'head';
    const isAllThere = isBodiless || (this.#state === 'sized' && this.#remaining <= input.readableBytes);
    if (isAllThere && this.emitWhole(head, input, ctx)) return;
    ctx.emit(head);
    if (isBodiless) this.emitLast(PLAIN_END, ctx);
  }

  // Empty lines before a message are skipped (RFC 9112, 2.2).
  #skipEmptyLine(input: ByteBuffer): void {
    const start = input.readerIndex;
    const next = passLineEnd(input, start, input.writerIndex, this.#allowBareLf);
    if (next === INCOMPLETE) return;
    this.#emptyLineBytes += next - start;
    if (this.#emptyLineBytes > this.#lineLimit) {
      const details = { option: 'maxInitialLineLength', status: 400 };
      const what = 'The empty lines before a message are';
      throw tooLong('http.too-many-empty-lines', what, count(this.#lineLimit, 'byte'), details);
    }
    input.moveTo(next);
  }

  #decodeContent(input: ByteBuffer, ctx: Context): void {
    const start = input.readerIndex;
    const end = Math.min(input.writerIndex, start + this.#remaining);
    this.#remaining -= end - start;
    input.moveTo(end);
    const endsMessage = this.#remaining === 0 && this.#state === 'sized';
    if (this.#remaining === 0) this.#state = endsMessage ? 'head' : 'chunk-end';
    ctx.emit(new Content('http.content', input.range(start, end)));
    if (endsMessage) this.emitLast(PLAIN_END, ctx);
  }

  #decodeChunkSize(input: ByteBuffer, ctx: Context): void {
    const size = readChunkSize(input, this.#scanner.partialLine, this.#lineLimit, this.#isRequest);
    if (size === INCOMPLETE) return;
    this.#remaining = size;
    this.#state = size === 0 ? 'trailers' : 'chunk';
    if (size > 0 && input.readableBytes > 0) this.#decodeContent(input, ctx);
  }

  #decodeChunkEnd(input: ByteBuffer, ctx: Context): void {
    const next = passChunkCrlf(input, input.readerIndex, 'http.bad-chunk-end', "a chunk's data");
    if (next === INCOMPLETE) return;
    input.moveTo(next);
    this.#state = 'chunk-size';
    if (input.readableBytes > 0) this.#decodeChunkSize(input, ctx);
  }

  #decodeTrailers(input: ByteBuffer, ctx: Context): void {
    const start = input.readerIndex;
    const end = this.#scanner.scan(input, false);
    if (end === INCOMPLETE) return;
    input.moveTo(end);
    if (isLineEnd(input.bytes[start])) {
      this.#endMessage(PLAIN_END, ctx);
      return;
    }
    const trailers = this.#scanner.takeFields(input.getText(start, end - start, 'latin1'), 0);
    this.#endMessage({ kind: 'http.end', trailers }, ctx);
  }

  #endMessage(end: HttpEnd, ctx: Context): void {
    this.#state = 'head';
    this.emitLast(end, ctx);
  }
}

/** Gives an error about a field the offset of that field's last line, or else of the head. */
function pointAtField(error: unknown, head: string, headOffset: number): unknown {
  if (!isCodecError(error)) return error;
  const field = FIELD_IN_CODE.exec(error.code)?.[0];
  const lines = field ? [...head.matchAll(new RegExp(`(?<=\\n)${field}[ \\t]*:`, 'gi'))] : [];
  return Object.assign(error, { offset: headOffset + (lines.at(-1)?.index ?? 0) });
}
