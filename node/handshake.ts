import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import {
  type ConnectionOptions,
  connect,
  createServer,
  type Server,
  type TLSSocket,
  type TlsOptions,
} from 'node:tls';
import { channelError } from '../pipeline/codec-error.js';
import { milliseconds, type Option } from '../support/options.js';

export const HANDSHAKE_TIMEOUT: Option<number> = milliseconds(10_000, 1);

export function isObject(value: unknown): boolean {
  return typeof value === 'object' && value !== null;
}

export function handshakeTimedOut(timeout: number): Error {
  return channelError(
    'tls.handshake-timeout',
    `The TLS handshake took over ${timeout} ms; raise handshakeTimeout to wait longer`,
  );
}

/** Resolves when the stream emits `event`. On an error, a timeout or an abort it destroys the stream and rejects. */
export function awaitEvent(
  stream: Duplex,
  event: string,
  timeout: number,
  timedOut: () => Error,
  signal?: AbortSignal,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const settle = (error?: unknown): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
      stream.off(event, succeed).off('close', closed);
      if (error === undefined) {
        stream.off('error', settle);
        resolve();
      } else {
        stream.destroy();
        reject(error);
      }
    };
    const succeed = (): void => settle();
    const abort = (): void => settle(signal?.reason);
    const closed = (): void =>
      settle(channelError('channel.closed', 'The connection closed before it was established'));
    const timer = setTimeout(() => settle(timedOut()), timeout);
    stream.on(event, succeed).on('error', settle).on('close', closed);
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
  });
}

/** Secures a connected stream as a client. The certificate must name `host` unless the options say otherwise. */
export async function clientHandshake(
  stream: Duplex,
  host: string | undefined,
  options: ConnectionOptions,
  timeout: number,
  signal?: AbortSignal,
): Promise<TLSSocket> {
  const name = options.host ?? host;
  // SNI carries names only (RFC 6066, 3).
  const servername = name !== undefined && !isIP(name) ? name : undefined;
  const socket = connect({ host: name, servername, ...options, socket: stream });
  await awaitEvent(socket, 'secureConnect', timeout, () => handshakeTimedOut(timeout), signal);
  return socket;
}

/**
 * Returns a function that secures a connected stream as a server. It goes through a `tls.Server` that never
 * listens, since a bare TLSSocket does not verify client certificates.
 */
export function serverHandshakes(
  options: TlsOptions,
  timeout: number,
  onSecure: (socket: TLSSocket) => void,
  onFailure: (error: Error) => void,
): (stream: Duplex) => void {
  const server: Server = createServer({ handshakeTimeout: timeout, ...options }, onSecure);
  server.on('tlsClientError', (error: NodeJS.ErrnoException, socket) => {
    socket.destroy();
    onFailure(
      error.code === 'ERR_TLS_HANDSHAKE_TIMEOUT'
        ? handshakeTimedOut(options.handshakeTimeout ?? timeout)
        : error,
    );
  });
  return (stream) => {
    // A client that leaves during the handshake is then noticed at once.
    stream.allowHalfOpen = false;
    server.emit('connection', stream);
  };
}
