import {
  type CodecError,
  isCodecError,
  isNoise,
  replyInDoubt,
  skippedMessage,
  toError,
} from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type ChannelEvent, type Context, isPromise, refusePromise } from '../pipeline/handler.js';
import type { Timer } from '../pipeline/timer.js';
import {
  callback,
  flag,
  integer,
  milliseconds,
  type Options,
  readOptions,
  show,
} from '../support/options.js';
import { DispatchCall, type DispatchContext, ReplyTurns } from './dispatch-call.js';
import { RequestHandler } from './request-handler.js';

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
  /** How many requests of one connection are served at once. One whose reply waits its turn still counts. Default 1. */
  concurrency?: number | undefined;
  /** Whether replies keep the order of their requests. Use false only where a reply names its request. Default true. */
  ordered?: boolean | undefined;
}

const OPTIONS: Options<DispatchHandlerOptions, 'failureReply' | 'closeAfter'> = {
  failureReply: callback(),
  closeAfter: callback(),
  idleTimeout: milliseconds(0),
  abortOnHalfClose: flag(true),
  concurrency: integer(1, 1),
  ordered: flag(true),
};

/** Parts are known to the compiler by the kinds that all protocols give them. */
type StreamedContent =
  | { readonly kind: `${string}.content`; readonly data: Uint8Array; text(): string }
  | { readonly kind: `${string}.aggregate-end` };

/** After a head, a later handler can still answer, when it has the rest. */
function needsReplyNow(request: unknown, ctx: Context): boolean {
  const rules = ctx.rulesFor(request);
  return rules?.expectsReply?.(request) === true && !rules.partOf?.(request);
}

/**
 * Answers each request with what a function returns, by default one at a time and in order, for any protocol.
 * The function may be async, and returns undefined for a request that has no reply.
 *
 * @example
 * new DispatchHandler(async (request) => httpResponse({ body: await render(request.target) }));
 */
export class DispatchHandler<
  Request = unknown,
  const Reply = never,
  const Failure = never,
> extends RequestHandler<Flow<Request, never, never, Exclude<Reply | Failure, void>, StreamedContent>> {
  /** For the compiler alone. */
  declare readonly dispatches: (request: Request) => NoInfer<Exclude<Reply | Failure, void>>;
  override readonly name: string = 'DispatchHandler';
  readonly #respond: (request: Request, ctx: DispatchContext) => unknown;
  readonly #options: DispatchHandlerOptions & { idleTimeout: number };
  readonly #calls: ReplyTurns;
  #hasPeerEnded = false;
  #idleTimer: Timer | undefined;

  /** @internal */
  override get needsChannel(): string {
    return 'answer in the callback, or use attach';
  }

  constructor(
    respond: (request: Request, ctx: DispatchContext) => Reply | PromiseLike<Reply>,
    options?: DispatchHandlerOptions<NoInfer<Request>, NoInfer<Reply>, Failure>,
  ) {
    super();
    if (typeof respond !== 'function')
      throw new TypeError(`DispatchHandler takes a function, not ${show(respond)}`);
    this.#respond = respond;
    const settings = readOptions('DispatchHandler', OPTIONS, options);
    this.#options = settings;
    this.#calls = new ReplyTurns(settings.ordered);
    this.concurrency = settings.concurrency;
  }

  /** @internal What waits behind a request must not be answered before it. */
  override get keepsPlace(): boolean {
    return !this.isMidRequest && this.#calls.toArray().some((call) => !call.hasReplied);
  }

  override onActive(ctx: Context): void {
    const { idleTimeout } = this.#options;
    if (idleTimeout === 0) return;
    this.#idleTimer = ctx.timer(() =>
      ctx.channel.isPeerReading(idleTimeout) ? this.onReadComplete() : ctx.close(),
    );
    this.#idleTimer.start(idleTimeout);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind === 'peer.gone' || (event.kind === 'peer.end' && this.#options.abortOnHalfClose)) {
      this.#hasPeerEnded = true;
      this.onInactive();
    }
    super.onEvent(event, ctx);
  }

  override onReadComplete(): void {
    if (this.#calls.size === 0) this.#idleTimer?.start(this.#options.idleTimeout);
  }

  override onInactive(): void {
    for (const call of this.#calls.toArray()) call.abort();
  }

  /** @internal A request that was skipped would otherwise leave its client with the reply to the next. */
  protected override passError(error: Error, ctx: Context): void {
    const isSkipped = isCodecError(error) && error.recoverable;
    const reply = isSkipped ? this.#failureReply(error, undefined, ctx) : undefined;
    if (reply !== undefined) ctx.write(reply);
    const { channel } = ctx;
    const written = channel.bytesWritten + channel.pendingBytes;
    if (reply === undefined || !this.#options.failureReply) ctx.emitError(error);
    // A later handler may have answered for it.
    const isUnanswered = reply === undefined && channel.bytesWritten + channel.pendingBytes === written;
    if (!isSkipped || !isUnanswered || !this.#shiftsReplies(error, ctx)) return;
    this.#calls.doubt = replyInDoubt(
      `a request was skipped, and there is no failureReply to answer it (${error.message})`,
      error,
    );
    // A function that has never replied may be one that never does.
    if (this.#calls.hasReplied) ctx.close(this.#calls.doubt);
  }

  /** @internal */
  protected serve(request: unknown, ctx: Context): void {
    const call = new DispatchCall(ctx, this.#calls);
    call.isAborted = this.#hasPeerEnded;
    this.#calls.push(call);
    this.#idleTimer?.stop();
    let result: unknown;
    try {
      result = this.#respond(request as Request, call);
    } catch (thrown) {
      this.#settle(toError(thrown), true, request, call, ctx);
      return;
    }
    if (!isPromise(result)) this.#settle(result, false, request, call, ctx);
    else this.#await(result, request, call, ctx);
  }

  #await(result: PromiseLike<unknown>, request: unknown, call: DispatchCall, ctx: Context): void {
    result.then(
      (reply) => this.#settle(reply, false, request, call, ctx),
      (thrown) => this.#settle(toError(thrown), true, request, call, ctx),
    );
    if (!call.isFinished) call.endService = ctx.countInService(request);
  }

  /** Noise before a magic was no request, and a protocol with ids needs no order. */
  #shiftsReplies(error: CodecError, ctx: Context): boolean {
    const rules = ctx.rulesFor(skippedMessage(error));
    const needsNoReply =
      skippedMessage(error) !== undefined && rules?.expectsReply?.(skippedMessage(error)) === false;
    return (
      error.kind === 'too-long' &&
      !isNoise(error) &&
      this.#options.ordered === true &&
      !rules?.requestId &&
      !needsNoReply
    );
  }

  #settle(outcome: unknown, isFailure: boolean, request: unknown, call: DispatchCall, ctx: Context): void {
    if (!this.#calls.isTurnOf(call)) this.#hold(outcome, isFailure, request, call, ctx);
    else if (isFailure) this.#fail(outcome as Error, request, call, ctx);
    else if (call.refusal) this.#fail(toError(call.refusal.thrown), request, call, ctx);
    else this.#reply(outcome, request, call, ctx);
  }

  // A closure in `#settle` itself would cost every request a scope.
  #hold(outcome: unknown, isFailure: boolean, request: unknown, call: DispatchCall, ctx: Context): void {
    this.#calls.hold(call, outcome, ctx, () => this.#settle(outcome, isFailure, request, call, ctx));
  }

  #reply(reply: unknown, request: unknown, call: DispatchCall, ctx: Context): void {
    try {
      if (reply !== undefined) {
        this.#calls.beforeWrite(reply, ctx);
        ctx.write(reply);
      }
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
    this.#finish(call, ctx);
  }

  #fail(error: Error, request: unknown, call: DispatchCall, ctx: Context): void {
    try {
      if (!call.explains(error)) this.#answerFailure(error, request, call, ctx);
      // The requests behind this one are lost with it, which is worth a report.
      else if (this.hasWaitingRequest || this.#calls.size > 1) throw error;
      else ctx.close();
    } catch (thrown) {
      ctx.emitError(error);
      if (thrown !== error) ctx.emitError(thrown);
      ctx.close(error);
    }
    this.#finish(call, ctx);
  }

  #answerFailure(error: Error, request: unknown, call: DispatchCall, ctx: Context): void {
    const reply = call.hasReplied ? undefined : this.#failureReply(error, request, ctx);
    if (reply === undefined) throw error;
    this.#calls.beforeWrite(reply, ctx);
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

  #finish(call: DispatchCall, ctx: Context): void {
    this.#calls.finish(call);
    if (this.#calls.size === 0) this.#idleTimer?.start(this.#options.idleTimeout);
    this.release(ctx);
    this.#calls.advance();
  }
}
