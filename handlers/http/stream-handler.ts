import { readOptions, show } from '../../buffer/options.js';
import { Queue } from '../../buffer/queue.js';
import type { HeadersInput } from '../../codecs/header-list.js';
import { type HttpHeaders, NO_HEADERS, toHeaders } from '../../codecs/http/headers.js';
import {
  type HttpContent,
  type HttpEnd,
  type HttpHead,
  type HttpRequestHead,
  type HttpResponseHead,
  httpEnd,
  httpRequestHead,
  httpResponseHead,
} from '../../codecs/http/messages.js';
import { isBodiless, isInterim } from '../../codecs/http/status.js';
import { channelError } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import { type Context, Handler, kindOf } from '../../pipeline/handler.js';
import { InboundBody } from './inbound-body.js';
import { type BodySource, OutboundBody } from './outbound-body.js';

interface StreamFields<Body> {
  readonly body: Body;
  /** Resolves when the body has ended, with no trailers if it failed or was cancelled. */
  readonly trailers: Promise<HttpHeaders>;
}

/** A request whose body is a stream. */
export interface HttpRequestStream<Body = ReadableStream<Uint8Array>>
  extends Omit<HttpRequestHead, 'kind'>,
    StreamFields<Body> {
  readonly kind: 'http.request-stream';
}

/** A response whose body is a stream. */
export interface HttpResponseStream<Body = ReadableStream<Uint8Array>>
  extends Omit<HttpResponseHead, 'kind'>,
    StreamFields<Body> {
  readonly kind: 'http.response-stream';
}

interface StreamInit {
  body: BodySource;
  trailers?: HeadersInput | Promise<HeadersInput>;
}

function streamFields({ body, trailers }: StreamInit): StreamFields<BodySource> {
  if (Object(body) !== body || !('getReader' in body || Symbol.asyncIterator in body)) {
    throw new TypeError(`A streamed body must be a ReadableStream or an async iterable, not ${show(body)}`);
  }
  const fields = Promise.resolve(trailers).then(toHeaders);
  // A rejection is reported when the trailers are written, which can be much later.
  fields.catch(() => {});
  return { body, trailers: fields };
}

/** Makes a request whose body is a Web stream, a Node stream or an async generator, for `HttpStreamHandler`. */
export function httpRequestStream(
  init: Parameters<typeof httpRequestHead>[0] & StreamInit,
): HttpRequestStream<BodySource> {
  const { body, trailers, ...head } = init;
  return { ...httpRequestHead(head), kind: 'http.request-stream', ...streamFields({ body, trailers }) };
}

/** Makes a response whose body is a Web stream, a Node stream or an async generator, for `HttpStreamHandler`. */
export function httpResponseStream(
  init: Parameters<typeof httpResponseHead>[0] & StreamInit,
): HttpResponseStream<BodySource> {
  const { body, trailers, ...head } = init;
  return { ...httpResponseHead(head), kind: 'http.response-stream', ...streamFields({ body, trailers }) };
}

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
  #hasInputStopped = false;
  #isInterim = false;

  constructor(options?: Record<string, never>) {
    super();
    readOptions('HttpStreamHandler', {}, options ?? {});
  }

  override get heldBytes(): number {
    return this.#inbound?.body.heldBytes ?? 0;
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
    if (this.#outbound) this.#waiting.push(() => this.onWrite(message, ctx));
    else if (this.takes(message)) this.#beginOutbound(message as Outbound, ctx);
    else this.#write(message, ctx);
  }

  override onEndOutput(ctx: Context): void {
    if (this.#outbound) this.#waiting.push(() => ctx.end());
    else ctx.end();
  }

  override onClose(ctx: Context): void {
    if (this.#outbound && !this.#hasInputStopped) this.#waiting.push(() => ctx.close());
    else ctx.close();
  }

  override onRemoved(ctx: Context): void {
    this.#endInbound(channelError('channel.closed', 'The channel closed before the body ended'));
    this.#inbound = undefined;
    if (!ctx.channel.isOpen) this.#outbound?.cancel();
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
