import { ByteQueue } from '../buffer/byte-queue.js';
import { concat, totalLength } from '../buffer/bytes.js';
import { channelError, toError } from '../pipeline/codec-error.js';
import { MAX_HELD_BYTES } from '../pipeline/memory-limit.js';
import { integer, milliseconds, type Options } from '../support/options.js';
import { budgetFor } from './budget.js';
import { Drain } from './drain.js';
import { Inflow, type InflowSource } from './inflow.js';
import { type AlarmClock, systemClock } from './timers.js';
import {
  CHANNEL_OPTIONS,
  type ChannelSettings,
  type CommonChannelOptions,
  checkWaterMarks,
  type Role,
  type Transport,
  type TransportListener,
} from './transport.js';

/** Options of a channel on a connection. */
export interface ChannelOptions extends CommonChannelOptions {
  /** While closing, how many milliseconds the peer may go without taking any output. Default 30 s. */
  closeTimeout?: number | undefined;
  /**
   * Without `allowHalfOpen`, how many milliseconds a connection whose peer has stopped sending may make no
   * progress. On a client it bounds only the wait for handlers' promises. Default 60 s.
   */
  halfCloseTimeout?: number | undefined;
  /**
   * After the last output, how many milliseconds to wait for the peer to close too; and after a failure, for
   * the next of the handlers' promises. Default 2 s.
   */
  lingerTimeout?: number | undefined;
  /** How many bytes to read and discard while waiting for the peer to close. Default 64 MiB. */
  maxLingerBytes?: number | undefined;
  /**
   * The memory that pipelines may hold: for `listen`, across all its connections. Past it, the connection that
   * holds most fails. Channels that are given none share a default, which follows the size of the heap.
   */
  maxHeldBytes?: number | undefined;
}

type Closing = Required<Omit<ChannelOptions, keyof CommonChannelOptions | 'maxHeldBytes'>>;
export type ConnectionSettings = ChannelSettings & Closing;

export const CONNECTION_OPTIONS: typeof CHANNEL_OPTIONS &
  Options<Closing> & { maxHeldBytes: typeof MAX_HELD_BYTES } = {
  ...CHANNEL_OPTIONS,
  closeTimeout: milliseconds(30_000),
  halfCloseTimeout: milliseconds(60_000),
  lingerTimeout: milliseconds(2000),
  maxLingerBytes: integer(64 * 2 ** 20),
  maxHeldBytes: MAX_HELD_BYTES,
};

export function withBudget<Settings extends ConnectionSettings & Pick<ChannelOptions, 'maxHeldBytes'>>(
  settings: Settings,
): Settings {
  checkWaterMarks(settings);
  return { ...settings, budget: budgetFor(settings.maxHeldBytes) };
}

/** How much a paused channel reads on. */
export const READ_ON_BYTES: number = 64 * 1024;
/** The stream is given this much at a time, so that a slow peer's progress shows. */
const LARGEST_WRITE = 256 * 1024;
/** A peer's kernel takes this much at once. Of more, ours may still have some when the last write is done. */
export const SURELY_RECEIVED: number = 64 * 1024;
const SMALLEST_UNJOINED = 16 * 1024;

/**
 * What transports on a byte stream share: the queues of input and output, and an orderly close. Closing a
 * socket that has unread input resets it, which can destroy the last reply; so a close sends what is pending,
 * ends the write side, and discards input until the peer closes or a cap is reached.
 */
export abstract class StreamTransport implements Transport, InflowSource {
  abstract readonly role: Role;
  abstract readonly readOnBytes: number;
  readonly clock: AlarmClock = systemClock;
  readonly inflow: Inflow = new Inflow(this);
  readonly keepsBoundaries: boolean = false;
  pendingBytes = 0;
  drain: Drain | undefined;
  listener!: TransportListener;
  protected readonly settings: ConnectionSettings;
  protected sentBytes = 0;
  protected heardBeforeLinger: number | undefined;
  /** Output that waits behind what the stream has been given. */
  #queue: ByteQueue | undefined;
  #copiedBytes = 0;
  #isSending = false;
  #output: 'open' | 'ending' | 'ended' | 'flushed' = 'open';
  #state: 'open' | 'closing' | 'gone' = 'open';
  /** Why nothing more can be sent. While nothing has been lost by that, the input can still end cleanly. */
  #outputFailure: { readonly error: Error; hasLost: boolean } | undefined;
  #alarm: unknown;

  constructor(settings: ConnectionSettings) {
    this.settings = settings;
  }

  abstract setFlowing(isFlowing: boolean): void;
  abstract schedule(task: () => void): void;
  /** Writes the arrays. Unless it returns that they have left already, it then calls `sent`, or fails. */
  protected abstract send(pieces: Uint8Array[], length: number): boolean;
  protected abstract sendEnd(done: () => void): void;
  /** Lets go of the stream. `isAbort` is whether the peer should see a failure. */
  protected abstract release(isAbort: boolean): void;

  get hasInputEnded(): boolean {
    return this.inflow.hasEnded;
  }

  get copiedBytes(): number {
    return Math.min(this.#copiedBytes, this.pendingBytes);
  }

  takeBuffered(): void {}

  setReading(isReading: boolean): void {
    this.inflow.setWanted(isReading);
  }

  write(messages: unknown[]): void {
    if (this.#outputFailure) this.onOutputFailure(this.#outputFailure.error, true);
    if (this.#state === 'gone' || this.#outputFailure) return;
    const pieces = messages as Uint8Array[];
    const length = totalLength(pieces);
    this.pendingBytes += length;
    if (this.keepsBoundaries || (!this.#isSending && length <= LARGEST_WRITE)) {
      this.#send(pieces, length, false);
      return;
    }
    this.#queue ??= new ByteQueue();
    for (const piece of pieces) {
      // Output that must wait takes about its own size, whatever it was cut from.
      if (piece.length >= SMALLEST_UNJOINED && 2 * piece.length >= piece.buffer.byteLength)
        this.#queue.append(piece);
      else {
        this.#queue.appendCopy(piece);
        this.#copiedBytes += piece.length;
      }
    }
    this.#pump();
  }

  endOutput(): void {
    if (this.#output === 'open') this.#output = 'ending';
    this.#pump();
  }

  close(): void {
    if (this.#state !== 'open') return;
    if (this.#outputFailure?.hasLost) {
      this.onFailure(this.#outputFailure.error);
      return;
    }
    this.#state = 'closing';
    this.inflow.discard(this.settings.maxLingerBytes);
    this.noteProgress();
    this.endOutput();
    this.#finishIfDone();
  }

  destroy(error?: Error): void {
    if (error) this.onFailure(error);
    else this.#letGo(true);
  }

  protected get isOutputOpen(): boolean {
    return this.#output === 'open' && !this.#outputFailure;
  }

  protected onEnd(): void {
    if (this.#state === 'gone') return;
    if (this.#outputFailure?.hasLost) this.onFailure(this.#outputFailure.error);
    else this.inflow.end();
    this.#finishIfDone();
  }

  protected onFailure(error: Error): void {
    if (this.#state === 'gone') return;
    // Once all has been sent, how the peer leaves is no failure of ours.
    const isHarmless = this.#state === 'closing' && this.pendingBytes === 0 && !this.#outputFailure?.hasLost;
    this.inflow.flush();
    this.#letGo(true);
    if (isHarmless) this.listener.finish();
    else this.listener.fail(error);
  }

  /** The write side has failed. What the peer sent first, such as an early 413, is still read. */
  protected onOutputFailure(error: Error, hasLost: boolean = this.pendingBytes > 0): void {
    if (this.#state === 'gone' || this.#outputFailure?.hasLost) return;
    this.#outputFailure = { error, hasLost };
    this.#output = 'flushed';
    this.#queue = undefined;
    this.pendingBytes = 0;
    if (!hasLost) this.#finishIfDone();
    else if (this.inflow.hasEnded || this.#state === 'closing') this.onFailure(error);
    else {
      this.listener.outputFailed();
      this.#awaitLastInput(error);
    }
  }

  #awaitLastInput(error: Error): void {
    const check = (): void => (this.inflow.bytes > 0 ? this.#awaitLastInput(error) : this.onFailure(error));
    this.#startTimer(check, this.settings.lingerTimeout);
  }

  #startTimer(task: () => void, delay: number): void {
    this.clock.cancel(this.#alarm);
    if (this.#state !== 'gone') this.#alarm = this.clock.schedule(task, delay);
  }

  #pump(): void {
    if (this.#state === 'gone') return;
    const queue = this.#queue;
    if (queue && !this.#isSending) {
      const length = Math.min(queue.length, LARGEST_WRITE);
      if (length === queue.length) this.#queue = undefined;
      if (length > 0) this.#send(queue.take(length), length, true);
    }
    if (this.#queue) return;
    this.#copiedBytes = 0;
    if (this.#output !== 'ending') return;
    this.#output = 'ended';
    this.sendEnd(() => {
      this.#output = 'flushed';
      this.#finishIfDone();
    });
  }

  #send(pieces: Uint8Array[], length: number, isQueued: boolean): void {
    this.#isSending = true;
    this.sentBytes += length;
    try {
      if (!this.send(pieces.length === 1 || this.keepsBoundaries ? pieces : joinSmall(pieces), length)) {
        this.drain ??= new Drain();
        this.drain.started(this.clock.now());
        return;
      }
    } catch (thrown) {
      this.onFailure(toError(thrown));
      return;
    }
    this.drain?.started(this.clock.now());
    if (isQueued) this.schedule(() => this.sent(length));
    else if (!this.#outputFailure) {
      this.#isSending = false;
      this.pendingBytes -= length;
    }
  }

  protected sent(length: number): void {
    if (this.#state === 'gone' || this.#outputFailure) return;
    this.#isSending = false;
    this.pendingBytes -= length;
    this.drain?.finished(this.clock.now(), length, this.#queue !== undefined);
    this.noteProgress();
    this.#pump();
    this.listener.wrote();
  }

  /** The peer has taken some output, so a close gives it time again. */
  protected noteProgress(): void {
    if (this.#state !== 'closing') return;
    const { closeTimeout } = this.settings;
    const message = `The peer took no output for ${closeTimeout} ms while closing; raise closeTimeout to wait longer`;
    this.#startTimer(() => this.onFailure(channelError('channel.close-timeout', message)), closeTimeout);
  }

  #finishIfDone(): void {
    if (this.#state !== 'closing' || this.#output !== 'flushed') return;
    if (this.inflow.hasEnded) this.#finish();
    else this.#linger(0);
  }

  /** A peer that still sends may still be reading, and its next byte would reset the connection under it. */
  #linger(waited: number): void {
    const { lingerTimeout, closeTimeout } = this.settings;
    const heard = this.inflow.undeliveredBytes;
    this.heardBeforeLinger ??= heard;
    const check = (): void => {
      if (this.sentBytes <= SURELY_RECEIVED || this.inflow.undeliveredBytes === heard) this.#finish();
      else if (waited + lingerTimeout < closeTimeout) this.#linger(waited + Math.max(1, lingerTimeout));
      else {
        const message = `The peer had not closed after ${closeTimeout} ms, and may not have read all output; raise closeTimeout to wait longer`;
        this.#finish(channelError('channel.close-timeout', message));
      }
    };
    this.#startTimer(check, lingerTimeout);
  }

  #finish(error?: Error): void {
    this.#letGo(false);
    this.listener.finish(error);
  }

  #letGo(isAbort: boolean): void {
    if (this.#state === 'gone') return;
    this.#state = 'gone';
    this.clock.cancel(this.#alarm);
    this.#queue = undefined;
    this.pendingBytes = 0;
    this.inflow.discard(0);
    this.release(isAbort);
  }
}

function joinSmall(pieces: readonly Uint8Array[]): Uint8Array[] {
  const joined: Uint8Array[] = [];
  let small: Uint8Array[] = [];
  for (const piece of pieces) {
    if (piece.length < SMALLEST_UNJOINED) small.push(piece);
    else {
      if (small.length > 0) joined.push(concat(small));
      small = [];
      joined.push(piece);
    }
  }
  if (small.length > 0) joined.push(concat(small));
  return joined;
}
