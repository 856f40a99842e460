import { unwatchSignal, watchSignal } from '../../support/abort-group.js';
import { Queue } from '../../support/queue.js';
import { Signal } from '../../support/signal.js';
import type { Call, Caller } from './call.js';

/** Reading stops when this many messages wait for the loop, and goes on when none does. */
const QUEUED_MESSAGES = 16;

export interface StreamHost {
  /** Counts a message toward `maxHeldBytes` until the result is called. */
  count(message: unknown): () => void;
  /** Something has changed that decides whether to read on. */
  changed(stream: ReplyStream): void;
}

/** The messages that answer one call, for a loop. */
export class ReplyStream implements Caller, AsyncIterableIterator<unknown> {
  readonly signal: AbortSignal | undefined;
  readonly isStream = true;
  call: Call | undefined;
  /** Whether its reply has begun in parts, so that it ends with the last of those. */
  isInParts = false;
  /** Whether its loop lags. */
  isFull = false;
  /** The number of the last call that was made before its loop began, or before itself until then. */
  lastEarlierCall: number;
  readonly #host: StreamHost;
  readonly #countCalls: () => number;
  readonly #queue = new Queue<{ readonly message: unknown; readonly uncount: () => void }>();
  readonly #changed = new Signal();
  #hasBegun = false;
  #ending: 'done' | { readonly error: unknown } | undefined;

  constructor(host: StreamHost, countCalls: () => number, signal: AbortSignal | undefined) {
    this.#host = host;
    this.#countCalls = countCalls;
    this.signal = signal;
    this.lastEarlierCall = countCalls() + 1;
    if (signal) watchSignal(signal, this);
  }

  readonly onInterim = (message: unknown): void => {
    if (this.#ending) return;
    this.#queue.push({ message, uncount: this.#host.count(message) });
    this.#changed.notify();
    if (this.#queue.length === QUEUED_MESSAGES) this.#setFull(true);
  };

  resolve(reply: unknown): void {
    if (reply !== undefined) this.onInterim(reply);
    if (!this.isInParts) this.end();
  }

  reject(error: unknown): void {
    this.end({ error });
  }

  /** What is queued still comes first. */
  end(ending: 'done' | { readonly error: unknown } = 'done'): void {
    this.#ending ??= ending;
    this.#changed.notify();
    this.#setFull(false);
  }

  /** The signal has aborted. */
  abort(reason: unknown): void {
    this.#leave(reason);
    this.#ending = { error: reason };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<unknown>> {
    if (!this.#hasBegun) {
      this.#hasBegun = true;
      this.lastEarlierCall = this.#countCalls();
      this.#host.changed(this);
    }
    while (this.#queue.length === 0 && !this.#ending) await this.#changed.next();
    const next = this.#queue.shift();
    next?.uncount();
    if (this.#queue.length === 0) this.#setFull(false);
    if (next) return { done: false, value: next.message };
    const ending = this.#ending;
    await this.return();
    if (typeof ending === 'object') throw ending.error;
    return { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#leave(undefined);
    this.#ending = 'done';
    return { done: true, value: undefined };
  }

  #leave(reason: unknown): void {
    for (const { uncount } of this.#queue.takeAll()) uncount();
    if (this.signal) unwatchSignal(this.signal, this);
    this.end();
    this.call?.abort(reason);
  }

  #setFull(isFull: boolean): void {
    if (isFull === this.isFull) return;
    this.isFull = isFull;
    this.#host.changed(this);
  }
}
