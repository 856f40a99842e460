import { CR, LF, NUL } from '../../buffer/ascii.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { indexOfByte } from '../../buffer/bytes.js';
import { malformed, truncated } from '../../pipeline/codec-error.js';
import type { AnyFlow } from '../../pipeline/flow.js';
import { type Context, mayMakeNoParts } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { quote } from '../../support/escape.js';
import { integer, type Options, readOptions } from '../../support/options.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import { Content } from '../content.js';
import { connectedVersion, followOffer } from './fields.js';
import { type StompSession, type StompVersion, VERSION } from './grammar.js';
import { StompHeadScanner } from './head-scanner.js';
import { END, Frame, HEART_BEAT, type StompHead, type StompPart } from './messages.js';
import { STOMP_RULES } from './rules.js';

/** Options of `StompSubframeDecoder` and `StompCodec`. */
export interface StompDecoderOptions {
  /** The version until a CONNECTED frame sets it. Default `'1.2'`. */
  version?: StompVersion | undefined;
  /** A whole head, from its command to its empty line. Default 64 KiB. */
  maxHeaderSize?: number | undefined;
  /** The headers of one frame, repeats included. Default 1024. */
  maxHeaderCount?: number | undefined;
}

export const DECODER_OPTIONS: Options<StompDecoderOptions> = {
  version: VERSION,
  maxHeaderSize: integer(64 * 1024, 1),
  maxHeaderCount: integer(1024),
};

/** The inbound half of `StompSubframeDecoder` and `StompCodec`. */
export abstract class StompReader<Outbound extends AnyFlow> extends ByteToMessageDecoder<
  StompPart,
  Outbound
> {
  override readonly protocolRules: ProtocolRules = STOMP_RULES;
  /** @internal */
  protected readonly session: StompSession;
  readonly #scanner: StompHeadScanner;
  #isInBody = false;
  /** The bytes of a counted body still to come. */
  #remaining: number | undefined;

  /** @internal */
  constructor(settings: Required<StompDecoderOptions>) {
    super();
    this.session = { version: settings.version };
    this.#scanner = new StompHeadScanner(settings);
  }

  /** The version in use: the option's, until a CONNECTED frame has passed. */
  get version(): StompVersion {
    return this.session.version;
  }

  protected override get isMidMessage(): boolean {
    return this.#isInBody;
  }

  protected decode(input: ByteBuffer, ctx: Context): void {
    const head = this.#isInBody ? undefined : this.#readHead(input, ctx);
    if (!this.#isInBody) return;
    const end = this.#findBodyEnd(input);
    if (head && this.#emitWhole(head, input, end, ctx)) return;
    if (head) ctx.emit(head);
    if (ctx.canEmit && input.readableBytes > 0) this.#decodeBody(input, end, ctx);
  }

  protected override decodeLast(input: ByteBuffer): void {
    if (!this.holdsInput) return;
    const inside = this.#isInBody ? 'a body, before its NUL' : 'a head, before its empty line';
    throw truncated('stomp.truncated', inside, { offset: this.streamOffset + input.readableBytes });
  }

  #readHead(input: ByteBuffer, ctx: Context): StompHead | undefined {
    const { bytes, readerIndex: start } = input;
    const lineFeed = bytes[start] === CR ? start + 1 : start;
    if (lineFeed === bytes.length) return undefined;
    if (bytes[lineFeed] === LF) {
      input.moveTo(lineFeed + 1);
      ctx.emitEvent(HEART_BEAT);
      return undefined;
    }
    const head = this.#scanner.scan(input, this.session);
    if (head === undefined) return undefined;
    if (head.command === 'CONNECTED' && !this.session.isBroker)
      this.session.version = connectedVersion(head.headers, input.origin + start);
    if (this.session.isUndecided) followOffer(this.session, head.command, head.headers);
    this.#isInBody = true;
    this.#remaining = head.bodyLength;
    return head;
  }

  /** Where the NUL should be, or else the end of the input. */
  #findBodyEnd({ bytes, readerIndex: start }: ByteBuffer): number {
    const nul = this.#remaining === undefined ? indexOfByte(bytes, NUL, start) : start + this.#remaining;
    return nul < 0 ? bytes.length : Math.min(nul, bytes.length);
  }

  #emitWhole({ command, headers }: StompHead, input: ByteBuffer, end: number, ctx: Context): boolean {
    const { bytes, readerIndex: start } = input;
    const isAllThere = end < bytes.length && bytes[end] === NUL;
    if (!isAllThere || !mayMakeNoParts(this, StompReader, ctx) || !ctx.nextJoiner('stomp.frame', end - start))
      return false;
    input.moveTo(end + 1);
    this.#isInBody = false;
    ctx.emit(new Frame(command, headers, end > start ? input.range(start, end) : new Uint8Array(0)));
    return true;
  }

  #decodeBody(input: ByteBuffer, end: number, ctx: Context): void {
    const { bytes, readerIndex: start } = input;
    if (end > start) {
      if (this.#remaining !== undefined) this.#remaining -= end - start;
      input.moveTo(end);
      ctx.emit(new Content('stomp.content', input.range(start, end)));
    }
    if (end === bytes.length) return;
    if (bytes[end] !== NUL) {
      const message = `Expected NUL after the bytes that content-length counts, found ${quote(bytes, end)}`;
      throw malformed('stomp.missing-nul', message, { offset: input.origin + end });
    }
    input.moveTo(end + 1);
    this.#isInBody = false;
    ctx.emit(END);
  }
}

/**
 * Decodes STOMP 1.0 to 1.2 into a head, content parts and an end. Heart-beats become events. It only
 * reads; a client or a broker wants `StompCodec`.
 *
 * @example
 * pipeline().add(new StompSubframeDecoder()).add(new StompSubframeAggregator());
 */
export class StompSubframeDecoder extends StompReader<never> {
  override readonly name: string = 'StompSubframeDecoder';

  constructor(options?: StompDecoderOptions) {
    super(readOptions('StompSubframeDecoder', DECODER_OPTIONS, options));
  }
}
