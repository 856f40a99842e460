import { connect as connectSocket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions as TlsConnectionOptions } from 'node:tls';
import { type ConnectionSettings, withBudget } from '../channel/stream-transport.js';
import { channelError } from '../pipeline/codec-error.js';
import { type PipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { milliseconds, optional, readOptions, type Settings } from '../support/options.js';
import { ADDRESS_OPTIONS, type AddressOptions, addressOf } from './address.js';
import { openChannel } from './attach.js';
import { DuplexTransport } from './duplex-transport.js';
import { awaitEvent, clientHandshake, HANDSHAKE_TIMEOUT, isObject } from './handshake.js';
import { SOCKET_OPTIONS, type SocketOptions, TCP_OPTIONS } from './limits.js';
import type { SocketChannel } from './socket-connection.js';

/** Options of `connect`. Its `signal` stops the attempt, and later destroys the channel. */
export interface ConnectOptions extends AddressOptions, SocketOptions {
  /** In milliseconds. Default 30 s. */
  connectTimeout?: number | undefined;
  /** True, or the options of `tls.connect`. The server's certificate is verified unless they say otherwise. */
  tls?: boolean | TlsConnectionOptions | undefined;
  /** In milliseconds. Default 10 s. */
  handshakeTimeout?: number | undefined;
}

export const CONNECT_OPTIONS = {
  ...ADDRESS_OPTIONS,
  ...SOCKET_OPTIONS,
  connectTimeout: milliseconds(30_000, 1),
  tls: optional<ConnectOptions['tls']>(
    'true or the options of tls.connect',
    (value) => typeof value === 'boolean' || isObject(value),
  ),
  handshakeTimeout: HANDSHAKE_TIMEOUT,
};

/**
 * Connects by TCP, TLS or a Unix socket, and runs a pipeline on the connection.
 *
 * @example
 * const channel = await connect({ port: 6379 }, pipeline().add(new RedisEncoder()).add(new RedisValueDecoder()));
 */
export async function connect<Reads, Writes>(
  options: ConnectOptions,
  source: PipelineOf<Reads, Writes>,
): Promise<SocketChannel<Reads, Writes>> {
  const channel = await dial(withBudget(readOptions('connect', CONNECT_OPTIONS, options)), source);
  return channel as SocketChannel<Reads, Writes>;
}

export async function dial(
  settings: Settings<typeof CONNECT_OPTIONS> & ConnectionSettings,
  source: PipelineOf,
): Promise<SocketChannel> {
  const { connectTimeout, handshakeTimeout, signal, tls } = settings;
  const address = addressOf('connect', settings);
  const host = 'host' in address ? address.host : undefined;
  const stages = stagesOf(source);
  signal?.throwIfAborted();

  const socket = connectSocket({ ...address, ...TCP_OPTIONS });
  const message = `No connection within ${connectTimeout} ms; raise connectTimeout to wait longer`;
  await awaitEvent(
    socket,
    'connect',
    connectTimeout,
    () => channelError('channel.connect-timeout', message),
    signal,
  );
  let stream: Duplex = socket;
  try {
    if (tls) stream = await clientHandshake(socket, host, tls === true ? {} : tls, handshakeTimeout, signal);
  } catch (error) {
    socket.destroy();
    throw error;
  }
  const channel = openChannel(
    new DuplexTransport(stream, stream, settings, 'client', { remote: settings.path }),
    stages,
    settings,
  );
  channel.host = host;
  return channel;
}
