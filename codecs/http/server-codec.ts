import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { channelError, isCodecError, malformed } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import type { ChannelEvent, Context } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import { type Built, writeBuilt } from '../wire.js';
import type { HeadScanner } from './head-scanner.js';
import type { HttpHeaders } from './headers.js';
import {
  type HttpEnd,
  type HttpRequest,
  type HttpRequestHead,
  type HttpResponse,
  type HttpResponsePart,
  httpRequestHead,
} from './messages.js';
import { type HttpServerCodecOptions, SERVER_OPTIONS } from './options.js';
import { closingResponse } from './refusal.js';
import { HttpRequestReader } from './request-decoder.js';
import { type Phase, ServerDeadlines } from './server-deadlines.js';
import { ServerExchange } from './server-exchange.js';
import { HttpWriter, isBodyPart, isResponseOutput } from './writer.js';

const CUT_BODY = 'The channel closed inside a body that only its close could end, so it was reset';

/**
 * The server's side of HTTP/1.1. It delivers one request at a time and holds further input until the
 * response is complete, so replies leave in order. It answers bad requests itself, keeps or closes the
 * connection, and after a 101, or a 2xx to CONNECT, passes bytes on as they are.
 *
 * @example
 * pipeline()
 *   .add(new HttpServerCodec())
 *   .add(new HttpObjectAggregator())
 *   .add((request, ctx) => ctx.write(httpResponse({ body: request.target })));
 */
export class HttpServerCodec extends HttpRequestReader<
  Flow<never, never, HttpResponse | HttpResponsePart, Uint8Array>
> {
  override readonly name: string = 'HttpServerCodec';
  readonly #settings: Required<HttpServerCodecOptions>;
  readonly #writer = new HttpWriter(false);
  #deadlines: ServerDeadlines | undefined;
  #exchange: ServerExchange | undefined;
  #requestCount = 0;
  /** True from a request's head until its end has been emitted. */
  #isDelivering = false;
  #isShuttingDown = false;

  /** @internal */
  override get needsChannel(): string {
    return 'use HttpRequestDecoder and HttpResponseEncoder';
  }

  constructor(options?: HttpServerCodecOptions) {
    const settings = readOptions('HttpServerCodec', SERVER_OPTIONS, options);
    super(settings);
    this.#settings = settings;
  }

  override takes(message: unknown): boolean {
    return isResponseOutput(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (!isResponseOutput(message)) {
      ctx.write(message);
    } else if (ctx.channel.isOpen) {
      writeBuilt(this.#encode(message as HttpResponse | HttpResponsePart), ctx);
      this.#advance(ctx);
      // Within a read, onReadComplete follows and saves a look at the clock for each request.
      if (!this.#isDelivering || this.#deadlines?.phase === 'none') this.#watch(ctx);
    }
  }

  override onClose(ctx: Context): void {
    if (!this.#writer.runsUntilClose) ctx.close();
    else {
      // An orderly close would pass a cut body off as complete.
      ctx.channel.destroy();
      ctx.close(channelError('channel.output-lost', CUT_BODY));
    }
  }

  override onError(error: Error, ctx: Context): void {
    // The channel's own limits are answered like those of the decoder.
    if (isCodecError(error) && error.code.startsWith('channel.') && !this.isSwitched) this.fail(error, ctx);
    else ctx.emitError(error);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    const isBusy = this.#exchange !== undefined || this.holdsInput;
    if (event.kind === 'shutdown' && isBusy && !this.isSwitched) {
      this.#isShuttingDown = true;
      // A head that has gone has promised another exchange, so a request that was read behind it gets that.
      if (this.#exchange?.outcome === 'reuse' && !this.#exchange.isAnswered) this.#exchange.outcome = 'close';
    } else ctx.emitEvent(event);
  }

  override onActive(ctx: Context): void {
    const timer = ctx.timer(() => this.#expire(ctx));
    this.#deadlines = new ServerDeadlines(this.#settings, timer);
    this.#watch(ctx);
  }

  override onReadComplete(ctx: Context): void {
    this.#watch(ctx);
  }

  override onResume(ctx: Context): void {
    super.onResume(ctx);
    this.#watch(ctx);
  }

  override onWritabilityChanged(ctx: Context): void {
    this.#advance(ctx);
  }

  protected override decode(input: ByteBuffer, ctx: Context): void {
    if (this.#exchange) this.#exchange.hasBodyBegun = true;
    super.decode(input, ctx);
  }

  /** @internal */
  protected override makeHead(
    scanner: HeadScanner,
    text: string,
    start: number,
    headers: HttpHeaders,
  ): HttpRequestHead {
    const head = super.makeHead(scanner, text, start, headers);
    this.#exchange = new ServerExchange(head);
    if (this.#isShuttingDown) this.#exchange.outcome = 'close';
    this.#requestCount++;
    this.#isDelivering = true;
    return head;
  }

  /** @internal */
  protected override emitLast(last: HttpEnd | HttpRequest, ctx: Context): void {
    if (this.#exchange) this.#exchange.isRequestDone = true;
    ctx.emit(last);
    this.#isDelivering = false;
    this.#advance(ctx);
  }

  /** @internal */
  protected override fail(error: unknown, ctx: Context): void {
    if (!this.#exchange?.isAnswered && !this.#writer.isMidMessage) {
      const exchange = this.#exchange ?? new ServerExchange(httpRequestHead());
      const refusal = closingResponse((isCodecError(error) && error.status) || 500);
      writeBuilt(exchange.answer(refusal, this.#writer, this.#settings.addDate), ctx);
    }
    this.onClose(ctx);
    ctx.emitError(error);
  }

  #encode(message: HttpResponse | HttpResponsePart): Built {
    const exchange = this.#exchange;
    if (isBodyPart(message)) {
      if (!exchange?.dropsParts) return this.#writer.part(message);
      exchange.dropsParts = message.kind !== 'http.end';
      return [];
    }
    if (!exchange || (exchange.isAnswered && !this.#writer.isMidMessage)) {
      throw malformed(
        'http.unexpected-response',
        'A response was written, but no request is waiting for one',
      );
    }
    return exchange.answer(message, this.#writer, this.#settings.addDate);
  }

  /** Ends the exchange if both sides are done, and holds input while a reply is owed or piling up. */
  #advance(ctx: Context): void {
    const exchange = this.#exchange;
    if (exchange?.isAnswered && !this.#writer.isMidMessage) {
      if (exchange.outcome === 'close') ctx.close();
      else if (!this.#isDelivering) {
        this.#exchange = undefined;
        if (exchange.outcome === 'switch') this.switchProtocol(ctx);
        if (this.#isShuttingDown) ctx.channel.emitEvent({ kind: 'shutdown' });
      }
    }
    const mustHold = this.#exchange ? !this.#isDelivering : !this.isSwitched && !ctx.channel.isWritable;
    if (mustHold) ctx.pause();
    else ctx.resume();
  }

  #phase(ctx: Context): Phase {
    const exchange = this.#exchange;
    if (this.isSwitched || !ctx.channel.isOpen) return 'none';
    if (!exchange && !ctx.channel.isWritable) return 'idle';
    if (!ctx.canEmit) return 'none';
    if (!exchange) return this.heldBytes > 0 ? 'head' : 'idle';
    const isBodyDue = !exchange.awaitsContinue || exchange.hasBodyBegun;
    return !exchange.isRequestDone && isBodyDue ? 'body' : 'none';
  }

  #watch(ctx: Context): void {
    this.#deadlines?.update(this.#phase(ctx), this.#requestCount, this.streamOffset);
  }

  #expire(ctx: Context): void {
    const phase = this.#phase(ctx);
    if (phase === 'idle') ctx.close();
    else if (phase === 'none' || phase !== this.#deadlines?.phase) this.#watch(ctx);
    else this.fail(this.#deadlines.error(phase), ctx);
  }
}
