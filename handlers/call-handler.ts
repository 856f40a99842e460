import { channelError, isCodecError } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, Handler } from '../pipeline/handler.js';
import { abortSignal, callback, integer, type Options, readOptions } from '../support/options.js';
import { Queue } from '../support/queue.js';
import { isInterimResponse, isReplyByDefault } from './exchange.js';

/** Options of `CallHandler`. */
export interface CallHandlerOptions<Reply = unknown> {
  /** Whether an inbound message answers the oldest call. Default: all but pushes, MESSAGE frames and 1xx. */
  isReply?(message: Reply): boolean;
  /** A call is rejected at once when this many are unanswered. Default 2^20. */
  maxPendingCalls?: number;
}

/** Options of one call. */
export interface CallOptions<Reply = unknown> {
  /** Rejects the call when it aborts. The reply is dropped when it comes, and the connection stays usable. */
  signal?: AbortSignal;
  /** Gets the 1xx responses that come before the reply, which are otherwise dropped. */
  onInterim?(response: Reply): void;
}

const OPTIONS: Options<CallHandlerOptions, 'isReply'> = {
  isReply: callback(),
  maxPendingCalls: integer(2 ** 20, 1),
};
const CALL_OPTIONS: Options<CallOptions, keyof CallOptions> = {
  signal: abortSignal(),
  onInterim: callback(),
};

interface Pending {
  resolve(reply: unknown): void;
  reject(error: unknown): void;
  readonly options: CallOptions;
}

function closed(cause?: Error): Error {
  return channelError('channel.closed', 'The channel closed before the reply came', cause);
}

/**
 * A client's requests and replies: `call` writes a request and resolves with its reply. Calls are
 * pipelined. What is no reply, such as a push, goes on to the next handler or the channel's iterator.
 *
 * @example
 * const redis = new CallHandler<RedisMessage, RedisValue>();
 * await connect({ port: 6379 }, pipeline().add(new RedisEncoder()).add(new RedisValueDecoder()).add(redis));
 * await redis.call(redisCommand('GET', 'key'));
 */
export class CallHandler<Request = unknown, Reply = unknown> extends Handler<
  Flow<Reply, Reply, never, Request>
> {
  override readonly name: string = 'CallHandler';
  readonly #options: CallHandlerOptions & { maxPendingCalls: number };
  readonly #pending = new Queue<Pending>();
  #ctx: Context | undefined;
  #failure: Error | undefined;

  constructor(options?: CallHandlerOptions<Reply>) {
    super();
    this.#options = readOptions('CallHandler', OPTIONS, options);
  }

  /** How many calls are unanswered. */
  get pendingCalls(): number {
    return this.#pending.length;
  }

  /** Writes a request and resolves with its reply. Rejects if an encoder refuses it, or the channel fails or closes. */
  call(request: Request, options?: CallOptions<Reply>): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const settings = readOptions('call', CALL_OPTIONS, options);
      settings.signal?.throwIfAborted();
      this.#readyContext().write(request);
      const pending: Pending = { resolve, reject, options: settings };
      this.#pending.push(settings.signal ? abortable(pending, settings.signal) : pending);
      if (this.#pending.length === 1) this.#readAhead(true);
    });
  }

  override onAdded(ctx: Context): void {
    this.#ctx = ctx;
  }

  override onRead(message: unknown, ctx: Context): unknown {
    const pending = this.#pending.peek();
    if (pending && (this.#options.isReply ?? isReplyByDefault)(message))
      return this.#takeOldest().resolve(message);
    return pending && isInterimResponse(message) ? pending.options.onInterim?.(message) : ctx.emit(message);
  }

  override onError(error: Error, ctx: Context): void {
    const isSkippedReply = isCodecError(error) && error.recoverable;
    if (this.#pending.length === 0) ctx.emitError(error);
    else if (isSkippedReply) this.#takeOldest().reject(error);
    if (isSkippedReply) return;
    // Replies are matched by position, which a failure has made unknown.
    this.#failAll(error);
    ctx.close();
  }

  override onEnd(ctx: Context): void {
    this.#failAll(closed());
    ctx.emitEnd();
  }

  override onRemoved(): void {
    this.#failAll(closed());
  }

  #readyContext(): Context {
    const ctx = this.#ctx;
    const { maxPendingCalls } = this.#options;
    if (!ctx) throw new Error('This CallHandler is on no channel yet: connect first');
    if (this.#failure || !ctx.channel.isOpen)
      throw channelError('channel.closed', 'The channel is closed', this.#failure);
    if (this.#pending.length < maxPendingCalls) return ctx;
    throw channelError(
      'channel.too-many-calls',
      `${maxPendingCalls} calls are unanswered; raise maxPendingCalls to allow more`,
    );
  }

  #takeOldest(): Pending {
    if (this.#pending.length === 1) this.#readAhead(false);
    return this.#pending.shift() as Pending;
  }

  /** A loop over the pushes may be the very code that awaits the reply, so they must not hold it up. */
  #readAhead(readsAhead: boolean): void {
    this.#ctx?.readAhead(readsAhead);
  }

  #failAll(error: Error): void {
    this.#failure ??= error;
    for (const pending of this.#pending.takeAll()) pending.reject(error);
  }
}

function abortable({ resolve, reject, options }: Pending, signal: AbortSignal): Pending {
  const abort = (): void => reject(signal.reason);
  signal.addEventListener('abort', abort, { once: true });
  return {
    options,
    resolve(reply) {
      signal.removeEventListener('abort', abort);
      // A streamed reply that nobody reads would hold up those after it.
      if (signal.aborted) void (reply as { body?: Partial<ReadableStream> } | null)?.body?.cancel?.();
      resolve(reply);
    },
    reject(error) {
      signal.removeEventListener('abort', abort);
      reject(error);
    },
  };
}
