import { expectationOf } from '../../codecs/http/fields.js';
import { listMembers } from '../../codecs/http/grammar.js';
import {
  type HttpContent,
  type HttpRequestHead,
  type HttpRequestPart,
  type HttpResponse,
  type HttpResponsePart,
  httpResponse,
} from '../../codecs/http/messages.js';
import { refusalOf } from '../../codecs/http/refusal.js';
import type { Channel } from '../../pipeline/channel.js';
import { channelError } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import { type ChannelEvent, type Context, Handler, kindOf } from '../../pipeline/handler.js';
import { flag, integer, type Options, optional, readOptions, show } from '../../support/options.js';
import type { HandshakeOptions } from '../websocket/handshake.js';
import { bodyTooLong, FetchExchange } from './fetch-exchange.js';
import { makeRequest } from './fetch-globals.js';
import { isForbiddenMethod, urlOf } from './fetch-request.js';
import type { Upgraded } from './fetch-upgrade.js';

type Env = {
  readonly channel: Channel;
  /** Makes the `Response` that switches this request to WebSocket, and hands its connection to the pipeline. */
  upgrade(pipeline: Upgraded, options?: HandshakeOptions): Response;
};

/** A Fetch application, such as Hono's `app.fetch`. Hono shows the second argument as `c.env`. */
export type FetchApplication = (request: Request, env: Env) => Response | PromiseLike<Response>;

/** Options of `FetchHandler`. */
export interface FetchHandlerOptions {
  /** The most bytes of a request's body, read or not. Default 8 MiB. */
  maxContentLength?: number | undefined;
  /** The scheme of `request.url`. Default: `'https'` on a TLS connection, and otherwise `'http'`. */
  scheme?: 'http' | 'https' | undefined;
  /** Whether `request.signal` aborts when the client stops sending, as for `DispatchHandler`. Default true. */
  abortOnHalfClose?: boolean | undefined;
}

const OPTIONS: Options<FetchHandlerOptions, 'scheme'> = {
  maxContentLength: integer(8 * 2 ** 20),
  scheme: optional("'http' or 'https'", (value) => value === 'http' || value === 'https'),
  abortOnHalfClose: flag(true),
};

interface ConnectionState {
  readonly env: Env;
  scheme: string;
  hasPeerEnded: boolean;
  exchange: FetchExchange | undefined;
}

/**
 * Runs a Fetch application on `HttpServerCodec`, with bodies streamed both ways. One instance can serve
 * every connection, and setting its `fetch` replaces the application for new requests.
 *
 * @example
 * const bridge = new FetchHandler(app.fetch);
 * await listen({ port: 8080 }, () => pipeline().add(new HttpServerCodec()).add(bridge));
 */
export class FetchHandler extends Handler<
  Flow<HttpRequestPart, never, never, HttpResponse | HttpResponsePart>
> {
  override readonly name: string = 'FetchHandler';
  override readonly sharable: boolean = true;
  readonly #settings: FetchHandlerOptions & { maxContentLength: number };
  readonly #connections = new WeakMap<Context, ConnectionState>();
  #fetch!: FetchApplication;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(fetch: FetchApplication, options?: FetchHandlerOptions) {
    super();
    this.fetch = fetch;
    this.#settings = readOptions('FetchHandler', OPTIONS, options);
  }

  /** The application. Requests that are under way when it is replaced finish on the old one. */
  get fetch(): FetchApplication {
    return this.#fetch;
  }

  set fetch(fetch: FetchApplication) {
    if (typeof fetch !== 'function')
      throw new TypeError(`FetchHandler takes a function, such as app.fetch, not ${show(fetch)}`);
    this.#fetch = fetch;
  }

  override heldMemory(ctx: Context): number {
    return this.#connections.get(ctx)?.exchange?.heldMemory ?? 0;
  }

  /** @internal */
  override heldOutsideHeap(ctx: Context): number {
    return this.heldMemory(ctx);
  }

  override onAdded(ctx: Context): void {
    this.#connections.set(ctx, {
      env: { channel: ctx.channel, upgrade: (next, options) => this.#upgrade(next, options, ctx) },
      scheme: 'http',
      hasPeerEnded: false,
      exchange: undefined,
    });
  }

  override onRead(message: unknown, ctx: Context): void {
    const state = this.#stateOf(ctx);
    const kind = kindOf(message);
    if (kind === 'http.request-head') this.#begin(message as HttpRequestHead, state, ctx);
    else if (kind === 'http.end') state.exchange?.endInput();
    else if (kind === 'http.content') state.exchange?.receive((message as HttpContent).data);
    else ctx.emit(message);
  }

  override onError(error: Error, ctx: Context): void {
    this.#stateOf(ctx).exchange?.endInput(error);
    ctx.emitError(error);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    const state = this.#stateOf(ctx);
    const takeOver = event.kind === 'http.switch' ? state.exchange?.upgrade?.takeOver : undefined;
    if (event.kind === 'tls.secure') state.scheme = 'https';
    if (event.kind === 'peer.gone' || (event.kind === 'peer.end' && this.#settings.abortOnHalfClose)) {
      state.hasPeerEnded = true;
      state.exchange?.abort();
    }
    if (takeOver) takeOver();
    else ctx.emitEvent(event);
  }

  override onInactive(ctx: Context): void {
    this.#stateOf(ctx).exchange?.stop(
      channelError('channel.closed', 'The channel closed before the body ended'),
    );
    this.#stateOf(ctx).exchange = undefined;
  }

  #upgrade(next: Upgraded, options: HandshakeOptions | undefined, ctx: Context): Response {
    // Without an exchange the client has gone, and whatever is returned goes nowhere.
    return this.#stateOf(ctx).exchange?.offerUpgrade(next, options) ?? new Response(null, { status: 410 });
  }

  #stateOf(ctx: Context): ConnectionState {
    return this.#connections.get(ctx) as ConnectionState;
  }

  #begin(head: HttpRequestHead, state: ConnectionState, ctx: Context): void {
    const { maxContentLength, scheme = state.scheme } = this.#settings;
    state.exchange = undefined;
    const url = urlOf(head, scheme, ctx.channel);
    const status = refusalStatus(head, url);
    if ((head.bodyLength ?? 0) > maxContentLength) bodyTooLong(maxContentLength, ctx);
    else if (status !== undefined) ctx.write(refusalOf(head, httpResponse({ status })));
    else {
      const exchange = new FetchExchange(head, maxContentLength, ctx);
      const fetch = this.#fetch;
      state.exchange = exchange;
      if (state.hasPeerEnded) exchange.abort();
      exchange.run(() => {
        exchange.request = makeRequest(url as string, head, exchange);
        return fetch(exchange.request, state.env);
      });
    }
  }
}

function refusalStatus(head: HttpRequestHead, url: string | undefined): number | undefined {
  if (isForbiddenMethod(head.method)) return 501;
  // The application would take the coded bytes for the body (RFC 9112, 6.1).
  const codings = head.bodyLength === undefined ? listMembers(head.headers.getAll('transfer-encoding')) : [];
  if (codings.some((coding) => coding !== 'chunked')) return 501;
  if (url === undefined) return 400;
  return expectationOf(head.version, head.headers) === 'unknown' ? 417 : undefined;
}
