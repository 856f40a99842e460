import type { Duplex, Readable, Writable } from 'node:stream';
import timers from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';
import { useScheduler } from '../channel/pacer.js';
import { withBudget } from '../channel/stream-transport.js';
import { type PipelineOf, type Stage, stagesOf } from '../pipeline/pipeline.js';
import { offerBuiltins } from '../support/builtins.js';
import { readOptions, show } from '../support/options.js';
import { isTlsSocket, load } from './builtins.js';
import { DuplexTransport } from './duplex-transport.js';
import { SOCKET_OPTIONS, type SocketOptions } from './limits.js';
import { type SocketChannel, SocketConnection } from './socket-connection.js';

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

export function openChannel(
  transport: DuplexTransport,
  stages: readonly Stage[],
  settings: SocketConnection['settings'],
  beforeStart?: (channel: SocketConnection) => void,
): SocketConnection {
  offerBuiltins(load);
  useScheduler(timers.scheduler);
  const channel = new SocketConnection(transport, stages, settings);
  const { stream } = transport;
  transport.listener = channel;
  transport.listen();
  beforeStart?.(channel);
  channel.start();
  if (isTlsSocket(stream)) {
    if (stream.getPeerFinished()) channel.emitEvent(secureEvent(stream));
    else stream.once('secureConnect', () => channel.emitEvent(secureEvent(stream)));
  }
  return channel;
}

/**
 * Runs a pipeline on a socket or any other Duplex of bytes, or on a readable and a writable stream. The channel
 * then owns them.
 *
 * @example
 * const channel = attach({ readable: child.stdout, writable: child.stdin }, pipeline().add(codec));
 */
export function attach<Reads, Writes>(
  streams: Duplex | { readonly readable: Readable; readonly writable: Writable },
  source: PipelineOf<Reads, Writes>,
  options?: SocketOptions,
): SocketChannel<Reads, Writes> {
  const settings = withBudget(readOptions('attach', SOCKET_OPTIONS, options));
  const pair = typeof streams?.readable === 'object' ? streams : { readable: streams, writable: streams };
  const { readable, writable } = pair as { readable: Readable; writable: Writable };
  if (typeof writable?.write !== 'function' || typeof readable?.pause !== 'function') {
    throw new TypeError(`attach takes a Duplex stream, or { readable, writable }, not ${show(streams)}`);
  }
  const transport = new DuplexTransport(readable, writable, settings, 'client');
  return openChannel(transport, stagesOf(source), settings) as SocketChannel as SocketChannel<Reads, Writes>;
}
