import {
  type CodecError,
  channelError,
  isCodecError,
  replyInDoubt,
  toError,
} from '../../pipeline/codec-error.js';
import type { Flow, Writable } from '../../pipeline/flow.js';
import { type Context, Handler, kindOf } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { escapeText, quote } from '../../support/escape.js';
import { abortSignal, callback, integer, type Options, readOptions } from '../../support/options.js';
import { Call, type CallList, type CallOptions } from './call.js';
import { IdMatcher, type Matcher, OrderMatcher } from './matchers.js';

/** Options of `CallHandler`. Without the first four it follows the rules of the codec before it. */
export interface CallHandlerOptions<Reply = unknown, Request = unknown> {
  /** Whether an inbound message answers the oldest call. Plain writes are then not counted. */
  isReply?: { method(message: Reply): boolean }['method'] | undefined;
  /**
   * For matching by order: true if a request gets a reply, so that a plain write of it is counted, and false if
   * it gets none.
   */
  expectsReply?: { method(request: Request): boolean | undefined }['method'] | undefined;
  /** With `replyId`, matches replies by id, in any order. */
  requestId?: { method(request: Request): unknown }['method'] | undefined;
  /** A message whose id is no pending call's goes on. */
  replyId?: { method(reply: Reply): unknown }['method'] | undefined;
  /** A call is rejected at once when this many are unanswered. Default 2^20. */
  maxPendingCalls?: number | undefined;
}

const OPTIONS: Options<CallHandlerOptions, 'isReply' | 'expectsReply' | 'requestId' | 'replyId'> = {
  isReply: callback(),
  expectsReply: callback(),
  requestId: callback(),
  replyId: callback(),
  maxPendingCalls: integer(2 ** 20, 1),
};
const CALL_OPTIONS: Options<CallOptions, keyof CallOptions> = {
  signal: abortSignal(),
  onInterim: callback(),
};
const LONGEST_REFUSAL = 200;

/**
 * A client's requests and replies: `call` writes a request and resolves with its own reply. Calls are
 * pipelined. What answers no call, such as a push, goes on to the next handler or the channel's iterator.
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
  override readonly sharable: boolean = false;
  readonly #options: CallHandlerOptions & { maxPendingCalls: number };
  readonly #calls: CallList = {
    newest: undefined,
    answered: () => this.#pendingCalls--,
    released: () => this.#countWaiting(-1),
    discard: (reply) => this.#ctx?.discard(reply),
  };
  #pendingCalls = 0;
  /** Those of them whose callers have not given up. */
  #waitingCalls = 0;
  #ctx: Context | undefined;
  #rules: ProtocolRules | undefined;
  #matcher: Matcher | undefined;
  #failure: Error | undefined;
  #hasOutputEnded = false;
  /** The peer's last message, if that was a refusal. */
  #refusal: string | undefined;

  constructor(options?: CallHandlerOptions<Reply, Request>) {
    super();
    this.#options = readOptions('CallHandler', OPTIONS, options);
    if (!this.#options.requestId !== !this.#options.replyId) {
      throw new TypeError('CallHandler takes requestId and replyId together');
    }
  }

  /** How many calls are unanswered. */
  get pendingCalls(): number {
    return this.#pendingCalls;
  }

  /**
   * Writes a request and resolves with its reply, or with undefined if the protocol gives it none. Rejects if an
   * encoder refuses it, or the channel fails or closes.
   */
  call(request: Writable<Request>, options?: CallOptions<Reply>): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const ctx = this.#ctx;
      if (!ctx) throw new Error('This CallHandler is on no channel yet: connect first');
      let prepared: unknown;
      try {
        prepared = this.#admit(request, options, ctx);
      } catch (refused) {
        ctx.discard(request);
        throw refused;
      }
      ctx.write(prepared);
      this.#pendingCalls++;
      this.#countWaiting(1);
      this.#sent(prepared, new Call(this.#calls, resolve as never, reject, options), ctx);
    });
  }

  override onAdded(ctx: Context): void {
    this.#ctx = ctx;
  }

  override onWrite(message: unknown, ctx: Context): void {
    this.#learnRules(message, ctx);
    ctx.write(message);
    if (ctx.channel.acceptsWrites) this.#sent(message, undefined, ctx);
  }

  override onRead(message: unknown, ctx: Context): void {
    const rules = this.#rules ?? ctx.rulesFor(message);
    if (this.#pendingCalls > 0 && !this.#options.isReply && rules?.partOf?.(message)) {
      const part = quote(String(kindOf(message)));
      throw new Error(
        `CallHandler takes whole replies, but was given a ${part} part: add an aggregator before it`,
      );
    }
    if (this.#matcher?.received(message)) this.#refusal = undefined;
    else {
      this.#refusal = rules?.refusalOf?.(message);
      ctx.emit(message);
    }
  }

  override onError(error: Error, ctx: Context): void {
    if (!isCodecError(error) || !error.recoverable) this.#fail(error, ctx);
    else {
      try {
        if (!this.#skip(error, ctx)) ctx.emitError(error);
      } catch (doubt) {
        this.#fail(toError(doubt), ctx);
      }
    }
  }

  override onEnd(ctx: Context): void {
    this.onRemoved();
    ctx.emitEnd();
  }

  override onEndOutput(ctx: Context): void {
    this.#hasOutputEnded = true;
    ctx.end();
  }

  override onRemoved(): void {
    this.#rejectAll(this.#closedError('The channel closed before the reply came'));
  }

  /** Returns what to write, or throws if the call cannot be made. */
  #admit(request: unknown, options: CallOptions<Reply> | undefined, ctx: Context): unknown {
    const { maxPendingCalls } = this.#options;
    if (options !== undefined) readOptions('call', CALL_OPTIONS, options).signal?.throwIfAborted();
    if (this.#failure || this.#hasOutputEnded || !ctx.channel.acceptsWrites) {
      const isEnded = !this.#failure && ctx.channel.isOpen;
      throw this.#closedError(
        isEnded ? "The channel's output has ended" : 'The channel is closed',
        this.#failure,
      );
    }
    if (this.#pendingCalls >= maxPendingCalls) {
      throw channelError(
        'channel.too-many-calls',
        `${maxPendingCalls} calls are unanswered; raise maxPendingCalls to allow more`,
      );
    }
    const matcher = this.#learnRules(request, ctx);
    return matcher.prepare ? matcher.prepare(request) : request;
  }

  /** The codec can change, as after an upgrade, while no call is pending. */
  #learnRules(request: unknown, ctx: Context): Matcher {
    if (this.#matcher && this.#pendingCalls > 0) return this.#matcher;
    const rules = ctx.rulesFor(undefined) ?? ctx.rulesFor(request);
    if (this.#matcher && (rules === this.#rules || !rules)) return this.#matcher;
    const { isReply, expectsReply, requestId, replyId } = this.#options;
    this.#rules = rules;
    if (requestId) this.#matcher = new IdMatcher({ isReply, requestId, replyId }, true);
    else if (isReply || expectsReply)
      this.#matcher = new OrderMatcher({ isReply, expectsReply, roleOf: rules?.roleOf?.bind(rules) });
    else if (rules?.matchReplies) this.#matcher = rules.matchReplies((message) => ctx.emit(message));
    else this.#matcher = rules?.requestId ? new IdMatcher(rules, false) : new OrderMatcher(rules ?? {});
    return this.#matcher;
  }

  #sent(request: unknown, call: Call | undefined, ctx: Context): void {
    try {
      this.#matcher?.sent(request, call);
    } catch (doubt) {
      this.#fail(toError(doubt), ctx);
    }
  }

  #skip(error: CodecError, ctx: Context): boolean {
    const matcher = this.#matcher;
    // A protocol's own rules know its heads, whatever stands between.
    const rules = error.skipped === undefined ? undefined : ctx.rulesFor(error.skipped);
    const isWhole =
      (matcher instanceof IdMatcher && rules?.partOf?.(error.skipped) === 'head') ||
      isLastToJoin(error.handler, ctx);
    if (matcher?.skipped) return matcher.skipped(error, isWhole);
    if (this.#pendingCalls > 0) throw replyInDoubt(`a message was skipped (${error.message})`, error);
    return false;
  }

  /** Nothing more can be matched. The error is the channel's, and is passed on unless a caller hears of it. */
  #fail(error: Error, ctx: Context): void {
    let isHeard = false;
    for (let call = this.#calls.newest; call; call = call.older) isHeard ||= !call.isAborted;
    this.#rejectAll(
      error,
      this.#refusal === undefined ? error : this.#closedError('The channel failed', error),
    );
    if (!isHeard) ctx.emitError(error);
    ctx.close(error);
  }

  #rejectAll(failure: Error, rejection: Error = failure): void {
    const calls: Call[] = [];
    this.#failure ??= failure;
    this.#matcher = undefined;
    for (let call = this.#calls.newest; call; call = call.older) calls.push(call);
    for (const call of calls.reverse()) call.reject(rejection);
  }

  #closedError(text: string, cause?: Error): Error {
    const refusal = this.#refusal?.slice(0, LONGEST_REFUSAL);
    return channelError(
      'channel.closed',
      refusal ? `${text}; the peer had said: ${escapeText(refusal)}` : text,
      cause,
    );
  }

  /** A loop over the pushes may be the very code that awaits a reply, so they must not hold it up. */
  #countWaiting(change: 1 | -1): void {
    this.#waitingCalls += change;
    if (this.#waitingCalls <= 1) this.#ctx?.readAhead(this.#waitingCalls > 0);
  }
}

/** What a handler skips is a whole message unless a later one, which keeps state, may join it with others. */
function isLastToJoin(name: string | undefined, ctx: Context): boolean {
  const { names } = ctx.pipeline;
  return names.slice(names.indexOf(name ?? '') + 1, names.indexOf(ctx.name)).every((later) => {
    const handler = ctx.pipeline.get(later);
    return !handler?.onRead || handler.sharable === true;
  });
}
