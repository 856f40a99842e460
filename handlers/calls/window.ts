import { channelError } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { type Linked, LinkedList } from '../../support/linked-list.js';
import { readOptions, type Settings } from '../../support/options.js';
import { Call, type Caller, type CallOwner } from './call.js';
import type { Matcher } from './matchers.js';
import type { OPTIONS, STREAM_OPTIONS } from './options.js';
import type { PendingCalls } from './pending-calls.js';

/** A call or a plain write that has not been sent. */
interface Unsent extends Linked<Unsent> {
  readonly request: unknown;
  readonly call: Call | undefined;
  readonly uncount: () => void;
}

/** The way out of a `CallHandler`: it sends each request, or has it wait until there is room for it. */
export class Window implements CallOwner {
  readonly #ctx: Context;
  readonly #settings: Settings<typeof OPTIONS>;
  readonly #calls: PendingCalls;
  readonly #unsent = new LinkedList<Unsent>();
  readonly #unsentCalls = new Map<Call, Unsent>();
  #output: 'open' | 'ending' | 'ended' = 'open';
  #isAdvancing = false;

  constructor(ctx: Context, settings: Settings<typeof OPTIONS>, calls: PendingCalls) {
    this.#ctx = ctx;
    this.#settings = settings;
    this.#calls = calls;
  }

  get pendingCalls(): number {
    return this.#calls.size + this.#unsentCalls.size;
  }

  /** Throws if the call cannot be made. */
  add(request: unknown, caller: Caller, rules: typeof STREAM_OPTIONS, options: unknown): Call {
    try {
      if (options !== undefined) readOptions('call', rules, options).signal?.throwIfAborted();
      this.#admit();
    } catch (refused) {
      this.#ctx.discard(request);
      throw refused;
    }
    const call = new Call(this, caller);
    const matcher = this.#calls.matcherFor(request);
    if (this.#mustWait(request, true, matcher)) this.#hold(request, call);
    else this.#calls.send(request, call, matcher);
    this.#calls.awaited(call);
    call.watchSignal();
    return call;
  }

  write(message: unknown): void {
    const matcher = this.#calls.matcherFor(message);
    if (this.#output === 'open' && this.#mustWait(message, false, matcher)) this.#hold(message, undefined);
    else this.#calls.send(message, undefined, matcher);
  }

  answered(call: Call, caller: Caller | undefined, reply: unknown): void {
    this.#calls.answered(call, caller, reply);
  }

  abandoned(call: Call): void {
    const unsent = this.#unsentCalls.get(call);
    this.#calls.abandoned(call);
    if (!unsent) return;
    this.#ctx.discard(this.#take(unsent));
    this.advance();
  }

  /** Ends output once all that waits has been sent. */
  end(): void {
    this.#output = 'ending';
    this.advance();
  }

  /** Sends what there is room for. With a failure, no reply will come any more. */
  advance(failure?: Error): void {
    if (failure) this.flush(failure);
    if (this.#isAdvancing || (this.#unsent.size === 0 && this.#output !== 'ending')) return;
    this.#isAdvancing = true;
    for (let next = this.#unsent.oldest; next; next = this.#unsent.oldest) {
      if (!this.#hasRoom(next.request, next.call !== undefined, this.#calls.matcherFor(next.request))) break;
      this.#send(next);
    }
    this.#isAdvancing = false;
    if (this.#unsent.size > 0 || this.#output !== 'ending') return;
    this.#output = 'ended';
    this.#ctx.end();
  }

  /** Nothing can wait any longer. Plain writes were accepted, so they leave; calls need room, and no failure. */
  flush(failure?: Error): void {
    for (let next = this.#unsent.oldest; next; next = this.#unsent.oldest) {
      const { call } = next;
      if (!call || (!failure && this.#calls.size < this.#settings.maxInFlight && !this.#calls.isOutOfIds))
        this.#send(next);
      else {
        this.#ctx.discard(this.#take(next));
        call.reject(failure ?? this.#calls.closedError('The channel closed before the call was sent'));
      }
    }
  }

  #admit(): void {
    const { channel } = this.#ctx;
    const { failure } = this.#calls;
    const { maxPendingCalls } = this.#settings;
    if (failure || this.#output !== 'open' || !channel.acceptsWrites) {
      const isEnded = !failure && channel.isOpen;
      throw this.#calls.closedError(
        isEnded ? "The channel's output has ended" : 'The channel is closed',
        failure,
      );
    }
    if (this.pendingCalls >= maxPendingCalls) {
      const text = `${maxPendingCalls} calls are unanswered; raise maxPendingCalls to allow more`;
      throw channelError('channel.too-many-calls', text);
    }
  }

  #mustWait(request: unknown, isCall: boolean, matcher: Matcher): boolean {
    const last = this.#unsent.newest;
    if (!last) return !this.#hasRoom(request, isCall, matcher);
    // The rest of a request goes the way of its head.
    if (this.#continuesRequest(request)) return /head|content/.test(this.#calls.partOf(last.request) ?? '');
    // The peer may be waiting for an acknowledgement before it replies.
    return isCall || !matcher.mayOvertake?.(request);
  }

  #hasRoom(request: unknown, isCall: boolean, matcher: Matcher): boolean {
    if (matcher.mustWait?.(request)) return false;
    const isFull = isCall && (this.#calls.size >= this.#settings.maxInFlight || matcher.isOutOfIds === true);
    return !isFull || this.#continuesRequest(request);
  }

  #continuesRequest(request: unknown): boolean {
    const part = this.#calls.partOf(request);
    return part === 'content' || part === 'end';
  }

  #hold(request: unknown, call: Call | undefined): void {
    const unsent = {
      request,
      call,
      uncount: this.#ctx.countInService(request),
      older: undefined,
      newer: undefined,
    };
    this.#unsent.push(unsent);
    if (call) this.#unsentCalls.set(call, unsent);
  }

  #take(unsent: Unsent): unknown {
    this.#unsent.remove(unsent);
    if (unsent.call) this.#unsentCalls.delete(unsent.call);
    unsent.uncount();
    return unsent.request;
  }

  #send(unsent: Unsent): void {
    const { call } = unsent;
    const request = this.#take(unsent);
    try {
      this.#calls.send(request, call, this.#calls.matcherFor(request));
    } catch (refused) {
      if (call) call.reject(refused);
      else this.#ctx.emitError(refused);
    }
  }
}
