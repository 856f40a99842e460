import { createServer, type Server, type Socket } from 'node:net';
import type { SecureContextOptions, TlsOptions } from 'node:tls';
import { ByteBuffer } from '../buffer/byte-buffer.js';
import { startsTlsRecord } from '../buffer/sniff.js';
import { toError } from '../pipeline/codec-error.js';
import type { Addresses } from './address.js';
import { handshakeTimedOut, TlsAcceptor } from './handshake.js';
import { TCP_OPTIONS } from './limits.js';
import { badProxyHeader, readProxyHeader } from './proxy-header.js';

export interface AcceptorSettings {
  readonly tls: TlsOptions | undefined;
  readonly handshakeTimeout: number;
  readonly allowPlaintext: boolean;
  readonly proxyProtocol: boolean;
}

/** Takes a server's connections through what comes before a channel: a PROXY header, and a TLS handshake. */
export class Acceptor {
  readonly server: Server;
  readonly #settings: AcceptorSettings;
  readonly #onReady: (socket: Socket, addresses: Addresses | undefined) => void;
  readonly #onFailure: (error: Error) => void;
  readonly #tls: TlsAcceptor | undefined;
  readonly #waiting = new Set<Socket>();

  constructor(
    settings: AcceptorSettings,
    onReady: (socket: Socket, addresses: Addresses | undefined) => void,
    onFailure: (error: Error) => void,
  ) {
    this.#settings = settings;
    this.#onReady = onReady;
    this.#onFailure = onFailure;
    this.#tls =
      settings.tls &&
      new TlsAcceptor({ ...settings.tls, ...TCP_OPTIONS }, settings.handshakeTimeout, onFailure);
    this.server = (this.#tls?.server ?? createServer(TCP_OPTIONS)).on('connection', (socket) =>
      this.#accept(socket),
    );
  }

  renew(options: SecureContextOptions): void {
    if (!this.#tls) throw new Error('This server has no TLS: give listen the option tls');
    this.#tls.renew(options);
  }

  /** Ends the connections that have no channel yet. */
  destroyWaiting(): void {
    for (const socket of this.#waiting) socket.destroy();
  }

  #accept(socket: Socket): void {
    const { proxyProtocol, handshakeTimeout } = this.#settings;
    if (proxyProtocol || this.#tls)
      this.#waiting.add(socket.once('close', () => this.#waiting.delete(socket)));
    if (!proxyProtocol) this.#secure(socket, undefined);
    else {
      const late = (): Error =>
        badProxyHeader(
          `no whole PROXY header came within ${handshakeTimeout} ms; raise handshakeTimeout to wait longer`,
        );
      this.#peek(
        socket,
        readProxyHeader,
        late,
        ({ addresses }) => this.#secure(socket, addresses),
        () => badProxyHeader('the connection ended inside its PROXY header'),
      );
    }
  }

  #secure(socket: Socket, addresses: Addresses | undefined): void {
    const { allowPlaintext, handshakeTimeout } = this.#settings;
    const ready = (stream: Socket): void => {
      this.#waiting.delete(socket);
      this.#onReady(stream, addresses);
    };
    const choose = ({ isTls }: { isTls: boolean }): void =>
      isTls ? this.#tls?.secure(socket, ready) : ready(socket);
    if (this.#tls && allowPlaintext)
      this.#peek(socket, sniff, () => handshakeTimedOut(handshakeTimeout), choose);
    else choose({ isTls: this.#tls !== undefined });
  }

  /** Gives `read` the first bytes until it has a result, and puts back those after its `length`. */
  #peek<Result extends { readonly length: number }>(
    socket: Socket,
    read: (bytes: Uint8Array) => Result | undefined,
    late: () => Error,
    then: (result: Result) => void,
    cut?: () => Error,
  ): void {
    const timer = setTimeout(() => socket.destroy(late()), this.#settings.handshakeTimeout);
    const seen = new ByteBuffer();
    // A health check that connects and leaves is no failure.
    const leave = (): void => void socket.destroy(seen.readableBytes > 0 ? cut?.() : undefined);
    const look = (chunk: Uint8Array): void => {
      let result: Result | undefined;
      try {
        result = read(seen.writeBytes(chunk).getBytes(0, seen.writerIndex));
      } catch (thrown) {
        socket.destroy(toError(thrown));
      }
      if (!result) return;
      clearTimeout(timer);
      seen.skip(result.length);
      socket.pause().off('data', look).off('end', leave).off('error', this.#onFailure);
      if (seen.readableBytes > 0) socket.unshift(seen.readBytes());
      then(result);
    };
    socket
      .on('data', look)
      .on('end', leave)
      .on('error', this.#onFailure)
      .once('close', () => clearTimeout(timer))
      .resume();
  }
}

function sniff(bytes: Uint8Array): { isTls: boolean; length: 0 } | undefined {
  const isTls = startsTlsRecord(bytes);
  return isTls === undefined ? undefined : { isTls, length: 0 };
}
