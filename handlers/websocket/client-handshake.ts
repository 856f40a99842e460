import { ByteQueue } from '../../buffer/byte-queue.js';
import { isBytes } from '../../buffer/bytes.js';
import { HttpClientCodec } from '../../codecs/http/client-codec.js';
import { hasConnectionOption } from '../../codecs/http/fields.js';
import { toHeaders } from '../../codecs/http/headers.js';
import {
  type HttpContent,
  type HttpEnd,
  type HttpRequest,
  type HttpResponse,
  type HttpResponseHead,
  httpRequest,
  httpResponse,
} from '../../codecs/http/messages.js';
import { isInterim } from '../../codecs/http/status.js';
import type { WebSocketOpenEvent } from '../../codecs/websocket/codec.js';
import { OPENING } from '../../codecs/websocket/grammar.js';
import { channelError, malformed } from '../../pipeline/codec-error.js';
import type { Flow } from '../../pipeline/flow.js';
import { type ChannelEvent, type Context, kindOf, StatefulHandler } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';
import { milliseconds, type Options, optional, readOptions, required } from '../../support/options.js';
import { acceptKey, newKey } from './accept-key.js';
import { HANDSHAKE_OPTIONS, type HandshakeOptions, upgradesToWebSocket, withHeaders } from './handshake.js';

/** Options of `WebSocketClientHandshake`. */
export interface WebSocketClientOptions extends HandshakeOptions {
  /** Gives the request its Host and its target. It does not say where the channel connects. */
  url: string | { readonly href: string };
  /** How many milliseconds to wait for the response. Default 30 s; 0 is for ever. */
  timeout?: number | undefined;
}

const OPTIONS: Options<WebSocketClientOptions, keyof HandshakeOptions> = {
  ...HANDSHAKE_OPTIONS,
  url: required(
    optional('a URL', (value) => typeof value === 'string' || typeof Object(value).href === 'string'),
  ),
  timeout: milliseconds(30_000),
};

/** So much of a refusal's body is kept. */
const LONGEST_REFUSAL = 64 * 1024;

export function parseUrl(owner: string, given: WebSocketClientOptions['url']): URL {
  const text = typeof given === 'string' ? given : String(given?.href);
  const url = /^(?:ws|http)s?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  // It is not quoted, since it can hold a token.
  if (!url) throw new TypeError(`${owner}: url must be a whole URL that starts with ws:// or wss://`);
  return url;
}

export function isSecure(url: URL): boolean {
  return url.protocol === 'wss:' || url.protocol === 'https:';
}

export function portOf(url: URL): number {
  return Number(url.port || (isSecure(url) ? 443 : 80));
}

function refused(response: HttpResponseHead | HttpResponse): Error {
  const text = `The server refused the WebSocket handshake with ${response.status} ${quote(response.reason)}`;
  const error = Object.assign(channelError('websocket.refused', text), { status: response.status });
  // Not enumerable, since a logger would print its cookies.
  return Object.defineProperty(error, 'response', { value: response });
}

/**
 * Opens a WebSocket as a client. It goes before `WebSocketCodec`, holds what is written until the server has
 * agreed, and then leaves the pipeline.
 *
 * @example
 * pipeline()
 *   .add(new WebSocketClientHandshake({ url: 'ws://localhost:8080/chat' }))
 *   .add(new WebSocketCodec({ role: 'client' }))
 *   .add(new WebSocketFrameAggregator());
 */
export class WebSocketClientHandshake extends StatefulHandler<Flow<Uint8Array, Uint8Array>> {
  override readonly name: string = 'WebSocketClientHandshake';
  /** Resolves with the server's 101, or rejects with the channel's error. Nothing needs to wait for it. */
  readonly opened: Promise<HttpResponseHead>;
  /** @internal Whether a refusal waits for its body. */
  readsRefusal = false;
  readonly #securePort: number | undefined;
  #refusal: { readonly head: HttpResponseHead; readonly body: ByteQueue } | undefined;
  readonly #settings: HandshakeOptions & { timeout: number };
  readonly #key = newKey();
  readonly #request: HttpRequest;
  readonly #http = new HttpClientCodec();
  #resolve!: (response: HttpResponseHead) => void;
  #reject!: (error: Error) => void;
  #agreed: { response: HttpResponseHead; event: WebSocketOpenEvent } | undefined;
  #held: unknown[] = [];
  #heldLength = 0;
  #hasFailed = false;

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  constructor(options: WebSocketClientOptions) {
    super();
    const settings = readOptions('WebSocketClientHandshake', OPTIONS, options);
    const url = parseUrl('WebSocketClientHandshake', settings.url);
    if (url.username || url.password)
      throw new TypeError('WebSocketClientHandshake: url cannot hold a login; give an Authorization header');
    this.#securePort = isSecure(url) ? portOf(url) : undefined;
    const given = toHeaders(settings.headers);
    const own = {
      Host: given.get('host') ?? url.host,
      Upgrade: 'websocket',
      Connection: 'Upgrade',
      'Sec-WebSocket-Version': '13',
      'Sec-WebSocket-Key': this.#key,
      'Sec-WebSocket-Protocol': settings.protocols?.join(', '),
      'Sec-WebSocket-Extensions': settings.deflate?.offer,
    };
    this.#settings = settings;
    this.#request = httpRequest({
      target: url.pathname + url.search,
      headers: withHeaders(own, given.without('host')),
    });
    this.opened = new Promise((resolve, reject) => {
      [this.#resolve, this.#reject] = [resolve, reject];
    });
    this.opened.catch(() => {});
  }

  /** The subprotocol that the server chose, once `opened` has resolved. */
  get protocol(): string | undefined {
    return this.#agreed?.event.protocol;
  }

  /** @internal The 101, as soon as it has been read. */
  get response(): HttpResponseHead | undefined {
    return this.#agreed?.response;
  }

  override onAdded(ctx: Context): void {
    const { timeout } = this.#settings;
    this.#checkSecurity(ctx);
    const message = `The server did not answer the WebSocket handshake in ${timeout} ms; raise timeout to wait longer`;
    if (timeout > 0)
      ctx.timer(() => this.onError(channelError('websocket.handshake-timeout', message), ctx)).start(timeout);
    ctx.pipeline.addBefore(ctx.name, this.#http);
    ctx.write(this.#request);
  }

  override takes(message: unknown): boolean {
    return message === OPENING;
  }

  override onClose(ctx: Context): void {
    // The request that this leaves unanswered is no failure.
    this.#hasFailed ||= this.#held.length === 0;
    ctx.close();
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (!isBytes(message)) ctx.write(message);
    else {
      this.#held.push(message);
      this.#heldLength += message.length;
      ctx.holdOutput(this.#heldLength);
    }
  }

  override onRead(message: unknown): void {
    const response = message as HttpResponseHead;
    if (this.#refusal) this.#readRefusal(message as HttpContent | HttpEnd, this.#refusal.body);
    if (kindOf(message) !== 'http.response-head' || isInterim(response.status)) return;
    if (response.status === 101) this.#agreed = { response, event: this.#confirm(response) };
    else if (this.readsRefusal) this.#refusal = { head: response, body: new ByteQueue() };
    else throw refused(response);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind !== 'http.switch') ctx.emitEvent(event);
    else if (this.#agreed) {
      ctx.pipeline.remove(this.#http).remove(this);
      ctx.holdOutput(0);
      for (const bytes of this.#held.splice(0)) ctx.write(bytes);
      this.#resolve(this.#agreed.response);
      ctx.emitEvent(this.#agreed.event);
    }
  }

  /** No frame has been sent, so there is nothing to close in order. The error comes by again as the channel's. */
  override onError(error: Error, ctx: Context): void {
    if (ctx.channel.isOpen && !this.#hasFailed) ctx.channel.destroy(this.#takeRefusal() ?? error);
    else if (!this.#hasFailed) {
      this.#hasFailed = true;
      ctx.emitError(error);
    }
  }

  override onInactive(_ctx: Context, error: Error | undefined): void {
    this.#reject(
      this.#takeRefusal() ??
        error ??
        channelError('channel.closed', 'The channel closed before the WebSocket was open'),
    );
  }

  /** A handler before this one may be the TLS, and another port may be a tunnel's. */
  #checkSecurity({ channel, pipeline, name }: Context): void {
    if (this.#securePort === undefined || channel.plainPort !== this.#securePort) return;
    const earlier = pipeline.names.slice(0, pipeline.names.indexOf(name)).map((each) => pipeline.get(each));
    if (
      earlier.some(
        (handler) => handler?.onWrite && !/^(?:Logging|Metrics|IdleState)Handler$/.test(handler.name ?? ''),
      )
    )
      return;
    const text =
      'The URL asks for TLS, and the connection has none; use connectWebSocket, or give connect the option tls';
    throw channelError('websocket.needs-tls', text);
  }

  #readRefusal(part: HttpContent | HttpEnd, body: ByteQueue): void {
    if (part.kind === 'http.content') body.gather(part.data.subarray(0, LONGEST_REFUSAL - body.length));
    if (part.kind === 'http.end' || body.length === LONGEST_REFUSAL) throw this.#takeRefusal();
  }

  /** However the connection ends inside a refusal's body, the refusal is what the caller needs to know. */
  #takeRefusal(): Error | undefined {
    const refusal = this.#refusal;
    this.#refusal = undefined;
    return refusal && refused(httpResponse({ ...refusal.head, body: refusal.body.join() }));
  }

  /** The rules of RFC 6455, 4.1. */
  #confirm({ headers }: HttpResponseHead): WebSocketOpenEvent {
    const { protocols, deflate } = this.#settings;
    const wrong = (expected: string, name: string): Error => {
      const found = headers.has(name) ? quote(headers.getAll(name).join(', ')) : 'no such header';
      return malformed('websocket.bad-handshake', `Expected ${expected} in ${name}, found ${found}`);
    };
    if (!upgradesToWebSocket(headers)) throw wrong('websocket', 'Upgrade');
    if (!hasConnectionOption(headers, 'upgrade')) throw wrong('Upgrade', 'Connection');
    if (headers.getAll('sec-websocket-accept').join() !== acceptKey(this.#key))
      throw wrong('the answer to our key', 'Sec-WebSocket-Accept');
    const protocol = headers.getAll('sec-websocket-protocol').join() || undefined;
    if (protocol !== undefined && !protocols?.includes(protocol))
      throw wrong('a subprotocol that was offered', 'Sec-WebSocket-Protocol');
    const extensions = headers.getAll('sec-websocket-extensions').join();
    const compression = extensions === '' ? undefined : deflate?.confirm(extensions);
    if (extensions !== '' && !compression)
      throw wrong('no more than was offered', 'Sec-WebSocket-Extensions');
    return { kind: 'websocket.open', role: 'client', protocol, compression };
  }
}
