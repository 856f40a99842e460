import { isIP } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions, SecureContextOptions, Server, TLSSocket, TlsOptions } from 'node:tls';
import { channelError } from '../pipeline/codec-error.js';
import { milliseconds, type Option } from '../support/options.js';
import { loadTls } from './builtins.js';

export const HANDSHAKE_TIMEOUT: Option<number> = milliseconds(10_000, 1);

/** The stream under each TLS socket that was made here. */
export const carriers: WeakMap<object, Duplex> = new WeakMap();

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
  const socket = loadTls().connect({ host: name, servername, ...options, socket: stream });
  carriers.set(socket, stream);
  await awaitEvent(socket, 'secureConnect', timeout, () => handshakeTimedOut(timeout), signal);
  return socket;
}

/** The server's side of TLS. It goes through a `tls.Server`, since a bare TLSSocket verifies no client certificate. */
export class TlsAcceptor {
  /** It can listen, and then shares its session tickets' keys with the other workers of a cluster. */
  readonly server: Server;
  readonly #handshake: (stream: Duplex) => void;
  #options: TlsOptions;

  constructor(options: TlsOptions, timeout: number, onFailure: (error: Error) => void) {
    this.#options = options;
    this.server = loadTls().createServer({ handshakeTimeout: timeout, ...options });
    this.server.on('tlsClientError', (error: NodeJS.ErrnoException, socket) => {
      socket.destroy();
      onFailure(
        error.code === 'ERR_TLS_HANDSHAKE_TIMEOUT'
          ? handshakeTimedOut(options.handshakeTimeout ?? timeout)
          : error,
      );
    });
    // Something may have to be read before the handshake begins.
    this.#handshake = this.server.listeners('connection')[0] as (stream: Duplex) => void;
    this.server.removeAllListeners('connection');
  }

  secure(stream: Duplex, onSecure: (socket: TLSSocket) => void): void {
    // A client that leaves during the handshake is then noticed at once.
    stream.allowHalfOpen = false;
    // The server's event does not say which stream a socket came from, so each handshake has a server of its own.
    const own: Server = Object.create(this.server);
    own.emit = (event: string, ...given: unknown[]) => {
      if (event !== 'secureConnection') return this.server.emit(event, ...given);
      carriers.set(given[0] as TLSSocket, stream);
      onSecure(given[0] as TLSSocket);
      return true;
    };
    this.#handshake.call(own, stream);
  }

  /** Node forgets what is left out, the authorities of client certificates and the keys of tickets among it. */
  renew(changes: SecureContextOptions): void {
    const replaced = changes.pfx
      ? { key: undefined, cert: undefined }
      : changes.cert
        ? { pfx: undefined }
        : {};
    const options = { ...this.#options, ticketKeys: this.server.getTicketKeys(), ...replaced, ...changes };
    this.server.setSecureContext(options);
    this.#options = options;
  }
}
