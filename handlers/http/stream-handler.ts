import { isBytes } from '../../buffer/bytes.js';
import { readOptions } from '../../buffer/options.js';
import { Queue } from '../../buffer/queue.js';
import { type HttpHeaders, NO_HEADERS } from '../../codecs/http/headers.js';
import {
  type HttpContent,
  type HttpEnd,
  type HttpHead,
  type HttpRequestHead,
  type HttpResponseHead,
  httpEnd,
} from '../../codecs/http/messages.js';
import { isBodiless, isInterim } from '../../codecs/http/status.js';
import { channelError } from '../../pipeline/codec-error.js';
import type { Connection } from '../../pipeline/connection.js';
import type { Flow } from '../../pipeline/flow.js';
import { type Context, Handler, kindOf } from '../../pipeline/handler.js';
import { InboundBody } from './inbound-body.js';
import { type BodySource, OutboundBody } from './outbound-body.js';
import type { HttpRequestStream, HttpResponseStream } from './stream-messages.js';

/** A close waits for a body that is going out, unless that makes no progress for this many milliseconds. */
const LONGEST_STALL = 30_000;

type Outbound = HttpRequestStream<BodySource> | HttpResponseStream<BodySource>;

type StreamFlow =
  | Flow<HttpRequestHead, HttpRequestStream>
  | Flow<HttpResponseHead, HttpResponseStream>
  | Flow<HttpContent | HttpEnd, never, Outbound, HttpContent | HttpEnd>;

/**
 * Gives HTTP messages streams for bodies, in both directions and with backpressure. It takes the place of
 * `HttpObjectAggregator`. A server sends the 100 that a request expects when its body is first read.
 *
 * @example
 * pipeline()
 *   .add(new HttpServerCodec())
 *   .add(new HttpStreamHandler())
 *   .add(new DispatchHandler((request) => httpResponseStream({ body: request.body })));
 */
export class HttpStreamHandler extends Handler<StreamFlow> {
  override readonly name: string = 'HttpStreamHandler';
  #inbound:
    | { body: InboundBody; method: string | undefined; setTrailers(trailers: HttpHeaders): void }
    | undefined;
  #outbound: OutboundBody | undefined;
  /** What was written or asked for while a body is going out. */
  readonly #waiting = new Queue<() => void>();
  #waitingBytes = 0;
  #hasInputStopped = false;
  #isInterim = false;

  constructor(options?: Record<string, never>) {
    super();
    readOptions('HttpStreamHandler', {}, options ?? {});
  }

  override get heldBytes(): number {
    return (this.#inbound?.body.heldBytes ?? 0) + this.#waitingBytes;
  }

  override onRead(message: unknown, ctx: Context): void {
    const kind = kindOf(message);
    if (kind === 'http.content') this.#inbound?.body.push((message as HttpContent).data);
    else if (kind === 'http.end') this.#endInbound(undefined, (message as HttpEnd).trailers);
    else if (kind === 'http.request-head' || kind === 'http.response-head')
      this.#beginInbound(message as HttpHead, ctx);
    else ctx.emit(message);
  }

  override onError(error: Error, ctx: Context): void {
    this.#hasInputStopped = true;
    this.#endInbound(error);
    ctx.emitError(error);
  }

  override onEnd(ctx: Context): void {
    this.#hasInputStopped = true;
    ctx.emitEnd();
  }

  override takes(message: unknown): boolean {
    return kindOf(message) === 'http.request-stream' || kindOf(message) === 'http.response-stream';
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (this.#outbound) this.#writeLater(message, ctx);
    else if (this.takes(message)) this.#beginOutbound(message as Outbound, ctx);
    else this.#write(message, ctx);
  }

  override onEndOutput(ctx: Context): void {
    if (this.#outbound) this.#waiting.push(() => ctx.end());
    else ctx.end();
  }

  override onClose(ctx: Context): void {
    const channel = ctx.channel as Connection;
    if (!this.#outbound || this.#hasInputStopped || channel.isCancelled) {
      ctx.close();
      return;
    }
    this.#waiting.push(() => ctx.close());
    let written = channel.bytesWritten;
    const timer = ctx.timer(() => {
      if (written === channel.bytesWritten) ctx.close();
      else timer.start(LONGEST_STALL);
      written = channel.bytesWritten;
    });
    timer.start(LONGEST_STALL);
  }

  override onRemoved(ctx: Context): void {
    this.#endInbound(channelError('channel.closed', 'The channel closed before the body ended'));
    this.#inbound = undefined;
    if (ctx.channel.isOpen) return;
    this.#outbound?.cancel();
    this.#waitingBytes = 0;
    this.#waiting.takeAll();
  }

  // These bytes cannot count toward the water marks: the body ahead of them waits on those, and would never end.
  #writeLater(message: unknown, ctx: Context): void {
    const { body, data = body } = Object(message);
    const length = isBytes(data) ? data.length : 0;
    const { maxPendingBytes } = (ctx.channel as Connection).settings;
    if (this.#waitingBytes > maxPendingBytes) {
      throw channelError(
        'channel.output-overflow',
        `Over maxPendingBytes (${maxPendingBytes}) are waiting for a streamed body to end`,
      );
    }
    this.#waitingBytes += length;
    this.#waiting.push(() => {
      this.#waitingBytes -= length;
      this.onWrite(message, ctx);
    });
  }

  #beginInbound(head: HttpHead, ctx: Context): void {
    const body = new InboundBody(head, ctx, () => inbound?.setTrailers(NO_HEADERS));
    const trailers = new Promise<HttpHeaders>((setTrailers) => {
      this.#inbound = { body, method: 'method' in head ? head.method : undefined, setTrailers };
    });
    const inbound = this.#inbound;
    ctx.emit({ ...head, kind: head.kind.replace('head', 'stream'), body: body.stream, trailers });
  }

  #endInbound(error: Error | undefined, trailers: HttpHeaders = NO_HEADERS): void {
    this.#inbound?.body.end(error);
    this.#inbound?.setTrailers(trailers);
  }

  /** Writes a message or part, and tells a request's body how far its response has come. */
  #write(message: unknown, ctx: Context): void {
    const request = this.#inbound?.method === undefined ? undefined : this.#inbound.body;
    ctx.write(message);
    const kind = kindOf(message);
    if (kind === 'http.response' || kind === 'http.response-head') {
      const { status } = message as HttpResponseHead;
      if (status === 100 || !isInterim(status)) request?.forgoContinue();
      this.#isInterim = isInterim(status);
    }
    if ((kind === 'http.response' || kind === 'http.end') && !this.#isInterim) request?.markAnswered();
  }

  #beginOutbound(message: Outbound, ctx: Context): void {
    const { body: source, trailers, ...head } = message;
    const body = new OutboundBody(source);
    const isResponse = message.kind === 'http.response-stream';
    try {
      if (isResponse) this.#inbound?.body.inviteIfWanted();
      this.#write({ ...head, kind: head.kind.replace('stream', 'head') }, ctx);
    } catch (refused) {
      body.cancel();
      throw refused;
    }
    if (isResponse && isBodiless(this.#inbound?.method ?? 'GET', message.status)) {
      body.cancel();
      this.#write(httpEnd(), ctx);
      return;
    }
    this.#outbound = body;
    this.#pump(body, trailers, ctx).catch((error) => {
      ctx.emitError(error);
      ctx.close();
    });
  }

  async #pump(body: OutboundBody, trailers: Promise<HttpHeaders>, ctx: Context): Promise<void> {
    try {
      if (await body.pump(ctx)) this.#write(httpEnd(await trailers), ctx);
    } finally {
      this.#outbound = undefined;
    }
    while (!this.#outbound && this.#waiting.length > 0) this.#waiting.shift()?.();
  }
}
