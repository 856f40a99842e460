import type { PendingCall } from '../../pipeline/protocol-rules.js';

/** Options of one call. */
export interface CallOptions<Reply = unknown> {
  /** Rejects the call when it aborts. The reply is dropped when it comes, and the connection stays usable. */
  signal?: AbortSignal | undefined;
  /** Gets what comes before the reply and is otherwise dropped: a 1xx, or Redis's earlier confirmations. */
  onInterim?: { method(response: Reply): void }['method'] | undefined;
}

export interface CallList {
  /** The most recent of the unanswered calls, which are linked. */
  newest: Call | undefined;
  answered(): void;
  /** A caller waits no longer: it has its answer, or has given up. */
  released(): void;
  /** Releases a reply that nobody is waiting for. */
  discard(reply: unknown): void;
}

/** One call, from its write until its reply. Replies can come in any order, so calls form a linked list. */
export class Call implements PendingCall {
  older: Call | undefined;
  #newer: Call | undefined;
  #list: CallList | undefined;
  #isAwaited = true;
  readonly #resolve: (reply: unknown) => void;
  readonly #reject: (error: unknown) => void;
  readonly #options: CallOptions | undefined;

  constructor(
    list: CallList,
    resolve: (reply: unknown) => void,
    reject: (error: unknown) => void,
    options: CallOptions | undefined,
  ) {
    this.#list = list;
    this.#resolve = resolve;
    this.#reject = reject;
    this.#options = options;
    this.older = list.newest;
    if (this.older) this.older.#newer = this;
    list.newest = this;
    if (options?.signal?.aborted) this.handleEvent();
    else options?.signal?.addEventListener('abort', this, { once: true });
  }

  get isAborted(): boolean {
    return this.#options?.signal?.aborted === true;
  }

  /** The signal's listener. The call keeps its place, so that its reply goes to nobody else. */
  handleEvent(): void {
    this.#release();
    this.#reject(this.#options?.signal?.reason);
  }

  resolve(reply: unknown): void {
    // A streamed reply that nobody reads would hold up those after it.
    if (this.isAborted) this.#list?.discard(reply);
    this.#leave();
    this.#resolve(reply);
  }

  reject(error: Error): void {
    this.#leave();
    this.#reject(error);
  }

  interim(message: unknown): void {
    const result: unknown = this.#options?.onInterim?.(message);
    if (result !== undefined) Promise.resolve(result).catch(this.#reject);
  }

  #release(): void {
    if (this.#isAwaited) this.#list?.released();
    this.#isAwaited = false;
  }

  #leave(): void {
    const list = this.#list;
    if (!list) return;
    this.#release();
    this.#list = undefined;
    this.#options?.signal?.removeEventListener('abort', this);
    if (this.older) this.older.#newer = this.#newer;
    if (this.#newer) this.#newer.older = this.older;
    else list.newest = this.older;
    this.older = this.#newer = undefined;
    list.answered();
  }
}
