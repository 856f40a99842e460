import { abortSignal, callback, flag, integer, type Options, withoutDefault } from '../buffer/options.js';
import type { Channel } from './channel.js';
import type { Clock } from './timer.js';

/** Options of every channel. */
export interface CommonChannelOptions {
  /** Pending output past this makes the channel unwritable. Default 64 KiB. */
  highWaterMark?: number;
  /** Pending output down to this makes it writable again. Default: half the high water mark. */
  lowWaterMark?: number;
  /** A write when more than this is pending fails the channel. Default 1 GiB. */
  maxPendingBytes?: number;
  /** Whether to stop decoding and reading while the channel is unwritable. Default: only for `listen`. */
  pauseWhileUnwritable?: boolean;
  /** Whether the channel stays open for writing after the end of input has passed every handler. Default false. */
  allowHalfOpen?: boolean;
  /** Destroys the channel when it aborts. */
  signal?: AbortSignal;
  /** Takes what no handler took, with the handlers' names in `channel.pipeline`. Default: `console.error`. */
  onError?: (error: Error, channel: Channel) => void;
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

export type ChannelSettings = Required<Omit<CommonChannelOptions, Unset>> & Pick<CommonChannelOptions, Unset>;

export function checkWaterMarks(settings: ChannelSettings): void {
  const { lowWaterMark = 0, highWaterMark } = settings;
  if (lowWaterMark <= highWaterMark) return;
  throw new RangeError(`lowWaterMark (${lowWaterMark}) must not be over highWaterMark (${highWaterMark})`);
}

/** What a `Connection` needs of whatever carries its bytes. */
export interface Transport {
  readonly clock: Clock;
  readonly localAddress?: string | undefined;
  readonly remoteAddress?: string | undefined;
  readonly pendingBytes: number;
  /**
   * Who takes the messages that leave the last handler. `test`: they wait for ever, any message can be
   * written, and errors close nothing. `later`: they wait a moment for an iterator. `now`: only an
   * iterator that exists already.
   */
  readonly consumer: 'test' | 'later' | 'now';
  /** Takes over the array. Calls `Connection.wrote` whenever `pendingBytes` has fallen since. */
  write(messages: unknown[]): void;
  setReading(isReading: boolean): void;
  endOutput(): void;
  /** Sends what is pending, then calls `Connection.finish`. To linger is to let the peer finish sending first. */
  close(linger: boolean): void;
  destroy(): void;
  /** Runs the task as soon as the code that is running now has returned. */
  schedule(task: () => void): void;
}
