import type { AnyFlow } from '../pipeline/flow.js';
import { type ChannelEvent, type Context, StatefulHandler } from '../pipeline/handler.js';

/**
 * What `SerialHandler` and `DispatchHandler` share. The next request waits while no more can be served, or replies
 * are piling up. An error, the end of input and a shutdown wait while a reply is owed.
 */
export abstract class RequestHandler<F extends AnyFlow> extends StatefulHandler<F> {
  /** @internal */
  protected hasWaitingRequest = false;
  /** @internal How many requests it serves at once. */
  protected concurrency = 1;
  #inService = 0;
  /** Heads that have no end yet. The rest of a streamed request must get through, or its reply would never come. */
  #openHeads = 0;
  #shutdown: ChannelEvent | undefined;

  /** @internal Takes a request, and sees to it that `release` is called. */
  protected abstract serve(request: unknown, ctx: Context): void;

  /** @internal */
  override get isConcurrent(): boolean {
    return this.concurrency > 1;
  }

  /** @internal */
  protected get isMidRequest(): boolean {
    return this.#openHeads > 0;
  }

  /** @internal */
  protected release(ctx: Context): void {
    if (this.#inService > 0) this.#inService--;
    if (this.#inService === 0) ctx.setOwesReply(false);
    if (this.#shutdown) ctx.emitEvent(this.#shutdown);
    this.#shutdown = undefined;
    ctx.resume();
  }

  override onRead(message: unknown, ctx: Context): void {
    const part = ctx.rulesFor(message)?.partOf?.(message);
    if (this.#openHeads > 0) {
      this.#openHeads += part === 'head' ? 1 : part === 'end' ? -1 : 0;
      ctx.emit(message);
    } else if (
      this.#inService === this.concurrency ||
      (!ctx.channel.isWritable && ctx.channel.acceptsWrites)
    ) {
      // The pause begins only when something has to wait, so that a body can stream to the request being served.
      this.hasWaitingRequest = true;
      ctx.postpone({ message });
    } else {
      this.hasWaitingRequest = false;
      this.#inService++;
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
    if (event.kind === 'shutdown' && this.#inService > 0) this.#shutdown = event;
    else ctx.emitEvent(event);
  }

  override onWritabilityChanged(ctx: Context): void {
    if (this.#inService < this.concurrency) ctx.resume();
  }

  #mustWait(ctx: Context): boolean {
    return this.#inService > 0 && this.#openHeads === 0 && ctx.channel.isOpen;
  }
}

/** Whether a written message answers a request, as a push or an interim reply does not. */
export function isReply(message: unknown, ctx: Context): boolean {
  return (ctx.rulesFor(message)?.roleOf?.(message) ?? 'reply') === 'reply';
}
