import { isCodecError, toError } from '../../pipeline/codec-error.js';
import type { Flow, Writable } from '../../pipeline/flow.js';
import { type ChannelEvent, type Context, StatefulHandler } from '../../pipeline/handler.js';
import { readOptions, type Settings } from '../../support/options.js';
import type { Caller, CallOptions } from './call.js';
import { CALL_OPTIONS, type CallHandlerOptions, OPTIONS, STREAM_OPTIONS } from './options.js';
import { PendingCalls } from './pending-calls.js';
import { Window } from './window.js';

/**
 * A client's requests and replies: `call` writes a request and resolves with its own reply. Calls are
 * pipelined. What answers no call, such as a push, goes on to the next handler or the channel's iterator.
 *
 * @example
 * const redis = new CallHandler<RedisMessage, RedisValue>();
 * await connect({ port: 6379 }, pipeline().add(new RedisEncoder()).add(new RedisValueDecoder()).add(redis));
 * await redis.call(redisCommand('GET', 'key'));
 */
export class CallHandler<Request = unknown, Reply = unknown> extends StatefulHandler<
  Flow<Reply, Reply, never, Request>
> {
  override readonly name: string = 'CallHandler';
  readonly #settings: Settings<typeof OPTIONS>;
  // These two are made when it joins a channel.
  #calls: PendingCalls | undefined;
  #window: Window | undefined;

  constructor(options?: CallHandlerOptions<Reply, Request>) {
    super();
    this.#settings = readOptions('CallHandler', OPTIONS, options);
    if (!this.#settings.requestId !== !this.#settings.replyId) {
      throw new TypeError('CallHandler takes requestId and replyId together');
    }
  }

  /** @internal */
  override get needsChannel(): string {
    return 'use it with attach, connect or listen';
  }

  /** How many calls are unanswered, sent or not. */
  get pendingCalls(): number {
    return this.#window?.pendingCalls ?? 0;
  }

  /**
   * Writes a request and resolves with its reply, or with undefined if the protocol gives it none. Of a reply in
   * parts it gives the head, and the rest goes on. Rejects if an encoder refuses it, or the channel fails or closes.
   */
  call(request: Writable<Request>, options?: CallOptions<Reply>): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const caller = {
        resolve,
        reject,
        signal: options?.signal,
        onInterim: options?.onInterim,
        isStream: false,
      };
      this.#onChannel().add(request, caller as Caller, CALL_OPTIONS, options);
    });
  }

  /**
   * Writes a request, and yields its interim messages and then its reply. Reading waits for the loop, and leaving
   * the loop drops the rest.
   *
   * @example
   * for await (const message of calls.stream(query)) if (message.kind === 'db.row') print(message);
   */
  stream(request: Writable<Request>, options?: Pick<CallOptions, 'signal'>): AsyncIterableIterator<Reply> {
    const window = this.#onChannel();
    const stream = (this.#calls as PendingCalls).makeStream(
      readOptions('stream', STREAM_OPTIONS, options).signal,
    );
    try {
      stream.call = window.add(request, stream, STREAM_OPTIONS, options);
    } catch (refused) {
      stream.reject(refused);
    }
    return stream as AsyncIterableIterator<Reply>;
  }

  override onAdded(ctx: Context): void {
    this.#calls = new PendingCalls(ctx, this.#settings, (failure) => this.#window?.advance(failure));
    this.#window = new Window(ctx, this.#settings, this.#calls);
  }

  override onWrite(message: unknown, _ctx: Context): void {
    this.#window?.write(message);
  }

  override onRead(message: unknown, _ctx: Context): void {
    this.#calls?.receive(message);
    this.#window?.advance();
  }

  override onError(error: Error, ctx: Context): void {
    const calls = this.#calls as PendingCalls;
    if (!isCodecError(error) || !error.recoverable) calls.fail(error);
    else {
      try {
        if (this.#settings.isNoise?.(error) || !calls.skip(error)) ctx.emitError(error);
      } catch (doubt) {
        calls.fail(toError(doubt));
      }
      this.#window?.advance();
    }
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    // If nothing holds the end of input back, the codec comes first, and says more exactly what is missing.
    if (event.kind === 'peer.end') void Promise.resolve().then(() => this.#calls?.peerEnded());
    ctx.emitEvent(event);
  }

  override onEnd(ctx: Context): void {
    this.onRemoved();
    ctx.emitEnd();
  }

  override onEndOutput(_ctx: Context): void {
    this.#window?.end();
  }

  override onClose(ctx: Context): void {
    this.#window?.flush();
    ctx.close();
  }

  override onRemoved(): void {
    this.#calls?.close();
  }

  #onChannel(): Window {
    if (!this.#window) throw new Error('This CallHandler is on no channel yet: connect first');
    return this.#window;
  }
}
