import { asBytes, owned } from '../buffer/bytes.js';
import { readUtf8, utf8Bytes } from '../buffer/text.js';
import { Budget } from '../channel/budget.js';
import { Connection } from '../channel/connection.js';
import {
  type ChannelOptions,
  CONNECTION_OPTIONS,
  type ConnectionSettings,
  READ_ON_BYTES,
  StreamTransport,
} from '../channel/stream-transport.js';
import { checkWaterMarks } from '../channel/transport.js';
import { abnormalClose, isNormalClose, NO_CLOSE, NORMAL } from '../codecs/websocket/grammar.js';
import { PAYLOAD_OPTIONS, pack, type WebSocketPayloadOptions } from '../codecs/websocket/packing.js';
import type { Channel } from '../pipeline/channel.js';
import { channelError, toError } from '../pipeline/codec-error.js';
import { type PipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { integer, readOptions, show } from '../support/options.js';
import { Queue } from '../support/queue.js';

interface SocketEvent {
  readonly data?: unknown;
  readonly code?: number;
  readonly reason?: string;
  readonly error?: unknown;
}

/** What `attachWebSocket` uses of a `WebSocket`. The last three are those of ws. */
interface StandardSocket {
  binaryType: string;
  readonly readyState: number;
  /** Cloudflare's sockets have none. */
  readonly bufferedAmount?: number | undefined;
  send(data: never): void;
  close(code?: number): void;
  addEventListener(type: 'open' | 'message' | 'error' | 'close', listener: (event: unknown) => void): void;
  pause?: (() => void) | undefined;
  resume?: (() => void) | undefined;
  terminate?: (() => void) | undefined;
}

/** Options of `attachWebSocket`. */
export interface AttachWebSocketOptions extends ChannelOptions, WebSocketPayloadOptions {
  /** A standard `WebSocket` cannot be paused, so past this much input in memory the channel fails. Default 256 MiB. */
  maxHeldBytes?: number | undefined;
}

const OPTIONS = {
  ...CONNECTION_OPTIONS,
  ...PAYLOAD_OPTIONS,
  maxHeldBytes: integer(256 * 2 ** 20, 1),
};

const CONNECTING = 0;
const OPEN = 1;
const CLOSED = 3;
/** The standard lets a program send only 1000, and 3000 to 4999. */
const FAILED = 4000;
// There is no event for a change of `bufferedAmount`.
const SHORTEST_POLL = 1;
const LONGEST_POLL = 128;

class SocketTransport extends StreamTransport {
  readonly role = 'client';
  readonly readOnBytes = READ_ON_BYTES;
  override readonly keepsBoundaries = true;
  readonly #socket: StandardSocket;
  readonly #packing: WebSocketPayloadOptions;
  /** What waits for the socket to open. */
  #early: (() => void)[] | undefined;
  /** Each is done once the socket has passed on this many of the bytes that it was given. */
  readonly #sends = new Queue<{ mark: number; done(): void }>();
  #given = 0;
  #passed = 0;
  #poll: unknown;
  #cause: unknown;
  #isReleased = false;
  onBacklog = (): void => {};

  constructor(socket: StandardSocket, settings: ConnectionSettings & WebSocketPayloadOptions) {
    super(settings);
    this.#socket = socket;
    this.#packing = settings;
    if (socket.readyState === CONNECTING) this.#early = [];
  }

  start(): void {
    const socket = this.#socket;
    const on = (type: 'open' | 'message' | 'error' | 'close', listener: (event: SocketEvent) => void): void =>
      socket.addEventListener(type, (event) => this.#isReleased || listener(event as SocketEvent));
    socket.binaryType = 'arraybuffer';
    on('open', () => {
      const early = this.#early ?? [];
      this.#early = undefined;
      for (const action of early) action();
    });
    on('message', ({ data }) => {
      const bytes = typeof data === 'string' ? utf8Bytes(data) : asBytes(data);
      if (bytes) this.inflow.add(owned(bytes));
      else
        this.onFailure(
          new TypeError(`The WebSocket gave ${show(data)}; leave its binaryType as 'arraybuffer'`),
        );
      // What waits is counted at the end of a turn.
      if (!this.inflow.isFlowing) this.onBacklog();
    });
    on('error', ({ error }) => {
      this.#cause = error;
    });
    on('close', ({ code = NO_CLOSE, reason }) => this.#onClose(code, reason));
    if (socket.readyState === CLOSED)
      this.onFailure(channelError('channel.closed', 'The WebSocket had closed already'));
  }

  checkWrite(bytes: Uint8Array): void {
    if (this.#packing.messageType === 'text') pack(bytes, this.#packing);
  }

  override close(): void {
    super.close();
    this.#whenOpen(() => this.#socket.close(this.listener.closedError().cause ? FAILED : NORMAL));
  }

  setFlowing(isFlowing: boolean): void {
    if (isFlowing) this.#socket.resume?.();
    else this.#socket.pause?.();
  }

  schedule(task: () => void): void {
    queueMicrotask(task);
  }

  protected send(writes: Uint8Array[], length: number): boolean {
    this.#sendAll(writes, () => this.sent(length));
    return false;
  }

  #sendAll(writes: Uint8Array[], done: () => void): void {
    this.#whenOpen(() => {
      try {
        // A socket that is closing would drop them, and say nothing.
        if (writes.length > 0 && this.#socket.readyState !== OPEN) throw lostOutput();
        for (const bytes of writes) this.#sendOne(bytes);
      } catch (error) {
        this.onOutputFailure(toError(error), true);
        return;
      }
      this.#sends.push({ mark: this.#given, done });
      this.#watch(SHORTEST_POLL);
    });
  }

  /** A `WebSocket` cannot end one direction. */
  protected sendEnd(done: () => void): void {
    this.#sendAll([], done);
  }

  protected release(isAbort: boolean): void {
    this.#isReleased = true;
    this.clock.cancel(this.#poll);
    // ws would wait half a minute for a peer that does not answer.
    if (this.#socket.terminate) this.#socket.terminate();
    else this.#socket.close(isAbort ? FAILED : NORMAL);
  }

  #whenOpen(action: () => void): void {
    if (this.#early) this.#early.push(action);
    else if (!this.#isReleased) action();
  }

  #sendOne(bytes: Uint8Array): void {
    const { isText, pieces } = pack(bytes, this.#packing);
    for (const piece of pieces) this.#socket.send((isText ? readUtf8(piece) : owned(piece)) as never);
    this.#given += bytes.length;
  }

  #watch(delay: number): void {
    if (this.#isReleased) return;
    const passed = this.#given - (this.#socket.bufferedAmount ?? 0);
    const hasMoved = passed > this.#passed;
    this.#passed = passed;
    if (hasMoved) this.noteProgress();
    while ((this.#sends.peek()?.mark ?? Infinity) <= passed) this.#sends.shift()?.done();
    if (this.#sends.length === 0 || this.#poll !== undefined || this.#isReleased) return;
    const next = hasMoved ? SHORTEST_POLL : Math.min(2 * delay, LONGEST_POLL);
    this.#poll = this.clock.schedule(() => {
      this.#poll = undefined;
      this.#watch(next);
    }, next);
  }

  #onClose(code: number, reason: string | undefined): void {
    this.#watch(SHORTEST_POLL);
    if (!isNormalClose(code)) this.onFailure(abnormalClose(code, reason, this.#cause));
    else {
      this.onOutputFailure(lostOutput());
      this.onEnd();
    }
  }
}

function lostOutput(): Error {
  return channelError(
    'channel.output-lost',
    'The WebSocket closed before all that was written could be sent',
  );
}

/**
 * Runs a pipeline on a standard `WebSocket`, open or still connecting. Its messages are one stream of bytes for
 * the pipeline, and each message that is written leaves as one WebSocket message.
 *
 * @example
 * const channel = attachWebSocket(new WebSocket(url, 'v12.stomp'), pipeline().add(new StompCodec()));
 */
export function attachWebSocket<Reads, Writes>(
  socket: StandardSocket,
  source: PipelineOf<Reads, Writes>,
  options?: AttachWebSocketOptions,
): Channel<Reads, Writes> {
  if (typeof socket?.addEventListener !== 'function' || typeof socket.send !== 'function')
    throw new TypeError(`attachWebSocket takes a WebSocket, not ${show(socket)}`);
  const given = readOptions('attachWebSocket', OPTIONS, options);
  checkWaterMarks(given);
  const settings = { ...given, budget: new Budget(given.maxHeldBytes, false) };
  const stages = stagesOf(source);
  const transport = new SocketTransport(socket, settings);
  const channel = new Connection(transport, stages, settings);
  transport.listener = channel;
  transport.onBacklog = () => channel.turns.settle();
  channel.start();
  transport.start();
  return channel as Channel as Channel<Reads, Writes>;
}
