import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions, TLSSocket, TlsOptions } from 'node:tls';
import { CLOSED } from '../channel/phases.js';
import type { Channel } from '../pipeline/channel.js';
import { channelError, toError } from '../pipeline/codec-error.js';
import { oneOf, optional, readOptions, required } from '../support/options.js';
import { secureEvent, type TlsSecureEvent } from './attach.js';
import { isTlsSocket } from './builtins.js';
import { clientHandshake, HANDSHAKE_TIMEOUT, handshakeTimedOut, isObject, TlsAcceptor } from './handshake.js';
import { SocketConnection } from './socket-connection.js';

/** Options of `startTls`: which side this is, with the options of `tls.connect` or `tls.createServer`. */
export type StartTlsOptions = (
  | { role: 'client'; tls?: ConnectionOptions | undefined }
  | { role: 'server'; tls: TlsOptions }
) & {
  /** In milliseconds. Default 10 s. */
  handshakeTimeout?: number | undefined;
};

const OPTIONS = {
  role: required(oneOf('client', 'server')),
  tls: optional<TlsOptions & ConnectionOptions>('the options of node:tls', isObject),
  handshakeTimeout: HANDSHAKE_TIMEOUT,
};

/** Input that came in the clear must never be taken for secured input, so the switch is refused if any is held. */
function checkNoPlaintext(channel: SocketConnection): void {
  const { pipeline } = channel;
  const holder = [...pipeline.links(), pipeline.tail].find((link) => link.holdsInput)?.name;
  if (holder === undefined) return;
  const message = `The peer sent more plaintext before the TLS handshake, and ${holder} holds it`;
  channel.destroy(channelError('tls.plaintext-before-handshake', message));
}

/**
 * Secures a live channel. What was written before the call leaves in the clear, and all that is written after
 * it is secured. If the handshake fails, or the peer sent more than the message that led to this call, the
 * channel is destroyed and the promise rejects.
 *
 * @example
 * ctx.write('OK');
 * await startTls(ctx.channel, { role: 'server', tls: { key, cert } });
 */
export async function startTls(channel: Channel, options: StartTlsOptions): Promise<TlsSecureEvent> {
  const { role, tls = {}, handshakeTimeout } = readOptions('startTls', OPTIONS, options);
  if (!(channel instanceof SocketConnection))
    throw new TypeError('startTls takes a channel of listen, connect or attach');
  if (channel.isSecuring || isTlsSocket(channel.socket)) throw new Error('The channel has TLS already');
  if (!channel.isOpen) throw channel.closedError();

  const secure = (stream: Duplex): Promise<TLSSocket> => {
    const host = channel.host ?? (stream as Partial<Socket>).remoteAddress;
    if (role === 'client') return clientHandshake(stream, host, tls, handshakeTimeout);
    return new Promise((resolve, reject) =>
      new TlsAcceptor(tls, handshakeTimeout, reject).secure(stream, resolve),
    );
  };
  channel.output.flush();
  const surrendered = channel.transport.surrender();
  channel.isSecuring = true;
  channel.pipeline.updateFlow();
  channel.turns.defer(() => checkNoPlaintext(channel));
  const timer = channel.pipeline.tail.timer(() => channel.destroy(handshakeTimedOut(handshakeTimeout)));
  timer.start(handshakeTimeout);
  const gone = channel.closed.then((failure) => Promise.reject(failure ?? channel.closedError()));
  try {
    const checked = new Promise<void>((resolve) => channel.turns.defer(resolve));
    const stream = await Promise.race([checked.then(() => surrendered), gone]);
    const socket = await Promise.race([channel.phase === CLOSED ? gone : secure(stream), gone]);
    timer.stop();
    const event = secureEvent(socket);
    channel.transport.adopt(socket);
    channel.isSecuring = false;
    channel.emitEvent(event);
    channel.pipeline.wakeSoon();
    return event;
  } catch (thrown) {
    channel.destroy(toError(thrown));
    throw channel.failure ?? thrown;
  }
}
