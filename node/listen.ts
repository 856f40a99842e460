import { once } from 'node:events';
import type { AddressInfo, Server as NetServer, Socket } from 'node:net';
import type { SecureContextOptions, TlsOptions } from 'node:tls';
import { isPeerLeaving, report } from '../channel/report.js';
import type { ConnectionSettings } from '../channel/stream-transport.js';
import { withBudget } from '../channel/stream-transport.js';
import type { Channel } from '../pipeline/channel.js';
import { type CodecError, channelError, toError } from '../pipeline/codec-error.js';
import { refusePromise } from '../pipeline/handler.js';
import { type PipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { LinkedList } from '../support/linked-list.js';
import {
  callback,
  flag,
  integer,
  milliseconds,
  optional,
  readOptions,
  type Settings,
  show,
  withoutDefault,
} from '../support/options.js';
import { Signal } from '../support/signal.js';
import { Acceptor } from './acceptor.js';
import { ADDRESS_OPTIONS, type Addresses, type AddressOptions, addressOf } from './address.js';
import { openChannel } from './attach.js';
import { DuplexTransport } from './duplex-transport.js';
import { Flood } from './flood.js';
import { HANDSHAKE_TIMEOUT, isObject } from './handshake.js';
import { SOCKET_OPTIONS, type SocketOptions } from './limits.js';
import type { SocketChannel, SocketConnection } from './socket-connection.js';

/** Options of `listen`. Port 0 picks a free port. Its `signal` closes the server and its connections at once. */
export interface ListenOptions<Reads = unknown, Writes = unknown>
  extends AddressOptions,
    Omit<SocketOptions, 'onError'> {
  /** How many connections may wait to be accepted. Default 4096. */
  backlog?: number | undefined;
  /** Whether other processes may listen on the same port, as a new version does before the old one closes. Needs Node 22.12. */
  reusePort?: boolean | undefined;
  /** In place of an address: a listening `net.Server`, as a parent process sends it. It is taken over. */
  handle?: object | undefined;
  /** In place of an address: the descriptor of a listening socket that was inherited, as from systemd. */
  fd?: number | undefined;
  /** Connections past this many are dropped as they arrive, and reported. Default 10,000. */
  maxConnections?: number | undefined;
  /** The options of `tls.createServer`. */
  tls?: TlsOptions | undefined;
  /** For a TLS handshake, and for a PROXY header, in milliseconds. Default 10 s. */
  handshakeTimeout?: number | undefined;
  /** With `tls`, whether to also serve clients whose first bytes are not a TLS record. Default false. */
  allowPlaintext?: boolean | undefined;
  /**
   * Whether each connection starts with a PROXY header, version 1 or 2, which sets the channel's addresses. Let only
   * the proxy reach such a server, since anyone can write one. Default false.
   */
  proxyProtocol?: boolean | undefined;
  /** Gets each channel before its first read. With it, messages that no handler takes wait for a loop. */
  onConnection?: ((channel: SocketChannel<Reads, Writes>) => unknown) | undefined;
  /** Takes what no handler took, and failures before there is a channel. Default: `console.error`. */
  onError?: ((error: Error, channel: Channel | undefined) => void) | undefined;
}

/** A listening server. */
export interface Server {
  /** The port that it is bound to; 0 for a Unix socket. */
  readonly port: number;
  /** How many channels are open. */
  readonly connections: number;
  /**
   * Stops accepting, and sends a `'shutdown'` event through each pipeline: each connection closes once what it
   * has read is delivered and answered. Those still open after `timeout` milliseconds (default 10 s) are
   * destroyed, and what they held is reported.
   */
  close(options?: { timeout?: number | undefined }): Promise<void>;
  /** Renews the certificate for new connections. What the options leave out stays as it was. */
  setSecureContext(options: SecureContextOptions): void;
}

const OPTIONS = {
  ...ADDRESS_OPTIONS,
  ...SOCKET_OPTIONS,
  pauseWhileUnwritable: flag(true),
  backlog: integer(4096, 1, 2 ** 31 - 1),
  reusePort: flag(false),
  handle: optional<object>('a server or its handle', isObject),
  fd: withoutDefault(integer(0)),
  maxConnections: integer(10_000, 1),
  tls: optional<TlsOptions>('the options of tls.createServer', isObject),
  handshakeTimeout: HANDSHAKE_TIMEOUT,
  allowPlaintext: flag(false),
  proxyProtocol: flag(false),
  onConnection: callback<ListenOptions['onConnection']>(),
  onError: callback<ListenOptions['onError']>(),
};

const CLOSE_OPTIONS = { timeout: milliseconds(10_000) };

/** The first argument of `net.Server#listen`. */
function placeOf(settings: Settings<typeof OPTIONS>): object {
  const { handle, fd, port, host, path, reusePort } = settings;
  const inherited = handle ?? (fd === undefined ? undefined : { fd });
  if (
    inherited &&
    (reusePort || [handle, fd, port, host, path].filter((given) => given !== undefined).length > 1)
  )
    throw new TypeError('listen takes a handle or an fd in place of an address, not beside one');
  // An older Node would ignore it, and the second server would find the port taken.
  if (reusePort && /^(?:2[01]|22\.(?:\d|1[01])|23\.0)\./.test(process.versions.node))
    throw new TypeError(`listen: reusePort needs Node 22.12 or later, not ${process.versions.node}`);
  return inherited ?? { ...addressOf('listen', settings), ...(reusePort && { reusePort }) };
}

class Listener implements Server {
  port = 0;
  readonly #settings: Settings<typeof OPTIONS>;
  readonly #channelSettings: ConnectionSettings;
  readonly #makePipeline: (socket: Socket) => PipelineOf;
  readonly #server: NetServer;
  /** The old tables of a `Set` would keep closed channels alive until a full collection. */
  readonly #channels = new LinkedList<SocketConnection>();
  readonly #acceptor: Acceptor;
  /** The channels with a handler that counts errors, which is told of connections that never get one. */
  readonly #hearing = new Set<SocketConnection>();
  readonly #shed = new Flood((error) => this.#report(error));
  readonly #turnedAway = new Flood((error) => this.#report(error));
  readonly #changed = new Signal();
  readonly #abort = (): void => {
    for (const channel of this.#channels.toArray()) channel.destroy();
    void this.close({ timeout: 0 });
  };
  readonly #forget = (channel: SocketConnection): void => {
    this.#channels.remove(channel);
    this.#hearing.delete(channel);
    this.#changed.notify();
  };
  readonly #enrol = (channel: SocketConnection): void => {
    this.#channels.push(channel);
    channel.whenFinished(this.#forget);
  };
  #closed: Promise<unknown> | undefined;

  constructor(settings: Settings<typeof OPTIONS>, makePipeline: (socket: Socket) => PipelineOf) {
    this.#settings = settings;
    this.#channelSettings = {
      ...settings,
      signal: undefined,
      isWorthReporting: (error) =>
        (error as CodecError).code !== 'channel.memory-limit' || this.#shed.admit(error),
    };
    this.#makePipeline = makePipeline;
    const serve = (socket: Socket, addresses: Addresses | undefined): void =>
      this.#serve(socket, addresses ?? { local: settings.path });
    this.#acceptor = new Acceptor(settings, serve, (error) => this.#reportOfSocket(error));
    this.#server = this.#acceptor.server;
    this.#server.maxConnections = settings.maxConnections;
    this.#server.on('drop', () => this.#turnAway());
  }

  get connections(): number {
    return this.#channels.size;
  }

  async start(): Promise<void> {
    const { signal } = this.#settings;
    this.#server.listen(placeOf(this.#settings), this.#settings.backlog);
    await once(this.#server, 'listening');
    this.#server.on('error', (error) => this.#report(error));
    this.port = (this.#server.address() as AddressInfo).port ?? 0;
    signal?.addEventListener('abort', this.#abort);
    if (signal?.aborted) this.#abort();
  }

  async close(options?: { timeout?: number }): Promise<void> {
    const { timeout } = readOptions('close', CLOSE_OPTIONS, options);
    for (const channel of this.#channels.toArray()) channel.closeWaits++;
    if (!this.#closed) {
      this.#closed = new Promise((resolve) => this.#server.close(resolve));
      for (const channel of this.#channels.toArray()) channel.emitEvent({ kind: 'shutdown' });
    }
    const deadline = setTimeout(() => {
      for (const channel of this.#channels.toArray()) channel.turns.run(() => channel.expire());
    }, timeout);
    // The caller may be `makePipeline`, whose channel is still to be made.
    await Promise.resolve();
    while (this.#channels.size > 0) await this.#changed.next();
    clearTimeout(deadline);
    this.#shed.flush();
    this.#turnedAway.flush();
    this.#acceptor.destroyWaiting();
    this.#settings.signal?.removeEventListener('abort', this.#abort);
    await this.#closed;
  }

  setSecureContext(options: SecureContextOptions): void {
    if (!isObject(options))
      throw new TypeError(`setSecureContext takes the options of node:tls, not ${show(options)}`);
    this.#acceptor.renew(options);
  }

  #serve(socket: Socket, addresses: Addresses): void {
    try {
      if (this.#closed) socket.destroy();
      else this.#open(socket, addresses);
    } catch (thrown) {
      socket.destroy();
      this.#report(toError(thrown));
    }
  }

  #open(socket: Socket, addresses: Addresses): void {
    const stages = stagesOf(refusePromise(this.#makePipeline(socket), 'makePipeline'));
    const transport = new DuplexTransport(socket, socket, this.#channelSettings, 'server', addresses);
    const missedShutdown = this.#closed !== undefined;
    const channel = openChannel(transport, stages, this.#channelSettings, this.#enrol);
    if (channel.isOpen && channel.pipeline.links().some((link) => link.handler.onUnhandledError))
      this.#hearing.add(channel);
    const { onConnection } = this.#settings;
    const { outlet, pipeline } = channel;
    outlet.expectLoop(onConnection !== undefined);
    if (onConnection)
      pipeline.tail.guard(() => Promise.resolve(onConnection(channel)).finally(() => outlet.stopWaiting()));
    if (missedShutdown) channel.emitEvent({ kind: 'shutdown' });
  }

  #turnAway(): void {
    const text = `A connection was turned away, since ${this.#settings.maxConnections} are open; raise maxConnections to take more`;
    const error = channelError('channel.too-many-connections', text);
    const [channel] = this.#hearing;
    channel?.turns.run(() => channel.pipeline.tellUnhandled(error));
    if (this.#turnedAway.admit(error)) this.#report(error);
  }

  #reportOfSocket(error: Error): void {
    if (this.#settings.onError || !isPeerLeaving(error)) this.#report(error);
  }

  #report(error: Error): void {
    report(error, undefined, this.#settings.onError);
  }
}

/**
 * Listens on TCP, TLS or a Unix socket, and gives each connection a pipeline of its own. It binds to
 * loopback unless `host` says otherwise. `makePipeline` gets the socket, after its TLS handshake if it has one.
 *
 * @example
 * const server = await listen({ port: 8080 }, () => pipeline().add(new HttpServerCodec()).add(handler));
 */
export async function listen<Reads, Writes>(
  options: ListenOptions<NoInfer<Reads>, NoInfer<Writes>>,
  makePipeline: (socket: Socket) => PipelineOf<Reads, Writes>,
): Promise<Server> {
  const settings = withBudget(readOptions('listen', OPTIONS, options));
  if (typeof makePipeline !== 'function') {
    throw new TypeError(
      `listen takes a function that makes a pipeline for each connection, not ${show(makePipeline)}`,
    );
  }
  settings.signal?.throwIfAborted();
  const listener = new Listener(settings, makePipeline);
  await listener.start();
  return listener;
}
