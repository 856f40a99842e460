import { hasConnectionOption } from '../../codecs/http/fields.js';
import { TOKEN, trimBlanks } from '../../codecs/http/grammar.js';
import { toHeaders } from '../../codecs/http/headers.js';
import {
  type HttpRequest,
  type HttpRequestHead,
  type HttpResponse,
  httpRequestHead,
  httpResponse,
} from '../../codecs/http/messages.js';
import { closingResponse, type HeadCheck } from '../../codecs/http/refusal.js';
import type { WebSocketOpenEvent } from '../../codecs/websocket/codec.js';
import type { Flow } from '../../pipeline/flow.js';
import {
  type ChannelEvent,
  type Context,
  isPromise,
  type Kinded,
  refusePromise,
  StatefulHandler,
} from '../../pipeline/handler.js';
import { isPipeline, type PipelineOf } from '../../pipeline/pipeline.js';
import { callback, type Options, readOptions, show } from '../../support/options.js';
import { acceptKey } from './accept-key.js';
import { HANDSHAKE_OPTIONS, type HandshakeOptions, upgradesToWebSocket, withHeaders } from './handshake.js';

/** Options of `WebSocketServerHandshake`. */
export interface WebSocketServerOptions extends HandshakeOptions {
  /** Sees each valid handshake, to check its origin, cookies or path. A response that it returns refuses it. */
  checkHead?: HeadCheck | undefined;
}

type MakePipeline = (head: HttpRequestHead, protocol: string | undefined) => PipelineOf;

const OPTIONS: Options<WebSocketServerOptions, keyof WebSocketServerOptions> = {
  ...HANDSHAKE_OPTIONS,
  checkHead: callback(),
};

/** Sixteen bytes in base64. */
const KEY = /^[A-Za-z0-9+/]{22}==$/;

function offeredProtocols({ headers }: HttpRequestHead): string[] {
  const names = headers.getAll('sec-websocket-protocol').flatMap((line) => line.split(','));
  return names.map((name) => trimBlanks(name)).filter(Boolean);
}

/** The rules of RFC 6455, 4.2.1. */
function objectionTo(head: HttpRequestHead): HttpResponse | undefined {
  const { headers } = head;
  const refusal = (status: number, need: string, more?: Record<string, string>): HttpResponse =>
    httpResponse({
      status,
      headers: { 'Content-Type': 'text/plain', ...more },
      body: `A WebSocket handshake needs ${need}\n`,
    });
  if (head.method !== 'GET') return refusal(405, 'GET', { Allow: 'GET' });
  if (head.version === '1.0') return refusal(400, 'HTTP/1.1');
  if (!hasConnectionOption(headers, 'upgrade')) return refusal(400, 'Connection: Upgrade');
  if (head.bodyLength !== 0) return refusal(400, 'a request with no body');
  if (headers.getAll('sec-websocket-version').join() !== '13')
    return refusal(426, 'Sec-WebSocket-Version: 13', { Upgrade: 'websocket', 'Sec-WebSocket-Version': '13' });
  if (!KEY.test(headers.getAll('sec-websocket-key').join()))
    return refusal(400, 'one Sec-WebSocket-Key, of 16 bytes in base64');
  if (!offeredProtocols(head).every((name) => TOKEN.test(name)))
    return refusal(400, 'a list of tokens in Sec-WebSocket-Protocol');
  return undefined;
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
export class WebSocketServerHandshake extends StatefulHandler<
  | Flow<HttpRequestHead, HttpRequestHead, never, HttpResponse>
  | Flow<HttpRequest, HttpRequest, never, HttpResponse>
> {
  override readonly name: string = 'WebSocketServerHandshake';
  readonly #makePipeline: MakePipeline;
  readonly #settings: WebSocketServerOptions;
  /** From a handshake on, HTTP's parts go no further: the connection will switch or close. */
  #isTaken = false;
  #takeOver: (() => void) | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(makePipeline: MakePipeline, options?: WebSocketServerOptions) {
    super();
    if (typeof makePipeline !== 'function')
      throw new TypeError(
        `WebSocketServerHandshake takes a function that makes a pipeline, not ${show(makePipeline)}`,
      );
    this.#makePipeline = makePipeline;
    this.#settings = readOptions('WebSocketServerHandshake', OPTIONS, options);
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
    const answer = (objection: HttpResponse | undefined): void => {
      if (objection === undefined) this.#accept(head, ctx);
      else if (objection?.kind !== 'http.response' || objection.status < 200)
        throw new TypeError(
          `checkHead must return a final response to refuse, or undefined, not ${show(objection)}`,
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

  #accept(head: HttpRequestHead, ctx: Context): void {
    if (!ctx.channel.isOpen) return;
    const { protocols, deflate, headers } = this.#settings;
    const offered = offeredProtocols(head);
    const protocol = protocols?.find((name) => offered.includes(name));
    const agreed = deflate?.accept(head.headers.getAll('sec-websocket-extensions').join());
    const own = {
      Upgrade: 'websocket',
      Connection: 'Upgrade',
      'Sec-WebSocket-Accept': acceptKey(head.headers.get('sec-websocket-key') as string),
      'Sec-WebSocket-Protocol': protocol,
      'Sec-WebSocket-Extensions': agreed?.response,
    };
    const response = httpResponse({ status: 101, headers: withHeaders(own, toHeaders(headers)) });
    const next = refusePromise(this.#makePipeline(head, protocol), "WebSocketServerHandshake's function");
    if (!isPipeline(next))
      throw new TypeError(`WebSocketServerHandshake's function must return a pipeline, not ${show(next)}`);
    const { pipeline } = ctx;
    const codec = pipeline.names.findLast(
      (name) =>
        pipeline.get(name)?.protocolRules?.name === 'http' && pipeline.get(name)?.streamOffset !== undefined,
    );
    if (codec === undefined || !pipeline.get(codec)?.takes?.(response))
      throw new TypeError('WebSocketServerHandshake needs an HttpServerCodec before it');
    const event: WebSocketOpenEvent = {
      kind: 'websocket.open',
      role: 'server',
      protocol,
      compression: agreed?.handler,
    };
    this.#takeOver = () => {
      pipeline.replaceFrom(codec, next);
      ctx.emitEvent(event);
    };
    ctx.write(response);
  }
}
