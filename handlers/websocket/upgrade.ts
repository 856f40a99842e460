import { hasConnectionOption } from '../../codecs/http/fields.js';
import { TOKEN, trimBlanks } from '../../codecs/http/grammar.js';
import { type HttpHeaders, toHeaders } from '../../codecs/http/headers.js';
import { type HttpRequestHead, type HttpResponse, httpResponse } from '../../codecs/http/messages.js';
import type { WebSocketOpenEvent } from '../../codecs/websocket/codec.js';
import { type Context, refusePromise } from '../../pipeline/handler.js';
import { isPipeline, type PipelineOf } from '../../pipeline/pipeline.js';
import { show } from '../../support/options.js';
import { acceptKey } from './accept-key.js';
import { type HandshakeOptions, upgradesToWebSocket, withHeaders } from './handshake.js';

/** Sixteen bytes in base64. */
const KEY = /^[A-Za-z0-9+/]{22}==$/;

function offeredProtocols({ headers }: HttpRequestHead): string[] {
  const names = headers.getAll('sec-websocket-protocol').flatMap((line) => line.split(','));
  return names.map((name) => trimBlanks(name)).filter(Boolean);
}

/** The rules of RFC 6455, 4.2.1. */
export function objectionTo(head: HttpRequestHead): HttpResponse | undefined {
  const { headers } = head;
  const refusal = (status: number, need: string, more?: Record<string, string>): HttpResponse =>
    httpResponse({
      status,
      headers: { 'Content-Type': 'text/plain', ...more },
      body: `A WebSocket handshake needs ${need}\n`,
    });
  if (!upgradesToWebSocket(headers)) return refusal(426, 'Upgrade: websocket', { Upgrade: 'websocket' });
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

/** What takes over after a handshake: a pipeline, or a function that makes one from what the handshake found. */
export type NextPipeline<Given extends unknown[], Reads = unknown, Writes = unknown> =
  PipelineOf<Reads, Writes> | ((...given: Given) => PipelineOf<Reads, Writes>);

export function isNextPipeline(value: unknown): boolean {
  return typeof value === 'function' || isPipeline(value);
}

export function makeNext<Given extends unknown[]>(next: NextPipeline<Given>, ...given: Given): PipelineOf {
  const made = typeof next === 'function' ? refusePromise(next(...given), "The handshake's function") : next;
  if (isPipeline(made)) return made;
  throw new TypeError(`The handshake's function must return a pipeline, not ${show(made)}`);
}

/**
 * Agrees to a valid handshake. Returns the 101, which has these headers too, and what to do at the `http.switch`
 * that writing it leads to.
 */
export function agree(
  head: HttpRequestHead,
  { protocols, deflate, headers }: HandshakeOptions,
  moreHeaders: HttpHeaders,
  makePipeline: (protocol: string | undefined) => PipelineOf,
  ctx: Context,
): { readonly response: HttpResponse; takeOver(): void } {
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
  const response = httpResponse({
    status: 101,
    headers: withHeaders(own, toHeaders([...toHeaders(headers), ...moreHeaders])),
  });
  const next = makePipeline(protocol);
  const { pipeline } = ctx;
  const codec = pipeline.names.findLast(
    (name) =>
      pipeline.get(name)?.protocolRules?.name === 'http' && pipeline.get(name)?.streamOffset !== undefined,
  );
  if (codec === undefined || !pipeline.get(codec)?.takes?.(response))
    throw new TypeError(`${ctx.name} needs an HttpServerCodec before it`);
  const event: WebSocketOpenEvent = {
    kind: 'websocket.open',
    role: 'server',
    protocol,
    compression: agreed?.handler,
  };
  return {
    response,
    takeOver() {
      pipeline.replaceFrom(codec, next);
      ctx.emitEvent(event);
    },
  };
}
