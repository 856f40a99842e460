import { Socket } from 'node:net';
import type { Duplex, Readable, Writable } from 'node:stream';
import { asBytes, isBytes, NO_BYTES, owned, totalLength } from '../buffer/bytes.js';
import { giveBack } from '../buffer/slab.js';
import {
  type ConnectionSettings,
  READ_ON_BYTES,
  StreamTransport,
  SURELY_RECEIVED,
} from '../channel/stream-transport.js';
import type { Role } from '../channel/transport.js';
import { channelError } from '../pipeline/codec-error.js';
import { show } from '../support/options.js';
import { type Addresses, formatAddress } from './address.js';
import { isTlsSocket } from './builtins.js';
import { carriers } from './handshake.js';

/** A Duplex that is made of two pipes destroys both, with what they hold, when its process exits. */
const PIPE_READ_ON_BYTES = 1024 * 1024;

function closedUnder(): Error {
  return channelError('channel.closed', 'The stream was closed under the channel');
}

const socketWrite = Socket.prototype.write;

const OWNER = Symbol('framewright transport');
type Owned = Duplex & { [OWNER]: DuplexTransport };

/** Carries a channel on a socket, any other Duplex, or a readable and a writable stream. */
export class DuplexTransport extends StreamTransport {
  readonly role: Role;
  readonly waitsForPromises = true;
  readonly readOnBytes: number;
  readonly isPrivate: boolean;
  /** What is read from. */
  stream: Readable;
  /** What is written to: the same, unless there are two. */
  #sink: Writable;
  #localAddress: string | undefined;
  #remoteAddress: string | undefined;
  /** While TLS is being started: what is to be done with the new stream. */
  #deferred: (() => void)[] | undefined;
  #onDrained: (() => void) | undefined;
  #sending = 0;
  #isPlainSocket = false;

  constructor(stream: Readable, sink: Writable, settings: ConnectionSettings, role: Role, known?: Addresses) {
    super(settings);
    this.stream = stream;
    this.#sink = sink;
    this.role = role;
    this.readOnBytes = stream instanceof Socket ? READ_ON_BYTES : PIPE_READ_ON_BYTES;
    this.isPrivate = sink instanceof Socket;
    this.#localAddress = known?.local;
    this.#remoteAddress = known?.remote;
  }

  // Listeners that all streams share, since closures for each would be a tenth of an idle connection's memory.
  static readonly #listeners = {
    data(this: Owned, chunk: unknown): void {
      this[OWNER].#take(chunk);
    },
    end(this: Owned): void {
      this[OWNER].#confirmEnd();
    },
    error(this: Owned, error: Error): void {
      this[OWNER].#onGone(error);
    },
    close(this: Owned): void {
      // After both sides have ended, a paused pipeline may still have input to deliver.
      if (!this.readableEnded || !this[OWNER].#sink.writableFinished) this[OWNER].#onGone(closedUnder());
    },
  };

  /** Whether the peer may still be reading what has left, so that a reset now could lose it. */
  get isOutputInDoubt(): boolean {
    const heard = this.heardBeforeLinger;
    return heard !== undefined && this.sentBytes > SURELY_RECEIVED && this.inflow.undeliveredBytes > heard;
  }

  get localAddress(): string | undefined {
    const { localAddress, localPort } = this.stream as Partial<Socket>;
    this.#localAddress ??= formatAddress(localAddress, localPort);
    return this.#localAddress;
  }

  get remoteAddress(): string | undefined {
    const { remoteAddress, remotePort } = this.stream as Partial<Socket>;
    this.#remoteAddress ??= formatAddress(remoteAddress, remotePort);
    return this.#remoteAddress;
  }

  listen(): void {
    const stream = Object.assign(this.stream as Duplex, { [OWNER]: this });
    const { data, end, error, close } = DuplexTransport.#listeners;
    this.#isPlainSocket = this.#sink instanceof Socket && !isTlsSocket(this.#sink);
    if (this.#isPair) this.#watchSink(this.#sink);
    else {
      stream.allowHalfOpen = true;
      if (this.role === 'client' && stream instanceof Socket) this.#surviveFailedWrites(stream);
    }
    stream.on('data', data).on('end', end).on('error', error).on('close', close);
    this.setFlowing(this.inflow.isFlowing);
    if (stream.readableEnded) process.nextTick(() => end.call(stream));
    if (stream.destroyed) process.nextTick(() => close.call(stream));
  }

  /** Stops using the stream, and resolves with it once what was written has left. Later writes wait for `adopt`. */
  surrender(): Promise<Duplex> {
    const stream = this.stream as Duplex;
    const { data, end, close } = DuplexTransport.#listeners;
    this.#deferred = [];
    stream.pause().off('data', data).off('end', end);
    // What was read on during a pause can only be the start of the handshake.
    if (!this.inflow.hasEnded) for (const read of this.inflow.takeAll().reverse()) stream.unshift(read);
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
    this.stream = this.#sink = stream;
    this.listen();
    for (const action of deferred) action();
  }

  override write(messages: unknown[]): void {
    if (!this.#deferred) {
      super.write(messages);
      return;
    }
    const pieces = (messages as Uint8Array[]).map(owned);
    const length = totalLength(pieces);
    this.pendingBytes += length;
    this.#deferred.push(() => {
      this.pendingBytes -= length;
      super.write(pieces);
    });
  }

  override endOutput(): void {
    if (this.#deferred) this.#deferred.push(() => super.endOutput());
    else super.endOutput();
  }

  setFlowing(isFlowing: boolean): void {
    if (this.#deferred) return;
    if (isFlowing) this.stream.resume();
    else this.stream.pause();
  }

  override takeBuffered(): void {
    const { stream } = this;
    if (this.#deferred || stream.readableLength === 0) return;
    // Whether `read` also emits its chunk depends on the state of the stream.
    const { data } = DuplexTransport.#listeners;
    const chunks: unknown[] = [];
    stream.off('data', data);
    while (stream.readableLength > 0 && chunks.push(stream.read()) && chunks.at(-1) !== null);
    stream.on('data', data);
    for (const chunk of chunks) if (isBytes(chunk)) this.inflow.add(owned(chunk));
    this.setFlowing(this.inflow.isFlowing);
  }

  schedule(task: () => void): void {
    // Unlike a microtask, this waits for all the promises that are ready, so their writes share a flush.
    process.nextTick(task);
  }

  protected send(given: Uint8Array[], length: number): boolean {
    const sink = this.#sink;
    if (this.#isPlainSocket) {
      // Such a write nearly always ends at once, and a callback would cost it a closure and a tick.
      if (given.length > 1) sink.cork();
      for (const piece of given) sink.write(piece);
      if (given.length > 1) sink.uncork();
      if (sink.writableLength === 0 && sink.writable) {
        // A spy on the socket may have kept what it saw.
        if (sink.write === socketWrite) for (const piece of given) giveBack(piece);
        return true;
      }
      this.#writeAll([NO_BYTES], length);
    } else this.#writeAll(this.isPrivate ? given : given.map(owned), length);
    return false;
  }

  #writeAll(pieces: Uint8Array[], length: number): void {
    const sink = this.#sink;
    const last = pieces.length - 1;
    this.#sending++;
    if (last > 0) sink.cork();
    for (let index = 0; index < last; index++) sink.write(pieces[index]);
    sink.write(pieces[last], (error) => {
      if (error) return;
      this.sent(length);
      if (--this.#sending === 0) this.#onDrained?.();
    });
    if (last > 0) sink.uncork();
  }

  protected sendEnd(done: () => void): void {
    this.#sink.end((error?: Error | null) => error || done());
  }

  protected release(isAbort: boolean): void {
    const { stream } = this;
    // libuv cannot reset a socket whose shutdown is under way.
    if (isAbort && !stream.destroyed && !this.#sink.writableEnded && this.#isTcp && !isTlsSocket(stream)) {
      (stream as Socket).resetAndDestroy();
    } else stream.destroy();
    this.#sink.destroy();
  }

  get #isPair(): boolean {
    return (this.stream as unknown) !== this.#sink;
  }

  get #isTcp(): boolean {
    return this.stream instanceof Socket && this.stream.localPort !== undefined;
  }

  #take(chunk: unknown): void {
    const bytes = asBytes(chunk);
    // Node cuts small Buffers from a pool that the whole process shares.
    if (bytes) this.inflow.add(owned(bytes));
    else
      this.onFailure(
        new TypeError(`The stream must give bytes, not ${show(chunk)}; do not set its encoding`),
      );
  }

  /** A process that exits after its last output has not failed, unless something was still to be sent to it. */
  #onGone(error: Error): void {
    const isProcessLike = this.#isPair || !(this.stream instanceof Socket);
    if (!isProcessLike || !this.stream.readableEnded) this.onFailure(error);
    else if (!this.#isPair) this.onOutputFailure(error);
  }

  #watchSink(sink: Writable): void {
    const onClose = (): unknown => sink.writableFinished || this.onOutputFailure(closedUnder());
    sink.on('error', (error) => this.onOutputFailure(error)).on('close', onClose);
    if (sink.destroyed) process.nextTick(onClose);
  }

  /** Node destroys a socket when a write fails, and with it what the peer sent first. So it is not told. */
  #surviveFailedWrites(socket: Socket): void {
    const { _write: write, _writev: writev } = socket;
    const absorb = (callback: () => void) => (error?: Error | null) => {
      if (!error) return callback();
      this.onOutputFailure(error, true);
      // A writer that saw its writes succeed at once would never let the socket be read.
      setImmediate(callback);
    };
    socket._write = (chunk, encoding, callback) => write.call(socket, chunk, encoding, absorb(callback));
    socket._writev = (chunks, callback) => writev?.call(socket, chunks, absorb(callback));
  }

  /** libuv reports a reset that arrives together with data as a clean end. An empty write tells them apart. */
  #confirmEnd(): void {
    const carrier = this.isOutputOpen ? carriers.get(this.stream) : undefined;
    // TLS may keep an empty write to itself, and after such a reset it may never finish another.
    if (carrier?.writable && this.#isTcp)
      carrier.write(NO_BYTES, (error) => (error ? this.onFailure(error) : this.onEnd()));
    else if (this.role === 'client' && this.isOutputOpen && this.pendingBytes === 0 && this.#isTcp) {
      this.#sink.write(NO_BYTES, () => this.onEnd());
    } else this.onEnd();
  }
}
