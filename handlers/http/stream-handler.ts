import { isBytes } from '../../buffer/bytes.js';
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
import { channelError, toError } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import { type ChannelEvent, type Context, kindOf, StatefulHandler } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import { Queue } from '../../support/queue.js';
import { InboundBody } from './inbound-body.js';
import { type BodySource, OutboundBody, releaseSource, tame } from './outbound-body.js';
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
export class HttpStreamHandler extends StatefulHandler<StreamFlow> {
  override readonly name: string = 'HttpStreamHandler';
  #inbound:
    | { body: InboundBody; method: string | undefined; setTrailers(trailers: HttpHeaders): void }
    | undefined;
  #outbound: OutboundBody | undefined;
  /** What was written or asked for while a body is going out. */
  readonly #waiting = new Queue<{ message: unknown } | 'end' | 'close'>();
  #waitingBytes = 0;
  #hasInputStopped = false;
  #isInterim = false;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(options?: Record<string, never>) {
    super();
    readOptions('HttpStreamHandler', {}, options ?? {});
  }

  override get heldBytes(): number {
    return (this.#inbound?.body.heldBytes ?? 0) + this.#waitingBytes;
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return this.heldMemory();
  }

  override heldMemory(): number {
    return (this.#inbound?.body.heldMemory ?? 0) + this.#waitingBytes;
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
    if (!ctx.channel.acceptsWrites && this.takes(message)) this.onDiscard(message);
    else if (this.#outbound) this.#writeLater(message, ctx);
    else if (this.takes(message)) this.#beginOutbound(message as Outbound, ctx);
    else this.#write(message, ctx);
  }

  override onDiscard(message: unknown): void {
    if (this.takes(message)) releaseSource((message as Outbound).body);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    // Nobody is left to read the response to an upload.
    if (event.kind === 'loop.left' && this.#inbound?.method === undefined) this.#hasInputStopped = true;
    ctx.emitEvent(event);
  }

  override onEndOutput(ctx: Context): void {
    if (this.#outbound) this.#waiting.push('end');
    else ctx.end();
  }

  override onClose(ctx: Context): void {
    const { channel } = ctx;
    if (!this.#outbound) ctx.close();
    else if (this.#hasInputStopped) ctx.close(bodyCut());
    else {
      this.#waiting.push('close');
      let written = channel.bytesWritten;
      const timer = ctx.timer(() => {
        if (written === channel.bytesWritten) ctx.close(bodyCut());
        else timer.start(LONGEST_STALL);
        written = channel.bytesWritten;
      });
      timer.start(LONGEST_STALL);
    }
  }

  override onRemoved(ctx: Context): void {
    this.#endInbound(channelError('channel.closed', 'The channel closed before the body ended'));
    this.#inbound = undefined;
    if (!ctx.channel.isOpen) this.#dropOutput();
  }

  #dropOutput(): void {
    this.#outbound?.cancel();
    this.#outbound = undefined;
    this.#waitingBytes = 0;
    for (const item of this.#waiting.takeAll()) if (typeof item === 'object') this.onDiscard(item.message);
  }

  // These bytes cannot count toward the water marks: the body ahead of them waits on those, and would never end.
  #writeLater(message: unknown, ctx: Context): void {
    const { maxPendingBytes } = ctx.channel;
    if (this.#waitingBytes > maxPendingBytes) {
      this.onDiscard(message);
      throw channelError(
        'channel.output-overflow',
        `Over maxPendingBytes (${maxPendingBytes}) are waiting for a streamed body to end`,
      );
    }
    if (this.takes(message)) tame((message as Outbound).body);
    this.#waitingBytes += lengthOf(message);
    this.#waiting.push({ message });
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
    this.#pump(body, trailers, ctx).catch((thrown) => {
      const error = toError(thrown);
      this.#dropOutput();
      ctx.emitError(error);
      ctx.close(error);
    });
  }

  async #pump(body: OutboundBody, trailers: Promise<HttpHeaders>, ctx: Context): Promise<void> {
    if (await body.pump(ctx)) this.#write(httpEnd(await trailers), ctx);
    this.#outbound = undefined;
    while (!this.#outbound && this.#waiting.length > 0) {
      const next = this.#waiting.shift();
      if (typeof next === 'object') {
        this.#waitingBytes -= lengthOf(next.message);
        this.onWrite(next.message, ctx);
      } else if (next === 'end') ctx.end();
      else ctx.close();
    }
  }
}

function lengthOf(message: unknown): number {
  const { body, data = body } = Object(message);
  return isBytes(data) ? data.length : 0;
}

function bodyCut(): Error {
  return channelError('channel.output-lost', 'The channel closed before a streamed body had all been sent');
}
