import type { PendingCall } from '../../pipeline/protocol-rules.js';
import { unwatchSignal, watchSignal } from '../../support/abort-group.js';
import type { Linked } from '../../support/linked-list.js';

/** Options of one call. */
export interface CallOptions<Reply = unknown> {
  /** Rejects the call when it aborts. The reply is dropped when it comes, and the connection stays usable. */
  signal?: AbortSignal | undefined;
  /** Gets what comes before the reply and is otherwise dropped: a 1xx, or Redis's earlier confirmations. */
  onInterim?: { method(response: Reply): void }['method'] | undefined;
}

/** Whoever waits for a reply: the promise of `call`, or the iterator of `stream`. */
export interface Caller {
  readonly signal: AbortSignal | undefined;
  /** True if it takes the parts of a reply, and must have every interim message. */
  readonly isStream: boolean;
  readonly onInterim: ((message: unknown) => unknown) | undefined;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

export interface CallOwner {
  /** The call has its answer, and no place any more. It has no caller if that had given up. */
  answered(call: Call, caller: Caller | undefined, reply: unknown): void;
  /** Its caller has given up. If it was sent it keeps its place, so that its reply goes to nobody else. */
  abandoned(call: Call): void;
}

/** One call, until its reply. Once its caller has given up, it holds nothing of that caller's. */
export class Call implements PendingCall, Linked<Call> {
  older: Call | undefined;
  newer: Call | undefined;
  caller: Caller | undefined;
  /** Whether it counts among the callers that are waiting. */
  isAwaited = false;
  /** How many reads the connection had had when it was written. -1 until then. */
  sentAfter = -1;
  /** Where replies are matched by id. */
  id: unknown;
  #owner: CallOwner | undefined;

  constructor(owner: CallOwner, caller: Caller) {
    this.#owner = owner;
    this.caller = caller;
  }

  get isAnswered(): boolean {
    return this.#owner === undefined;
  }

  watchSignal(): void {
    const signal = this.caller?.signal;
    if (signal?.aborted) this.abort(signal.reason);
    else if (signal) watchSignal(signal, this);
  }

  abort(reason: unknown): void {
    const caller = this.#takeCaller();
    if (!caller) return;
    caller.reject(reason);
    this.#owner?.abandoned(this);
  }

  resolve(reply: unknown): void {
    this.#leave(reply)?.resolve(reply);
  }

  reject(error: unknown): void {
    this.#leave(undefined)?.reject(error);
  }

  interim(message: unknown): void {
    const result = this.caller?.onInterim?.(message);
    if (result !== undefined) Promise.resolve(result).catch((error) => this.abort(error));
  }

  #takeCaller(): Caller | undefined {
    const { caller } = this;
    this.caller = undefined;
    if (caller?.signal) unwatchSignal(caller.signal, this);
    return caller;
  }

  #leave(reply: unknown): Caller | undefined {
    const owner = this.#owner;
    const caller = this.#takeCaller();
    this.#owner = undefined;
    owner?.answered(this, caller, reply);
    return caller;
  }
}
