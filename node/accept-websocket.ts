import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { WebSocketFrameAggregator } from '../aggregators/websocket-frame-aggregator.js';
import { concat } from '../buffer/bytes.js';
import { latin1Bytes } from '../buffer/text.js';
import { withBudget } from '../channel/stream-transport.js';
import type { HttpRequestHead } from '../codecs/http/messages.js';
import { closingResponse } from '../codecs/http/refusal.js';
import { HttpServerCodec } from '../codecs/http/server-codec.js';
import { WebSocketCodec } from '../codecs/websocket/codec.js';
import type { WebSocketMessage, WebSocketPart } from '../codecs/websocket/messages.js';
import {
  type Accepted,
  SERVER_HANDSHAKE_OPTIONS,
  WebSocketServerHandshake,
  type WebSocketServerOptions,
} from '../handlers/websocket/server-handshake.js';
import { isNextPipeline, makeNext, type NextPipeline } from '../handlers/websocket/upgrade.js';
import type { Context } from '../pipeline/handler.js';
import { type PipelineOf, pipeline, pipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { flag, optional, pickOptions, readOptions, show } from '../support/options.js';
import { openChannel } from './attach.js';
import { DuplexTransport } from './duplex-transport.js';
import { SOCKET_OPTIONS, type SocketOptions } from './limits.js';
import type { SocketChannel } from './socket-connection.js';

type Options<Reads, Writes, Result> = WebSocketServerOptions<Result> &
  SocketOptions & {
    /** What takes over after the handshake, starting with a `WebSocketCodec`. Default: that and its aggregator. */
    pipeline?: NextPipeline<Accepted<Result>, Reads, Writes> | undefined;
  };

const OPTIONS = {
  ...SERVER_HANDSHAKE_OPTIONS,
  ...SOCKET_OPTIONS,
  pauseWhileUnwritable: flag(true),
  pipeline: optional<NextPipeline<Accepted<unknown>>>(
    'a pipeline, or a function that makes one',
    isNextPipeline,
  ),
};

function wholeMessages(): PipelineOf {
  return pipeline()
    .add(new WebSocketCodec({ role: 'server' }))
    .add(new WebSocketFrameAggregator());
}

/** Node has parsed the head already. Reading it again gives it the checks that every other handshake gets. */
function headBytes({ method, url, httpVersion, rawHeaders }: IncomingMessage): Uint8Array {
  const fields = rawHeaders.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  return latin1Bytes(`${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`);
}

function refuseOtherUpgrades(part: unknown, ctx: Context): void {
  if ((part as HttpRequestHead).kind === 'http.request-head') ctx.write(closingResponse(400));
}

/**
 * Answers the `upgrade` event of a `node:http` server, such as Express's or Fastify's. It resolves with the open
 * channel, or with undefined if the handshake was refused or the client left. It never rejects.
 *
 * @example
 * server.on('upgrade', (request, socket, head) => acceptWebSocket(request, socket, head, { pipeline: chat }));
 */
export function acceptWebSocket<
  Reads = WebSocketMessage,
  Writes = WebSocketMessage | WebSocketPart,
  Result = unknown,
>(
  request: IncomingMessage,
  socket: Duplex,
  head: Uint8Array,
  options?: Options<Reads, Writes, Result>,
): Promise<SocketChannel<Reads, Writes> | undefined> {
  const settings = withBudget(readOptions('acceptWebSocket', OPTIONS, options));
  if (!Array.isArray(request?.rawHeaders) || typeof socket?.write !== 'function' || !ArrayBuffer.isView(head))
    throw new TypeError(
      `acceptWebSocket takes the three arguments of the upgrade event, not ${[request, socket, head].map(show).join(', ')}`,
    );
  return new Promise((resolve) => {
    const makePipeline = (...accepted: Accepted<unknown>): PipelineOf => {
      const next = makeNext(settings.pipeline ?? wholeMessages, ...accepted);
      resolve(channel as SocketChannel as SocketChannel<Reads, Writes>);
      return next;
    };
    const bytes = headBytes(request);
    const limits = {
      maxInitialLineLength: bytes.length,
      maxHeaderSize: bytes.length,
      maxHeaderCount: bytes.length,
    };
    const handshake = new WebSocketServerHandshake(
      makePipeline,
      pickOptions(SERVER_HANDSHAKE_OPTIONS, settings),
    );
    const stages = stagesOf(
      pipelineOf([new HttpServerCodec(limits), handshake, refuseOtherUpgrades as never]),
    );
    (socket as Partial<Socket>).setTimeout?.(0);
    (socket as Partial<Socket>).setNoDelay?.(true);
    const channel = openChannel(new DuplexTransport(socket, socket, settings, 'server'), stages, settings);
    channel.whenFinished(() => resolve(undefined));
    channel.receive(concat([bytes, head]));
  });
}
