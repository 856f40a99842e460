import { channelError } from '../pipeline/codec-error.js';

/** One request's AbortSignal, made only if it is asked for: making one costs more than most requests do. */
export class LazyAbort {
  // Declared alone, since V8 makes objects slowly if their base class has fields.
  declare isAborted: boolean | undefined;
  declare private controller: AbortController | undefined;

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.isAborted) this.abortController();
    return this.controller.signal;
  }

  abort(): void {
    this.isAborted = true;
    this.abortController();
  }

  private abortController(): void {
    this.controller?.abort(
      Object.assign(channelError('channel.peer-gone', 'The peer has gone'), { name: 'AbortError' }),
    );
  }

  /** Whether a failure is only the work stopping because it was told to. */
  explains(error: Error): boolean {
    return this.isAborted === true && error.name === 'AbortError';
  }
}
