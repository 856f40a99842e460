import { concat } from '../buffer/bytes.js';
import { integer, milliseconds, type Options } from '../buffer/options.js';
import { Queue } from '../buffer/queue.js';
import { channelError } from '../pipeline/codec-error.js';
import type { Connection } from '../pipeline/connection.js';
import { systemClock } from '../pipeline/timer.js';
import {
  CHANNEL_OPTIONS,
  type ChannelSettings,
  type CommonChannelOptions,
  type Transport,
} from '../pipeline/transport.js';

/** Options of a channel on a connection. */
export interface ChannelOptions extends CommonChannelOptions {
  /** While closing, how many milliseconds the peer may go without taking any output. Default 30 s. */
  closeTimeout?: number;
  /**
   * On a server without `allowHalfOpen`, how many milliseconds a connection whose peer has stopped sending may
   * make no progress. That peer has most likely gone. Default 60 s.
   */
  halfCloseTimeout?: number;
  /** After the last output, how many milliseconds to wait for the peer to close too. Default 2 s. */
  lingerTimeout?: number;
  /** How many bytes to read and discard during that wait. Default 64 MiB. */
  maxLingerBytes?: number;
}

type Closing = Required<Omit<ChannelOptions, keyof CommonChannelOptions>>;
export type ConnectionSettings = ChannelSettings & Closing;

export const CONNECTION_OPTIONS: typeof CHANNEL_OPTIONS & Options<Closing> = /* @__PURE__ */ (() => ({
  ...CHANNEL_OPTIONS,
  closeTimeout: milliseconds(30_000),
  halfCloseTimeout: milliseconds(60_000),
  lingerTimeout: milliseconds(2000),
  maxLingerBytes: integer(64 * 2 ** 20),
}))();

/** The stream is given this much at a time, so that a slow peer's progress shows. */
const LARGEST_WRITE = 256 * 1024;
const SMALLEST_UNJOINED = 16 * 1024;

/**
 * What transports on a byte stream share: the queue of output, and an orderly close. Closing a socket that
 * has unread input resets it, which can destroy the last reply; so a close sends what is pending, ends the
 * write side, and discards input until the peer closes or a cap is reached.
 */
export abstract class StreamTransport implements Transport {
  abstract readonly consumer: 'later' | 'now';
  readonly clock = systemClock;
  pendingBytes = 0;
  connection!: Connection;
  protected readonly settings: ConnectionSettings;
  protected hasInputEnded = false;
  #queue: Queue<Uint8Array> | undefined;
  #inFlight = 0;
  #output: 'open' | 'ending' | 'ended' | 'flushed' = 'open';
  #closing: { linger: boolean; discarded: number } | undefined;
  #isGone = false;
  #alarm: unknown;

  constructor(settings: ConnectionSettings) {
    this.settings = settings;
  }

  abstract setReading(isReading: boolean): void;
  abstract schedule(task: () => void): void;
  /** Writes the arrays, then calls `done` unless the stream fails. */
  protected abstract send(pieces: Uint8Array[], done: () => void): void;
  protected abstract sendEnd(done: () => void): void;
  /** Lets go of the stream. `isAbort` is whether the peer should see a failure. */
  protected abstract release(isAbort: boolean): void;

  write(messages: unknown[]): void {
    if (this.#isGone) return;
    const pieces = messages as Uint8Array[];
    if (pieces.length === 1 && pieces[0].length <= LARGEST_WRITE && this.pendingBytes === 0) {
      this.pendingBytes = pieces[0].length;
      this.#send(pieces, this.pendingBytes);
      return;
    }
    this.#queue ??= new Queue();
    for (const piece of pieces) {
      this.pendingBytes += piece.length;
      if (piece.length > 0) this.#queue.push(piece);
    }
    this.pump();
  }

  endOutput(): void {
    if (this.#output === 'open') this.#output = 'ending';
    this.pump();
  }

  close(linger: boolean): void {
    if (this.#isGone) return;
    this.#closing = { linger, discarded: 0 };
    this.setReading(true);
    this.#expectProgress();
    this.endOutput();
    this.#finishIfDone();
  }

  destroy(): void {
    this.#letGo(true);
  }

  protected get isClosing(): boolean {
    return this.#closing !== undefined;
  }

  protected get isOutputOpen(): boolean {
    return this.#output === 'open';
  }

  protected onData(chunk: Uint8Array): void {
    if (!this.#closing) this.connection.receive(chunk);
    else {
      this.#closing.discarded += chunk.length;
      if (this.#closing.discarded >= this.settings.maxLingerBytes) this.setReading(false);
    }
  }

  protected onEnd(): void {
    this.hasInputEnded = true;
    this.connection.receiveEnd();
    if (this.consumer === 'now' && !this.settings.allowHalfOpen) this.#watchHalfClosed();
    this.#finishIfDone();
  }

  protected onFailure(error: Error): void {
    if (this.#isGone) return;
    // Once all has been sent, how the peer leaves is no failure of ours.
    const isHarmless = this.#closing && this.pendingBytes === 0;
    this.#letGo(true);
    if (isHarmless) this.connection.finish();
    else this.connection.fail(error);
  }

  protected startTimer(task: () => void, delay: number): void {
    this.clock.cancel(this.#alarm);
    if (!this.#isGone) this.#alarm = this.clock.schedule(task, delay);
  }

  protected pump(): void {
    if (this.#isGone) return;
    if (this.#queue?.length && this.#inFlight < LARGEST_WRITE) this.#sendQueued(this.#queue);
    if (this.#queue?.length) return;
    this.#queue = undefined;
    if (this.#output !== 'ending') return;
    this.#output = 'ended';
    this.sendEnd(() => {
      this.#output = 'flushed';
      this.#finishIfDone();
    });
  }

  #sendQueued(queue: Queue<Uint8Array>): void {
    const pieces: Uint8Array[] = [];
    let small: Uint8Array[] = [];
    let length = 0;
    while (queue.length > 0 && length < LARGEST_WRITE) {
      let piece = queue.shift() as Uint8Array;
      if (piece.length > LARGEST_WRITE) {
        queue.unshift(piece.subarray(LARGEST_WRITE));
        piece = piece.subarray(0, LARGEST_WRITE);
      }
      length += piece.length;
      if (piece.length < SMALLEST_UNJOINED) small.push(piece);
      else {
        if (small.length > 0) pieces.push(concat(small));
        small = [];
        pieces.push(piece);
      }
    }
    if (small.length > 0) pieces.push(concat(small));
    this.#send(pieces, length);
  }

  #send(pieces: Uint8Array[], length: number): void {
    this.#inFlight += length;
    this.send(pieces, () => {
      if (this.#isGone) return;
      this.#inFlight -= length;
      this.pendingBytes -= length;
      if (this.#closing) this.#expectProgress();
      this.pump();
      this.connection.wrote();
    });
  }

  #watchHalfClosed(): void {
    const { connection } = this;
    const { halfCloseTimeout } = this.settings;
    if (!connection.isOpen || halfCloseTimeout === 0) return;
    const progress = (): string =>
      JSON.stringify([
        connection.bytesWritten,
        this.pendingBytes,
        connection.outlet.messages.length,
        connection.pipeline.describe(),
      ]);
    const before = progress();
    const message = `The peer stopped sending, and nothing has happened for ${halfCloseTimeout} ms; raise halfCloseTimeout to wait longer`;
    this.startTimer(() => {
      if (progress() === before) this.onFailure(channelError('channel.half-close-timeout', message));
      else this.#watchHalfClosed();
    }, halfCloseTimeout);
  }

  #expectProgress(): void {
    const { closeTimeout } = this.settings;
    const message = `The peer took no output for ${closeTimeout} ms while closing; raise closeTimeout to wait longer`;
    this.startTimer(() => this.onFailure(channelError('channel.close-timeout', message)), closeTimeout);
  }

  #finishIfDone(): void {
    if (!this.#closing || this.#output !== 'flushed') return;
    const finish = (): void => {
      this.#letGo(false);
      this.connection.finish();
    };
    if (this.hasInputEnded || !this.#closing.linger) finish();
    else this.startTimer(finish, this.settings.lingerTimeout);
  }

  #letGo(isAbort: boolean): void {
    if (this.#isGone) return;
    this.#isGone = true;
    this.clock.cancel(this.#alarm);
    this.#queue = undefined;
    this.pendingBytes = 0;
    this.release(isAbort);
  }
}
