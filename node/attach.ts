import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { readOptions, show } from '../buffer/options.js';
import type { Channel } from '../pipeline/channel.js';
import { Connection } from '../pipeline/connection.js';
import { type PipelineOf, type Stage, stagesOf } from '../pipeline/pipeline.js';
import { checkWaterMarks } from '../pipeline/transport.js';
import { type ChannelOptions, CONNECTION_OPTIONS } from '../transport/stream-transport.js';
import { DuplexTransport } from './duplex-transport.js';

/** A channel on a Node stream. */
export interface SocketChannel<Reads = unknown, Writes = unknown> extends Channel<Reads, Writes> {
  /** The stream, for its options and TLS details. Reading, writing and closing are the channel's business. */
  readonly socket: Duplex;
}

/** Sent through a pipeline when its TLS handshake is complete, before any secured message. */
export type TlsSecureEvent = {
  readonly kind: 'tls.secure';
  readonly socket: TLSSocket;
  /** The protocol that ALPN agreed on. */
  readonly alpnProtocol: string | undefined;
  /** The name that the client asked for by SNI. */
  readonly servername: string | undefined;
  /** Whether the peer has shown a certificate that was verified. */
  readonly authorized: boolean;
};

export function secureEvent(socket: TLSSocket): TlsSecureEvent {
  const { alpnProtocol, servername, authorized } = socket as TLSSocket & { servername?: string | false };
  return {
    kind: 'tls.secure',
    socket,
    alpnProtocol: alpnProtocol || undefined,
    servername: servername || undefined,
    authorized,
  };
}

export class SocketConnection extends Connection implements SocketChannel {
  declare readonly transport: DuplexTransport;
  /** The host that a client asked for, which a certificate must name. */
  host: string | undefined;

  get socket(): Duplex {
    return this.transport.stream;
  }
}

export function openChannel(
  transport: DuplexTransport,
  stages: readonly Stage[],
  settings: Connection['settings'],
): SocketConnection {
  const channel = new SocketConnection(transport, stages, settings);
  const { stream } = transport;
  transport.connection = channel;
  transport.listen();
  channel.start();
  if (stream instanceof TLSSocket) {
    if (stream.getPeerFinished()) channel.emitEvent(secureEvent(stream));
    else stream.once('secureConnect', () => channel.emitEvent(secureEvent(stream)));
  }
  return channel;
}

/**
 * Runs a pipeline on a socket or any other Duplex of bytes, which the channel then owns.
 *
 * @example
 * const channel = attach(Duplex.from({ readable: child.stdout, writable: child.stdin }), pipeline().add(codec));
 */
export function attach<Reads, Writes>(
  duplex: Duplex,
  source: PipelineOf<Reads, Writes>,
  options?: ChannelOptions,
): SocketChannel<Reads, Writes> {
  const settings = readOptions('attach', CONNECTION_OPTIONS, options);
  checkWaterMarks(settings);
  if (typeof duplex?.write !== 'function' || typeof duplex.pause !== 'function') {
    throw new TypeError(`attach takes a Duplex stream, not ${show(duplex)}`);
  }
  const channel: SocketChannel = openChannel(
    new DuplexTransport(duplex, settings, 'later'),
    stagesOf(source),
    settings,
  );
  return channel as SocketChannel<Reads, Writes>;
}
