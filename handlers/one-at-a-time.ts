import type { AnyFlow } from '../pipeline/flow.js';
import { type ChannelEvent, type Context, Handler } from '../pipeline/handler.js';

/**
 * What `SerialHandler` and `DispatchHandler` share: while a reply is owed, or replies are piling up, the next
 * message, an error, the end of input and a shutdown all wait their turn.
 */
export abstract class OneAtATime<F extends AnyFlow> extends Handler<F> {
  override readonly sharable: boolean = false;
  /** @internal */
  protected hasWaitingRequest = false;
  #isBusy = false;
  /** Heads that have no end yet. The rest of a streamed request must get through, or its reply would never come. */
  #openHeads = 0;
  #shutdown: ChannelEvent | undefined;

  /** @internal Takes a request, and sees to it that `release` is called. */
  protected abstract serve(request: unknown, ctx: Context): void;

  /** @internal */
  protected release(ctx: Context): void {
    this.#isBusy = false;
    ctx.setOwesReply(false);
    if (this.#shutdown) ctx.emitEvent(this.#shutdown);
    this.#shutdown = undefined;
    ctx.resume();
  }

  override onRead(message: unknown, ctx: Context): void {
    const part = ctx.rulesFor(message)?.partOf?.(message);
    if (this.#openHeads > 0) {
      this.#openHeads += part === 'head' ? 1 : part === 'end' ? -1 : 0;
      ctx.emit(message);
    } else if (this.#isBusy || (!ctx.channel.isWritable && ctx.channel.acceptsWrites)) {
      // The pause begins only when something has to wait, so that a body can stream to the request being served.
      this.hasWaitingRequest = true;
      ctx.postpone({ message });
    } else {
      this.hasWaitingRequest = false;
      this.#isBusy = true;
      ctx.setOwesReply(true);
      this.#openHeads = part === 'head' ? 1 : 0;
      this.serve(message, ctx);
    }
  }

  override onError(error: Error, ctx: Context): void {
    if (this.#mustWait(ctx)) ctx.postpone({ error });
    else this.passError(error, ctx);
  }

  /** @internal */
  protected passError(error: Error, ctx: Context): void {
    ctx.emitError(error);
  }

  override onEnd(ctx: Context): void {
    if (this.#mustWait(ctx)) ctx.postpone('end');
    else ctx.emitEnd();
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind === 'shutdown' && this.#isBusy) this.#shutdown = event;
    else ctx.emitEvent(event);
  }

  override onWritabilityChanged(ctx: Context): void {
    if (!this.#isBusy) ctx.resume();
  }

  #mustWait(ctx: Context): boolean {
    return this.#isBusy && this.#openHeads === 0 && ctx.channel.isOpen;
  }
}

/** Whether a written message answers a request, as a push or an interim reply does not. */
export function isReply(message: unknown, ctx: Context): boolean {
  return (ctx.rulesFor(message)?.roleOf?.(message) ?? 'reply') === 'reply';
}
