import type { ConnectionOptions } from 'node:tls';
import { WebSocketFrameAggregator } from '../aggregators/websocket-frame-aggregator.js';
import { withBudget } from '../channel/stream-transport.js';
import { toHeaders } from '../codecs/http/headers.js';
import type { HttpResponseHead } from '../codecs/http/messages.js';
import { WebSocketCodec } from '../codecs/websocket/codec.js';
import type { WebSocketMessage, WebSocketPart } from '../codecs/websocket/messages.js';
import {
  isSecure,
  parseUrl,
  portOf,
  WebSocketClientHandshake,
} from '../handlers/websocket/client-handshake.js';
import { HANDSHAKE_OPTIONS, type HandshakeOptions } from '../handlers/websocket/handshake.js';
import { isNextPipeline, makeNext, type NextPipeline } from '../handlers/websocket/upgrade.js';
import type { Handler } from '../pipeline/handler.js';
import { type PipelineOf, pipeline, pipelineOf } from '../pipeline/pipeline.js';
import { milliseconds, optional, readOptions } from '../support/options.js';
import { CONNECT_OPTIONS, type ConnectOptions, dial } from './connect.js';
import { isObject } from './handshake.js';
import type { SocketChannel } from './socket-connection.js';

type Opened = [response: HttpResponseHead, protocol: string | undefined];

type Options<Reads, Writes> = HandshakeOptions &
  Omit<ConnectOptions, 'port' | 'host' | 'path' | 'tls'> & {
    /** For a `wss` URL, the options of `tls.connect`. */
    tls?: ConnectionOptions | undefined;
    /** How many milliseconds to wait for the response. Default 30 s; 0 is for ever. */
    timeout?: number | undefined;
    /** What takes over after the handshake, starting with a `WebSocketCodec`. Default: that and its aggregator. */
    pipeline?: NextPipeline<Opened, Reads, Writes> | undefined;
  };

const { port: _port, host: _host, path: _path, ...SOCKET_RULES } = CONNECT_OPTIONS;
const OPTIONS = {
  ...HANDSHAKE_OPTIONS,
  ...SOCKET_RULES,
  tls: optional<ConnectionOptions>('the options of tls.connect', isObject),
  timeout: milliseconds(30_000),
  pipeline: optional<NextPipeline<Opened>>('a pipeline, or a function that makes one', isNextPipeline),
};

function wholeMessages(): PipelineOf {
  return pipeline()
    .add(new WebSocketCodec({ role: 'client' }))
    .add(new WebSocketFrameAggregator());
}

/** Takes the login out of a URL, and returns it as Basic credentials. */
function takeLogin(url: URL): string | undefined {
  if (!url.username && !url.password) return undefined;
  const bytes = `${url.username}:${url.password}`.replace(/%([\da-f]{2})/gi, (_, hex) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  url.username = url.password = '';
  return `Basic ${btoa(bytes)}`;
}

/**
 * Opens a WebSocket, over TLS for a `wss` URL, and resolves with its channel once the server has agreed. A refusal's
 * error has the `status`, and the `response` with up to 64 KiB of its body.
 *
 * @example
 * const channel = await connectWebSocket('wss://example.org/feed', { protocols: ['feed.v1'] });
 * for await (const message of channel) if (message.kind === 'websocket.text') console.log(message.text());
 */
export async function connectWebSocket<Reads = WebSocketMessage, Writes = WebSocketMessage | WebSocketPart>(
  given: string | { readonly href: string },
  options?: Options<Reads, Writes>,
): Promise<SocketChannel<Reads, Writes> & { readonly protocol: string | undefined }> {
  const {
    protocols,
    deflate,
    timeout,
    pipeline: next = wholeMessages,
    ...settings
  } = readOptions('connectWebSocket', OPTIONS, options);
  const url = parseUrl('connectWebSocket', given);
  const login = takeLogin(url);
  const own = toHeaders(settings.headers);
  const headers = login && !own.has('authorization') ? own.append('Authorization', login) : own;
  const handshake = new WebSocketClientHandshake({ url, headers, protocols, deflate, timeout });
  handshake.readsRefusal = true;
  let isOpen = false;
  const opener: Handler = {
    name: 'connectWebSocket',
    onEvent(event, ctx) {
      if (event.kind !== 'websocket.open') return ctx.emitEvent(event);
      ctx.pipeline.replaceFrom(
        ctx.name,
        makeNext(next, handshake.response as HttpResponseHead, handshake.protocol),
      );
      isOpen = true;
      ctx.emitEvent(event);
    },
  };
  const address = { host: url.hostname.replace(/^\[|\]$/g, ''), port: portOf(url), path: undefined };
  const tls = isSecure(url) && (settings.tls ?? true);
  // Until it is open, a failure is the caller's rejection.
  const channel = await dial(
    withBudget({ ...settings, ...address, tls, isWorthReporting: () => isOpen }),
    pipelineOf([handshake, opener]),
  );
  await handshake.opened;
  if (!isOpen) throw await channel.closed;
  return Object.assign(channel as SocketChannel<Reads, Writes>, { protocol: handshake.protocol });
}
