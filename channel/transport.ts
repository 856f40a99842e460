import type { Channel } from '../pipeline/channel.js';
import { abortSignal, callback, flag, integer, type Options, withoutDefault } from '../support/options.js';
import type { Budget } from './budget.js';
import type { AlarmClock } from './timers.js';

/** Options of every channel. */
export interface CommonChannelOptions {
  /** Pending output past this makes the channel unwritable. Default 64 KiB. */
  highWaterMark?: number | undefined;
  /** Pending output down to this makes it writable again. Default: half the high water mark. */
  lowWaterMark?: number | undefined;
  /** A write when more than this is pending fails the channel. Default 1 GiB. */
  maxPendingBytes?: number | undefined;
  /** Whether to stop decoding and reading while the channel is unwritable. Default: only for `listen`. */
  pauseWhileUnwritable?: boolean | undefined;
  /** Whether the channel stays open for writing after the end of input has passed every handler. Default false. */
  allowHalfOpen?: boolean | undefined;
  /** Destroys the channel when it aborts. */
  signal?: AbortSignal | undefined;
  /** Takes what no handler took, with the handlers' names in `channel.pipeline`. Default: `console.error`. */
  onError?: ((error: Error, channel: Channel) => void) | undefined;
}

type Unset = 'lowWaterMark' | 'pauseWhileUnwritable' | 'signal' | 'onError';

export const CHANNEL_OPTIONS: Options<CommonChannelOptions, Unset> = {
  highWaterMark: integer(64 * 1024),
  lowWaterMark: withoutDefault(integer(0)),
  maxPendingBytes: integer(2 ** 30),
  pauseWhileUnwritable: withoutDefault(flag(false)),
  allowHalfOpen: flag(false),
  signal: abortSignal(),
  onError: callback(),
};

/** How long the endings wait, in milliseconds. A channel with no peer has none, and waits for as long as it takes. */
interface Deadlines {
  readonly closeTimeout?: number;
  readonly halfCloseTimeout?: number;
  readonly lingerTimeout?: number;
}

export type ChannelSettings = Required<Omit<CommonChannelOptions, Unset>> &
  Pick<CommonChannelOptions, Unset> &
  Deadlines & {
    readonly budget?: Budget;
    /** Lets a server report only some of a flood of errors. */
    readonly isWorthReporting?: (error: Error) => boolean;
  };

export function checkWaterMarks(settings: ChannelSettings): void {
  const { lowWaterMark = 0, highWaterMark } = settings;
  if (lowWaterMark <= highWaterMark) return;
  throw new RangeError(`lowWaterMark (${lowWaterMark}) must not be over highWaterMark (${highWaterMark})`);
}

/** A `server` takes a peer that stops sending to have gone. */
export type Role = 'client' | 'server';

/** What a channel needs of whatever carries its bytes. */
export interface Transport {
  readonly role: Role;
  readonly clock: AlarmClock;
  readonly localAddress?: string | undefined;
  readonly remoteAddress?: string | undefined;
  readonly pendingBytes: number;
  /** Whether the peer has stopped sending. Some of its input may be still to come. */
  readonly hasInputEnded: boolean;
  /** True if it takes any message as output, and not only bytes. */
  readonly carriesMessages?: boolean;
  /** True if `schedule` lets all promises that are ready run first. */
  readonly waitsForPromises?: boolean;
  readonly drain?: { isMoving(now: number, interval: number): boolean } | undefined;
  /** How much of the pending output it has copied, to wait in memory of its own. */
  readonly copiedBytes?: number;
  /** True if no user's code can see what it is given to write. */
  readonly isPrivate?: boolean;
  /** True if each write leaves as a message of its own. */
  readonly keepsBoundaries?: boolean;
  /** Input that it has read while the channel was paused, if it reads on. */
  readonly inflow?: {
    readonly heldMemory: number;
    /** How many reads that is. */
    readonly length: number;
    /** The bytes that it will still hand over. */
    readonly dueBytes: number;
    /** The bytes that it has read, during the linger too, and not handed over. */
    readonly undeliveredBytes: number;
    /** Calls `receive` with the oldest of them. */
    handOver(): void;
    /** With true, it hands over nothing that it reads from now on. */
    seal(isSealed: boolean): void;
  };
  /** Throws if these bytes cannot leave as one message. */
  checkWrite?(bytes: Uint8Array): void;
  /** Takes over the array. Calls `wrote` whenever `pendingBytes` has fallen since. */
  write(messages: unknown[]): void;
  setReading(isReading: boolean): void;
  endOutput(): void;
  /** Sends what is pending, lets the peer finish sending, and then calls `finish`. */
  close(): void;
  /** With an error, it goes on to hand over what it has read, and calls `fail`. */
  destroy(error?: Error): void;
  /** Runs the task as soon as the code that is running now has returned. */
  schedule(task: () => void): void;
}

/** What a transport tells its channel. */
export interface TransportListener {
  receive(message: unknown): void;
  /** The peer has stopped sending. `receiveEnd` follows the last of its input. Each is called once. */
  peerEnded(): void;
  receiveEnd(): void;
  wrote(): void;
  /** Nothing more can be sent. `fail` follows, once the input that came first has been read. */
  outputFailed(): void;
  /** The transport has failed, and has handed over all that it had read. */
  fail(error: Error): void;
  /** The transport is gone. */
  finish(error?: Error): void;
  closedError(): Error;
}
