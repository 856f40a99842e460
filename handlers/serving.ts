import { channelError } from '../pipeline/codec-error.js';
import type { HandlerContext } from '../pipeline/context.js';
import type { Context } from '../pipeline/handler.js';

/** One request's AbortSignal, made only if it is asked for: making one costs more than most requests do. */
export class LazyAbort {
  #controller: AbortController | undefined;
  isAborted = false;

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.isAborted) this.#abortController();
    return this.#controller.signal;
  }

  abort(): void {
    this.isAborted = true;
    this.#abortController();
  }

  #abortController(): void {
    this.#controller?.abort(
      Object.assign(channelError('channel.peer-gone', 'The peer has gone'), { name: 'AbortError' }),
    );
  }

  /** Whether a failure is only the work stopping because it was told to. */
  explains(error: Error): boolean {
    return this.isAborted && error.name === 'AbortError';
  }
}

/** Passes on an error that the peer has been answered for, so that it is seen but closes nothing. */
export function emitAnswered(error: Error, ctx: Context): void {
  (ctx as HandlerContext).channel.outlet.markAnswered(error);
  ctx.emitError(error);
}
