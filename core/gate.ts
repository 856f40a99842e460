import { amend, isCodecError, toError } from '../pipeline/codec-error.js';
import type { AnyFlow } from '../pipeline/flow.js';
import {
  type Arrival,
  type ChannelEvent,
  type Context,
  type Handler,
  isPromise,
} from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import { Inbox } from './inbox.js';
import type { LinkHost } from './link-host.js';
import { CLOSED } from './phases.js';
import { Promises, type Request } from './promises.js';
import { returnedReply } from './report.js';

/** `leaving` is removed in name, but holds its place until its unread input has been handed on. */
type Membership = 'member' | 'leaving' | 'gone';
type PlainHook = 'onAdded' | 'onActive' | 'onReadComplete' | 'onResume' | 'onWritabilityChanged' | Request;

/** The clock is looked at once in this many messages. */
const PACE_MASK = 15;

/** The half of a link that calls its handler's hooks, follows their promises, and holds what arrives in a pause. */
export abstract class Gate {
  readonly name: string;
  readonly handler: Handler<AnyFlow>;
  // The chain keeps these. Its two ends have every hook that travels toward them.
  previous: this = this;
  next: this = this;
  reader: this = this;
  membership: Membership = 'member';
  canEmit = true;
  emitted = 0;
  protected readonly host: LinkHost;
  /** This link, as its handler sees it. */
  protected abstract readonly context: Context;
  readonly #onRead: Handler['onRead'];
  readonly #isFunction: boolean;
  /** 0 while it works in the background, where each message can change what the channel holds. */
  #paceMask = PACE_MASK;
  #checksResults: boolean;
  #isPaused = false;
  /** Set once it has closed the channel, while later handlers finish their work. */
  #isShut = false;
  /** Whether arrivals take the slow path. */
  #isGated = false;
  #awaitsResume = false;
  #inbox: Inbox<Arrival> | undefined;
  #promises: Promises | undefined;

  constructor(host: LinkHost, stage: Stage) {
    this.host = host;
    this.name = stage.name;
    this.handler = stage.handler;
    this.#onRead = stage.handler.onRead;
    this.#checksResults = this.#isFunction = stage.isFunction === true;
  }

  protected get queuedMemory(): number {
    return this.#inbox?.heldMemory ?? 0;
  }

  get isAlive(): boolean {
    return this.membership !== 'gone' && this.host.phase !== CLOSED;
  }

  get holdsInput(): boolean {
    return this.handler.holdsInput === true || this.#hasArrivals;
  }

  /** Whether input here would move on if nothing were paused. */
  get isStalled(): boolean {
    return (
      (this.#hasArrivals && this.#inbox?.peek() !== 'end') ||
      (!this.canEmit && this.handler.holdsInput === true)
    );
  }

  /** Takes no more messages, if a later handler has a promise that the close can wait for. Returns whether it has. */
  protected shutForLaterWork(): boolean {
    let later = this.next;
    while (later !== later.next && !later.#promises?.reads) later = later.next;
    if (later === this || !this.#onRead || !later.#promises?.reads || !this.host.life.awaitWork())
      return false;
    this.#isShut = this.#isGated = true;
    return true;
  }

  get streamOffset(): number {
    return this.handler.streamOffset ?? (this.previous === this ? 0 : this.previous.streamOffset);
  }

  emit(message: unknown): void {
    const reader = this.reader;
    if ((++this.emitted & this.#paceMask) === 0) this.host.pace();
    if (reader.#isGated === true) {
      reader.#arrive({ message });
      return;
    }
    // This is `guard`, spelt out: every message passes here once for each handler.
    try {
      // Functions have a call of their own, which V8 can inline where a program has few.
      const result =
        reader.#isFunction === true
          ? reader.handler.onRead?.(message, reader.context)
          : reader.#onRead?.call(reader.handler, message, reader.context);
      if (result !== undefined) reader.#watchRead(result, message);
    } catch (thrown) {
      reader.#fail(thrown);
    }
  }

  joinerOf(kind: string, length: number): Context | undefined {
    const reader = this.reader;
    // While a reply is owed, an aggregator holds the next head back.
    if (reader.#isGated === true || this.host.work.replies > 0) return undefined;
    if (reader.handler.wouldOnlyJoin?.(kind, length) !== true) return undefined;
    this.emitted++;
    return reader.context;
  }

  emitError(thrown: unknown): void {
    const error = toError(thrown);
    this.#sign(error);
    this.#passOn({ error });
  }

  emitWarning(thrown: unknown): void {
    const error = toError(thrown);
    this.host.outlet.excuse(error);
    this.emitError(error);
  }

  emitEvent(event: ChannelEvent): void {
    const { next } = this;
    if (next.membership !== 'member' || !next.handler.onEvent) {
      if (next !== this) next.emitEvent(event);
    } else next.guard(() => next.handler.onEvent?.(event, next.context));
  }

  emitEnd(): void {
    this.#passOn('end');
  }

  pause(): void {
    if (this.#isPaused) return;
    this.#isPaused = true;
    this.host.pipeline.updateFlow();
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.host.pipeline.wakeSoon();
  }

  postpone(arrival: Arrival): void {
    this.#inbox ??= new Inbox();
    this.#inbox.unshift(arrival);
    this.pause();
  }

  holdUntil(work: PromiseLike<unknown>): void {
    this.track(work, 'reads', true);
    this.host.pipeline.updateFlow();
  }

  /** Calls a hook that takes only the context. */
  notify(hook: PlainHook): void {
    if (this.membership !== 'member') return;
    try {
      const result = this.handler[hook]?.(this.context);
      if (result !== undefined) this.#watch(result);
    } catch (thrown) {
      this.#fail(thrown);
    }
  }

  /** Runs a handler's code, and turns its exception or rejection into an error event. */
  guard(action: () => unknown): void {
    try {
      this.#watch(action());
    } catch (thrown) {
      this.#fail(thrown);
    }
  }

  /** Recomputes the two flags of the fast path, and returns whether earlier handlers must wait. */
  updateFlow(isHeldLater: boolean): boolean {
    const isGone = this.membership === 'gone';
    const isWorking = !!this.#promises?.holds;
    this.#paceMask = isWorking ? 0 : PACE_MASK;
    this.#isGated =
      this.#isHolding || this.#hasArrivals || isGone || this.#isShut || !this.host.phase.delivers;
    this.canEmit = !isHeldLater && !isGone && (isWorking ? !this.#isPaused : !this.#isGated);
    if (!this.canEmit) this.#awaitsResume = true;
    return this.#isGated || isHeldLater;
  }

  /** Delivers what a pause held back. */
  wake(): void {
    if (this.#inbox) {
      while (this.#hasArrivals && !this.#isHolding) this.#deliver(this.#inbox.shift() as Arrival);
      if (!this.#hasArrivals) this.#inbox = undefined;
      this.host.pipeline.updateFlow();
    }
    if (!this.#awaitsResume || !this.canEmit) return;
    this.#awaitsResume = false;
    if (this.handler.onResume) this.notify('onResume');
  }

  /** Ends a pause for good. Of what it held, a closed channel lets only the errors through. */
  release(): void {
    this.#isPaused = false;
    for (const arrival of this.#inbox?.takeAll() ?? []) {
      if (this.host.phase.delivers || (arrival !== 'end' && 'error' in arrival)) this.#deliver(arrival);
    }
  }

  /** Passes on what waits for this handler's promises to emit. */
  passHeld(): void {
    for (const arrival of this.#promises?.takeArrivals() ?? []) this.next.#arrive(arrival);
  }

  get #isHolding(): boolean {
    if (this.membership !== 'member') return this.membership === 'leaving';
    return this.#isPaused || (this.#promises !== undefined && this.#promises.holds > 0);
  }

  get #hasArrivals(): boolean {
    return this.#inbox !== undefined && this.#inbox.length > 0;
  }

  protected heldMessages(): unknown[] {
    const arrivals = this.#inbox?.toArray() ?? [];
    return arrivals.flatMap((arrival) =>
      arrival !== 'end' && 'message' in arrival ? [arrival.message] : [],
    );
  }

  #arrive(arrival: Arrival): void {
    if (this.host.phase.delivers && (this.#isHolding || this.#hasArrivals)) {
      this.#inbox ??= new Inbox();
      this.#inbox.push(arrival);
    } else this.#deliver(arrival);
  }

  #deliver(arrival: Arrival): void {
    const isGone = this.membership === 'gone';
    if (arrival !== 'end' && 'error' in arrival) {
      if (this.#promises && this.host.outlet.isFatal(arrival.error)) this.#promises.passing = arrival.error;
      this.#takeError(arrival.error);
    } else if (!this.host.phase.delivers) {
      if (arrival !== 'end' && this.host.work.reads > 0) this.host.life.dropLate();
    } else if (arrival !== 'end') {
      if (this.#isShut) return;
      if (isGone || !this.#onRead) this.emit(arrival.message);
      else
        this.guard(() =>
          this.#watchRead(this.handler.onRead?.(arrival.message, this.context), arrival.message),
        );
    } else if (isGone || !this.handler.onEnd) this.emitEnd();
    else this.guard(() => this.#watchEnd(this.handler.onEnd?.(this.context)));
  }

  /** The close waits for this promise, but the handler's own `emitEnd` must not. */
  #watchEnd(result: unknown): void {
    if (isPromise(result)) this.track(result, 'reads', false, new Promises(this.host.work));
  }

  #watchRead(result: unknown, message: unknown): void {
    if (!isPromise(result)) {
      if (this.#checksResults) this.#checkResult(result, message);
    } else if (!this.#checksResults) this.track(result, 'reads');
    else
      this.track(
        result.then((value) => this.#checkResult(value, message)),
        'reads',
      );
  }

  /** A function that returns its reply, as a `DispatchHandler`'s does, would hang the peer with no word. */
  #checkResult(result: unknown, message: unknown): void {
    if (!this.#checksResults || !this.host.mayBeReply(result, message) || !this.context.canWrite(result))
      return;
    this.#checksResults = false;
    this.host.report(returnedReply(this.name, result));
  }

  /** Counts a promise as work until it settles. */
  protected track(
    promise: PromiseLike<unknown>,
    kind: 'reads' | 'writes',
    holdsInput = false,
    promises = this.#ownPromises(),
  ): void {
    const { turns, pipeline } = this.host;
    promises.count(kind, holdsInput, 1);
    const settle = (): void => {
      promises.count(kind, holdsInput, -1);
      if (holdsInput) pipeline.wakeSoon();
      if (promises.isAwaited) turns.defer(() => this.#afterPromise(promises));
      else turns.settleSoon();
    };
    Promise.resolve(promise).then(settle, (thrown) =>
      turns.run(() => {
        settle();
        this.#fail(thrown);
      }),
    );
  }

  #ownPromises(): Promises {
    this.#promises ??= new Promises(this.host.work);
    return this.#promises;
  }

  #afterPromise(promises: Promises): void {
    if (promises.reads === 0) this.passHeld();
    if (promises.writes === 0) for (const request of promises.takeRequests()) this.request(request);
  }

  #sign(error: Error): void {
    if (isCodecError(error))
      amend(error, { offset: error.offset ?? this.streamOffset, handler: error.handler ?? this.name });
  }

  #passOn(arrival: Arrival): void {
    if (this.isAlive && this.#promises?.hold(arrival)) this.host.turns.settleSoon();
    else this.next.#arrive(arrival);
  }

  #takeError(error: Error): void {
    const passOn = (thrown: unknown): void => this.#passOn({ error: toError(thrown) });
    if (this.membership === 'gone' || !this.handler.onError) {
      passOn(error);
      return;
    }
    try {
      const result = this.handler.onError(error, this.context);
      if (isPromise(result)) result.then(undefined, (thrown) => this.host.turns.run(() => passOn(thrown)));
    } catch (thrown) {
      passOn(thrown);
    }
  }

  #watch(result: unknown): void {
    if (isPromise(result)) result.then(undefined, (thrown) => this.host.turns.run(() => this.#fail(thrown)));
  }

  #fail(thrown: unknown): void {
    const error = toError(thrown);
    if (isCodecError(error) && error.recoverable) this.#sign(error);
    this.#takeError(error);
  }

  protected request(hook: Request): void {
    const { previous } = this;
    if (this.#promises?.holdRequest(hook)) this.host.turns.settleSoon();
    else if (previous.membership === 'member' && previous.handler[hook]) previous.notify(hook);
    else if (previous !== this) previous.request(hook);
  }
}
