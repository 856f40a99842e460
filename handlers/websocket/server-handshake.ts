import type { HeadersInput } from '../../codecs/header-list.js';
import { toHeaders } from '../../codecs/http/headers.js';
import {
  type HttpRequest,
  type HttpRequestHead,
  type HttpResponse,
  httpRequestHead,
  httpResponse,
} from '../../codecs/http/messages.js';
import { closingResponse } from '../../codecs/http/refusal.js';
import type { Flow } from '../../pipeline/flow.js';
import {
  type ChannelEvent,
  type Context,
  isPromise,
  type Kinded,
  StatefulHandler,
} from '../../pipeline/handler.js';
import type { PipelineOf } from '../../pipeline/pipeline.js';
import { callback, type Options, readOptions, show } from '../../support/options.js';
import { HANDSHAKE_OPTIONS, type HandshakeOptions, upgradesToWebSocket } from './handshake.js';
import { agree, makeNext, objectionTo } from './upgrade.js';

/** What a `checkHead` returns to accept a handshake and say more. */
type Acceptance<Result> = {
  readonly kind?: never;
  /** More headers for this 101, such as a cookie. */
  readonly headers?: HeadersInput | undefined;
  /** What the function that makes the pipeline is given, such as the user who has logged in. */
  readonly result?: Result;
};

type Verdict<Result> = HttpResponse | Acceptance<Result> | undefined;

/** Options of `WebSocketServerHandshake`. */
export interface WebSocketServerOptions<Result = unknown> extends HandshakeOptions {
  /**
   * Sees each valid handshake, to check its origin, cookies or path. A response that it returns refuses it.
   * Undefined accepts it, and so does `{ headers, result }`.
   */
  checkHead?:
    | ((head: HttpRequestHead, ctx: Context) => Verdict<Result> | PromiseLike<Verdict<Result>>)
    | undefined;
}

export type Accepted<Result> = [head: HttpRequestHead, protocol: string | undefined, result: Result];

export const SERVER_HANDSHAKE_OPTIONS: Options<WebSocketServerOptions, keyof WebSocketServerOptions> = {
  ...HANDSHAKE_OPTIONS,
  checkHead: callback(),
};

/** Any other object, such as a `Response`, may well have been meant to refuse. */
function isAcceptance(verdict: unknown): verdict is Acceptance<unknown> {
  const names = typeof verdict === 'object' && verdict !== null ? Object.keys(verdict) : [];
  return names.length > 0 && names.every((name) => name === 'headers' || name === 'result');
}

/**
 * Answers WebSocket handshakes, and lets other requests go on, so that one port serves both. After a handshake, the
 * pipeline that it is given a factory for takes the place of `HttpServerCodec` and all that follows that.
 *
 * @example
 * pipeline()
 *   .add(new HttpServerCodec())
 *   .add(new WebSocketServerHandshake(() => pipeline().add(new WebSocketCodec({ role: 'server' })).add(chat)))
 *   .add(new HttpObjectAggregator())
 *   .add(new DispatchHandler(servePage));
 */
export class WebSocketServerHandshake<Result = unknown> extends StatefulHandler<
  | Flow<HttpRequestHead, HttpRequestHead, never, HttpResponse>
  | Flow<HttpRequest, HttpRequest, never, HttpResponse>
> {
  override readonly name: string = 'WebSocketServerHandshake';
  readonly #makePipeline: (...given: Accepted<unknown>) => PipelineOf;
  readonly #settings: WebSocketServerOptions;
  /** From a handshake on, HTTP's parts go no further: the connection will switch or close. */
  #isTaken = false;
  #takeOver: (() => void) | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(
    makePipeline: (...given: Accepted<Result>) => PipelineOf,
    options?: WebSocketServerOptions<Result>,
  ) {
    super();
    if (typeof makePipeline !== 'function')
      throw new TypeError(
        `WebSocketServerHandshake takes a function that makes a pipeline, not ${show(makePipeline)}`,
      );
    this.#makePipeline = makePipeline as never;
    this.#settings = readOptions('WebSocketServerHandshake', SERVER_HANDSHAKE_OPTIONS, options);
  }

  override onRead(message: unknown, ctx: Context): unknown {
    if (this.#isTaken) return undefined;
    const kind = (message as Kinded)?.kind;
    const request = message as HttpRequest | HttpRequestHead;
    this.#isTaken =
      (kind === 'http.request-head' || kind === 'http.request') && upgradesToWebSocket(request.headers);
    if (!this.#isTaken) return ctx.emit(message);
    if (request.kind === 'http.request-head') return this.#check(request, ctx);
    const { method, target, version, headers, body } = request;
    return this.#check(httpRequestHead({ method, target, version, headers, bodyLength: body.length }), ctx);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind === 'http.switch' && this.#takeOver) this.#takeOver();
    else ctx.emitEvent(event);
  }

  /** It holds nothing back for an async hook: the codec waits anyway, and a held end would reach the next pipeline. */
  #check(head: HttpRequestHead, ctx: Context): unknown {
    const answer = (objection: Verdict<unknown>): void => {
      if (objection === undefined || isAcceptance(objection)) this.#accept(head, objection ?? {}, ctx);
      else if (objection?.kind !== 'http.response' || objection.status < 200)
        throw new TypeError(
          `checkHead must return a final response to refuse, or undefined or { headers, result } to accept, not ${show(objection)}`,
        );
      // The client may have sent frames already, which must not be read as a request.
      else ctx.write(httpResponse({ ...objection, headers: objection.headers.with('Connection', 'close') }));
    };
    const fail = (thrown: unknown): void => {
      ctx.write(closingResponse(500));
      ctx.emitError(thrown);
    };
    try {
      const objection = objectionTo(head) ?? this.#settings.checkHead?.(head, ctx);
      return isPromise(objection) ? objection.then(answer).then(undefined, fail) : answer(objection);
    } catch (thrown) {
      return fail(thrown);
    }
  }

  #accept(head: HttpRequestHead, { headers, result }: Acceptance<unknown>, ctx: Context): void {
    if (!ctx.channel.isOpen) return;
    const make = (protocol: string | undefined): PipelineOf =>
      makeNext(this.#makePipeline, head, protocol, result);
    const { response, takeOver } = agree(head, this.#settings, toHeaders(headers), make, ctx);
    this.#takeOver = takeOver;
    ctx.write(response);
  }
}
