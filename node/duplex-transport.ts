import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { isBytes, NO_BYTES, totalLength } from '../buffer/bytes.js';
import { show } from '../buffer/options.js';
import { channelError } from '../pipeline/codec-error.js';
import { type ConnectionSettings, StreamTransport } from '../transport/stream-transport.js';

function formatAddress(host: string | undefined, port: number | undefined): string | undefined {
  if (host === undefined) return undefined;
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

const OWNER = Symbol('framewright transport');
type Owned = Duplex & { [OWNER]: DuplexTransport };

/** Carries a channel on a socket or any other Duplex. */
export class DuplexTransport extends StreamTransport {
  readonly consumer: 'later' | 'now';
  stream: Duplex;
  /** The path of a Unix socket, which the socket itself does not know. */
  readonly #path: string | undefined;
  #localAddress: string | undefined;
  #remoteAddress: string | undefined;
  #writeFailure: Error | undefined;
  /** While TLS is being started: what is to be done with the new stream. */
  #deferred: (() => void)[] | undefined;
  #onDrained: (() => void) | undefined;
  #sending = 0;
  #isReading = true;

  constructor(stream: Duplex, settings: ConnectionSettings, consumer: 'later' | 'now', path?: string) {
    super(settings);
    this.stream = stream;
    this.consumer = consumer;
    this.#path = path;
  }

  // Listeners that all streams share, since closures for each would be a tenth of an idle connection's memory.
  static readonly #listeners = {
    data(this: Owned, chunk: unknown): void {
      if (isBytes(chunk)) this[OWNER].onData(chunk);
      else
        this[OWNER].onFailure(
          new TypeError(`The stream must give bytes, not ${show(chunk)}; do not set its encoding`),
        );
    },
    end(this: Owned): void {
      this[OWNER].#confirmEnd();
    },
    error(this: Owned, error: Error): void {
      this[OWNER].onFailure(error);
    },
    close(this: Owned): void {
      // After both sides have ended, a paused pipeline may still have input to deliver.
      if (this.readableEnded && this.writableFinished) return;
      this[OWNER].onFailure(channelError('channel.closed', 'The stream was closed under the channel'));
    },
  };

  get localAddress(): string | undefined {
    const { localAddress, localPort } = this.stream as Partial<Socket>;
    this.#localAddress ??=
      formatAddress(localAddress, localPort) ?? (this.consumer === 'now' ? this.#path : undefined);
    return this.#localAddress;
  }

  get remoteAddress(): string | undefined {
    const { remoteAddress, remotePort } = this.stream as Partial<Socket>;
    this.#remoteAddress ??=
      formatAddress(remoteAddress, remotePort) ?? (this.consumer === 'now' ? undefined : this.#path);
    return this.#remoteAddress;
  }

  listen(): void {
    const { stream } = this;
    stream.allowHalfOpen = true;
    if (this.consumer === 'later' && stream instanceof Socket) this.#surviveFailedWrites(stream);
    const owned = Object.assign(stream, { [OWNER]: this });
    const { data, end, error, close } = DuplexTransport.#listeners;
    stream.on('data', data).on('end', end).on('error', error).on('close', close);
    this.setReading(this.#isReading);
    if (stream.destroyed) process.nextTick(() => close.call(owned));
    else if (stream.readableEnded) process.nextTick(() => end.call(owned));
  }

  /** Stops using the stream, and resolves with it once what was written has left. Later writes wait for `adopt`. */
  surrender(): Promise<Duplex> {
    const { stream } = this;
    const { data, end, close } = DuplexTransport.#listeners;
    stream.pause().off('data', data).off('end', end);
    this.#deferred = [];
    return new Promise((resolve) => {
      this.#onDrained = () => {
        this.#onDrained = undefined;
        stream.off('close', close);
        resolve(stream);
      };
      if (this.#sending === 0) this.#onDrained();
    });
  }

  adopt(stream: Duplex): void {
    const deferred = this.#deferred ?? [];
    this.#deferred = undefined;
    this.stream = stream;
    this.listen();
    for (const action of deferred) action();
  }

  override write(messages: unknown[]): void {
    if (!this.#deferred) {
      super.write(messages);
      return;
    }
    const length = totalLength(messages as Uint8Array[]);
    this.pendingBytes += length;
    this.#deferred.push(() => {
      this.pendingBytes -= length;
      super.write(messages);
    });
  }

  override endOutput(): void {
    if (this.#deferred) this.#deferred.push(() => super.endOutput());
    else super.endOutput();
  }

  setReading(isReading: boolean): void {
    this.#isReading = isReading;
    if (this.#deferred) return;
    if (isReading) this.stream.resume();
    else this.stream.pause();
  }

  schedule(task: () => void): void {
    // Unlike a microtask, this waits for all the promises that are ready, so their writes share a flush.
    process.nextTick(task);
  }

  protected send(pieces: Uint8Array[], done: () => void): void {
    const { stream } = this;
    const last = pieces.length - 1;
    this.#sending++;
    if (last > 0) stream.cork();
    for (let index = 0; index < last; index++) stream.write(pieces[index]);
    stream.write(pieces[last], (error) => {
      if (error) return;
      done();
      if (--this.#sending === 0) this.#onDrained?.();
    });
    if (last > 0) stream.uncork();
  }

  protected sendEnd(done: () => void): void {
    if (this.#writeFailure) done();
    else this.stream.end((error?: Error | null) => error || done());
  }

  protected release(isAbort: boolean): void {
    const { stream } = this;
    const isTcp =
      stream instanceof Socket && !(stream instanceof TLSSocket) && stream.localPort !== undefined;
    // libuv cannot reset a socket whose shutdown is under way.
    if (isAbort && isTcp && !stream.destroyed && !stream.writableEnded) stream.resetAndDestroy();
    else stream.destroy();
  }

  /**
   * Node destroys a socket when a write fails, and with it what the peer sent first, such as an early 413.
   * So the failure is kept from the stream until that has been read.
   */
  #surviveFailedWrites(socket: Socket): void {
    const { _write: write, _writev: writev } = socket;
    const absorb = (callback: () => void) => (error?: Error | null) => {
      if (error && !this.#writeFailure) {
        this.#writeFailure = error;
        if (this.hasInputEnded) this.onFailure(error);
        else if (!this.isClosing) this.startTimer(() => this.onFailure(error), this.settings.lingerTimeout);
      }
      // A writer that saw its writes succeed at once would never let the socket be read.
      if (error) setImmediate(callback);
      else callback();
    };
    socket._write = (chunk, encoding, callback) => write.call(socket, chunk, encoding, absorb(callback));
    socket._writev = (chunks, callback) => writev?.call(socket, chunks, absorb(callback));
  }

  /** libuv reports a reset that arrives together with data as a clean end. An empty write tells them apart. */
  #confirmEnd(): void {
    const conclude = (): void => (this.#writeFailure ? this.onFailure(this.#writeFailure) : this.onEnd());
    const isTcp =
      this.stream instanceof Socket && this.consumer === 'later' && this.stream.localPort !== undefined;
    if (isTcp && this.isOutputOpen && this.pendingBytes === 0) this.stream.write(NO_BYTES, conclude);
    else conclude();
  }
}
