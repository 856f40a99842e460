import type { Channel, LivePipeline } from '../pipeline/channel.js';
import { isCodecError, toError } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type ChannelEvent, type Context, isPromise, refusePromise } from '../pipeline/handler.js';
import type { Timer } from '../pipeline/timer.js';
import { callback, flag, milliseconds, type Options, readOptions, show } from '../support/options.js';
import { isReply, OneAtATime } from './one-at-a-time.js';
import { LazyAbort } from './serving.js';

/** What a `DispatchHandler`'s function gets beside its request. */
export interface DispatchContext {
  /** Aborts when the peer goes away before the reply. */
  readonly signal: AbortSignal;
  readonly channel: Channel;
  readonly pipeline: LivePipeline;
  /** Writes something besides the returned reply, such as a 1xx, a push or the parts of a body. */
  write(message: unknown): void;
}

/** Options of `DispatchHandler`. */
export interface DispatchHandlerOptions<Request = unknown, Reply = unknown, Failure = unknown> {
  /**
   * The reply for a request whose function failed; undefined closes the connection. By default the error is
   * passed on, and the codec's rules give the reply: for HTTP, a 500. It also answers a request that was skipped as too long, for which
   * `request` is undefined.
   */
  failureReply?:
    | { method(error: Error, request: Request | undefined): Failure | undefined }['method']
    | undefined;
  /** Whether to close the connection after this reply. */
  closeAfter?:
    | { method(reply: Reply | Failure | undefined, request: Request): boolean }['method']
    | undefined;
  /** Closes a connection that has had no input, and no request under way, for this many milliseconds. Default 0, which is never. */
  idleTimeout?: number | undefined;
  /**
   * Whether `signal` aborts when the peer stops sending, which is all that TCP shows of most peers that
   * leave. A reply that is still returned is still sent. Default true.
   */
  abortOnHalfClose?: boolean | undefined;
}

const OPTIONS: Options<DispatchHandlerOptions, 'failureReply' | 'closeAfter'> = {
  failureReply: callback(),
  closeAfter: callback(),
  idleTimeout: milliseconds(0),
  abortOnHalfClose: flag(true),
};

/** Parts are known to the compiler by the kinds that all protocols give them. */
type StreamedContent =
  | { readonly kind: `${string}.content`; readonly data: Uint8Array; text(): string }
  | { readonly kind: `${string}.aggregate-end` };

class Call extends LazyAbort implements DispatchContext {
  readonly #ctx: Context;
  hasReplied = false;

  constructor(ctx: Context) {
    super();
    this.#ctx = ctx;
  }

  get channel(): Channel {
    return this.#ctx.channel;
  }

  get pipeline(): LivePipeline {
    return this.#ctx.pipeline;
  }

  write(message: unknown): void {
    this.#ctx.write(message);
    this.hasReplied ||= isReply(message, this.#ctx);
  }
}

/** After a head, a later handler can still answer, when it has the rest. */
function needsReplyNow(request: unknown, ctx: Context): boolean {
  const rules = ctx.rulesFor(request);
  return rules?.expectsReply?.(request) === true && !rules.partOf?.(request);
}

/**
 * Answers each request with what a function returns, one at a time and in order, for any protocol. The
 * function may be async, and returns undefined for a request that has no reply.
 *
 * @example
 * new DispatchHandler(async (request) => httpResponse({ body: await render(request.target) }));
 */
export class DispatchHandler<
  Request = unknown,
  const Reply = never,
  const Failure = never,
> extends OneAtATime<Flow<Request, never, never, Exclude<Reply | Failure, void>, StreamedContent>> {
  /** For the compiler alone. */
  declare readonly dispatches: (request: Request) => NoInfer<Exclude<Reply | Failure, void>>;
  override readonly name: string = 'DispatchHandler';
  readonly #respond: (request: Request, ctx: DispatchContext) => unknown;
  readonly #options: DispatchHandlerOptions & { idleTimeout: number };
  #call: Call | undefined;
  #hasPeerEnded = false;
  #idleTimer: Timer | undefined;

  constructor(
    respond: (request: Request, ctx: DispatchContext) => Reply | PromiseLike<Reply>,
    options?: DispatchHandlerOptions<NoInfer<Request>, NoInfer<Reply>, Failure>,
  ) {
    super();
    if (typeof respond !== 'function')
      throw new TypeError(`DispatchHandler takes a function, not ${show(respond)}`);
    this.#respond = respond;
    this.#options = readOptions('DispatchHandler', OPTIONS, options);
  }

  override onActive(ctx: Context): void {
    if (this.#options.idleTimeout === 0) return;
    this.#idleTimer = ctx.timer(() => ctx.close());
    this.#idleTimer.start(this.#options.idleTimeout);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind === 'peer.gone' || (event.kind === 'peer.end' && this.#options.abortOnHalfClose)) {
      this.#hasPeerEnded = true;
      this.#call?.abort();
    }
    super.onEvent(event, ctx);
  }

  override onReadComplete(): void {
    if (!this.#call) this.#idleTimer?.start(this.#options.idleTimeout);
  }

  override onInactive(): void {
    this.#call?.abort();
  }

  /** @internal A request that was skipped would otherwise leave its client with the reply to the next. */
  protected override passError(error: Error, ctx: Context): void {
    const isSkipped = isCodecError(error) && error.recoverable;
    const reply = isSkipped ? this.#failureReply(error, undefined, ctx) : undefined;
    if (reply !== undefined) ctx.write(reply);
    if (reply === undefined || !this.#options.failureReply) ctx.emitError(error);
  }

  /** @internal */
  protected serve(request: unknown, ctx: Context): void {
    const call = new Call(ctx);
    call.isAborted = this.#hasPeerEnded;
    this.#call = call;
    this.#idleTimer?.stop();
    let result: unknown;
    try {
      result = this.#respond(request as Request, call);
    } catch (thrown) {
      this.#fail(toError(thrown), request, call, ctx);
      return;
    }
    if (!isPromise(result)) this.#reply(result, request, call, ctx);
    else {
      result.then(
        (reply) => this.#reply(reply, request, call, ctx),
        (thrown) => this.#fail(toError(thrown), request, call, ctx),
      );
    }
  }

  #reply(reply: unknown, request: unknown, call: Call, ctx: Context): void {
    try {
      if (reply !== undefined) ctx.write(reply);
      call.hasReplied ||= reply !== undefined;
      const isUnanswered = reply === undefined && !call.hasReplied && needsReplyNow(request, ctx);
      if (isUnanswered && !call.isAborted) {
        throw new Error('The function of a DispatchHandler returned no response to a request that needs one');
      }
      if (isUnanswered || this.#closesAfter(reply, request)) ctx.close();
    } catch (thrown) {
      this.#fail(toError(thrown), request, call, ctx);
      return;
    }
    this.#finish(ctx);
  }

  #fail(error: Error, request: unknown, call: Call, ctx: Context): void {
    try {
      if (!call.explains(error)) this.#answerFailure(error, request, call, ctx);
      // The requests behind this one are lost with it, which is worth a report.
      else if (this.hasWaitingRequest) throw error;
      else ctx.close();
    } catch (thrown) {
      ctx.emitError(error);
      if (thrown !== error) ctx.emitError(thrown);
      ctx.close(error);
    }
    this.#finish(ctx);
  }

  #answerFailure(error: Error, request: unknown, call: Call, ctx: Context): void {
    const reply = call.hasReplied ? undefined : this.#failureReply(error, request, ctx);
    if (reply === undefined) throw error;
    ctx.write(reply);
    if (!this.#options.failureReply) ctx.emitWarning(error);
    if (this.#closesAfter(reply, request)) ctx.close();
  }

  #failureReply(error: Error, request: unknown, ctx: Context): unknown {
    const source = this.#options.failureReply ? this.#options : ctx.rulesFor(request);
    return refusePromise(source?.failureReply?.(error, request), 'failureReply');
  }

  #closesAfter(reply: unknown, request: unknown): boolean | undefined {
    return refusePromise(this.#options.closeAfter?.(reply, request), 'closeAfter');
  }

  #finish(ctx: Context): void {
    this.#call = undefined;
    this.#idleTimer?.start(this.#options.idleTimeout);
    this.release(ctx);
  }
}
