import type { Channel, LivePipeline } from '../pipeline/channel.js';
import type { Context } from '../pipeline/handler.js';
import { type Linked, LinkedList } from '../support/linked-list.js';
import { isReply } from './request-handler.js';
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

/** One request, from its arrival until its reply has been written. */
export class DispatchCall extends LazyAbort implements DispatchContext, Linked<DispatchCall> {
  older: DispatchCall | undefined;
  newer: DispatchCall | undefined;
  hasReplied = false;
  isFinished = false;
  /** What it has done before its turn, in order. */
  held: (() => void)[] | undefined;
  /** The heads that it has written and not ended. */
  openHeads = 0;
  /** What an encoder said of something that was held. */
  refusal: { readonly thrown: unknown } | undefined;
  endService: (() => void) | undefined;
  readonly #ctx: Context;
  readonly #turns: ReplyTurns;

  constructor(ctx: Context, turns: ReplyTurns) {
    super();
    this.#ctx = ctx;
    this.#turns = turns;
  }

  get channel(): Channel {
    return this.#ctx.channel;
  }

  get pipeline(): LivePipeline {
    return this.#ctx.pipeline;
  }

  write(message: unknown): void {
    const ctx = this.#ctx;
    if (this.isFinished || this.#turns.isTurnOf(this)) {
      this.#send(message);
      this.#turns.advance();
      return;
    }
    this.#turns.hold(this, message, ctx, () => {
      try {
        if (this.refusal) ctx.discard(message);
        else this.#send(message);
      } catch (thrown) {
        this.refusal = { thrown };
      }
    });
  }

  #send(message: unknown): void {
    const ctx = this.#ctx;
    this.#turns.beforeWrite(message, ctx);
    ctx.write(message);
    if (!this.isFinished) this.#turns.afterWrite(this, message, ctx);
    if (this.hasReplied || !isReply(message, ctx)) return;
    this.hasReplied = true;
    // A handler that has been removed keeps its place until now.
    if (!this.isFinished && ctx.canEmit === false) ctx.resume();
  }
}

/** Says which request may write: in order the oldest, and otherwise any but while another's reply is in parts. */
export class ReplyTurns extends LinkedList<DispatchCall> {
  /** Why no reply may be written: a request was skipped, whose caller would take it for its own. */
  doubt: Error | undefined;
  hasReplied = false;
  readonly #isOrdered: boolean;
  #streaming: DispatchCall | undefined;
  #holders = 0;
  #isAdvancing = false;

  constructor(isOrdered: boolean) {
    super();
    this.#isOrdered = isOrdered;
  }

  isTurnOf(call: DispatchCall): boolean {
    return call.held === undefined && this.#mayWrite(call);
  }

  /** Runs the action in the call's turn, and counts the message until then. */
  hold(call: DispatchCall, message: unknown, ctx: Context, action: () => void): void {
    const endService = ctx.countInService(message);
    if (!call.held) this.#holders++;
    call.held ??= [];
    call.held.push(() => [endService(), action()]);
  }

  beforeWrite(message: unknown, ctx: Context): void {
    if (this.hasReplied || !isReply(message, ctx)) return;
    if (this.doubt) ctx.close(this.doubt);
    else this.hasReplied = true;
  }

  afterWrite(call: DispatchCall, message: unknown, ctx: Context): void {
    if (this.#isOrdered) return;
    const part = ctx.rulesFor(message)?.partOf?.(message);
    call.openHeads += part === 'head' ? 1 : part === 'end' ? -1 : 0;
    this.#streaming = call.openHeads > 0 ? call : undefined;
  }

  finish(call: DispatchCall): void {
    call.isFinished = true;
    call.endService?.();
    if (this.#streaming === call) this.#streaming = undefined;
    this.remove(call);
  }

  /** Runs what was held by those whose turn has come. */
  advance(): void {
    if (this.#holders === 0 || this.#isAdvancing) return;
    this.#isAdvancing = true;
    try {
      for (let call = this.#nextDue(); call?.held; call = this.#nextDue()) {
        const actions = call.held;
        call.held = undefined;
        this.#holders--;
        for (const action of actions) action();
      }
    } finally {
      this.#isAdvancing = false;
    }
  }

  #mayWrite(call: DispatchCall): boolean {
    return this.#isOrdered ? call === this.oldest : this.#streaming === undefined || this.#streaming === call;
  }

  #nextDue(): DispatchCall | undefined {
    let call = this.#streaming ?? this.oldest;
    if (this.#isOrdered || this.#streaming || this.#holders === 0) return call;
    while (call && !call.held) call = call.newer;
    return call;
  }
}
