import type { CodecError } from '../../pipeline/codec-error.js';
import { abortSignal, callback, integer, milliseconds, type Options } from '../../support/options.js';
import type { CallOptions } from './call.js';

/** Options of `CallHandler`. Without the first four it follows the rules of the codec before it. */
export interface CallHandlerOptions<Reply = unknown, Request = unknown> {
  /** Whether an inbound message answers the oldest call. Plain writes are then not counted. */
  isReply?: { method(message: Reply): boolean }['method'] | undefined;
  /**
   * True if a request gets a reply, so that a plain write of it is counted, and false if it gets none, so that its
   * call resolves at once.
   */
  expectsReply?: { method(request: Request): boolean | undefined }['method'] | undefined;
  /** With `replyId`, matches replies by id, in any order. */
  requestId?: { method(request: Request): unknown }['method'] | undefined;
  /** A message whose id is no pending call's goes on. */
  replyId?: { method(reply: Reply): unknown }['method'] | undefined;
  /** Whether a recoverable error is noise on the link, and no lost reply. It is then only passed on. */
  isNoise?: ((error: CodecError) => boolean) | undefined;
  /** A call is rejected at once when this many are unanswered, sent or not. Default 2^20. */
  maxPendingCalls?: number | undefined;
  /** While this many calls are sent and unanswered, further ones wait, unsent and in order. Default: no limit. */
  maxInFlight?: number | undefined;
  /** The ids that the codec's `withId` is given run from 1 to this, and round again. A call waits for a free one. */
  maxId?: number | undefined;
  /**
   * How many milliseconds an aborted call keeps its place. After that its id is free, and matching by order fails
   * the channel. Default 0, which is for ever.
   */
  lateReplyTimeout?: number | undefined;
}

type Unset = 'isReply' | 'expectsReply' | 'requestId' | 'replyId' | 'isNoise';

export const OPTIONS: Options<CallHandlerOptions, Unset> = {
  isReply: callback(),
  expectsReply: callback(),
  requestId: callback(),
  replyId: callback(),
  isNoise: callback(),
  maxPendingCalls: integer(2 ** 20, 1),
  maxInFlight: integer(Number.MAX_SAFE_INTEGER, 1),
  maxId: integer(Number.MAX_SAFE_INTEGER, 1),
  lateReplyTimeout: milliseconds(0),
};

export const STREAM_OPTIONS: Options<Pick<CallOptions, 'signal'>, 'signal'> = { signal: abortSignal() };
export const CALL_OPTIONS: Options<CallOptions, keyof CallOptions> = {
  ...STREAM_OPTIONS,
  onInterim: callback(),
};
