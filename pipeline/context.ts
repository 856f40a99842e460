import { isBytes } from '../buffer/bytes.js';
import { Queue } from '../buffer/queue.js';
import type { Chain } from './chain.js';
import { isCodecError, toError } from './codec-error.js';
import type { Connection } from './connection.js';
import type { AnyFlow } from './flow.js';
import { type ChannelEvent, type Context, type Handler, isPromise } from './handler.js';
import type { Stage } from './pipeline.js';
import { LazyTimer, type Timer } from './timer.js';

/** `leaving` is removed in name, but holds its place until its unread input has been handed on. */
type Membership = 'member' | 'leaving' | 'gone';
export type Arrival = { readonly message: unknown } | { readonly error: Error } | 'end';
type PlainHook =
  'onDemand' | 'onAdded' | 'onActive' | 'onReadComplete' | 'onWritabilityChanged' | 'onEndOutput' | 'onClose';

const NOBODY: readonly HandlerContext[] = [];

/** One link of a pipeline: it calls its handler's hooks, and holds what arrives while it is paused. */
export class HandlerContext implements Context {
  /** Those that have an alarm on the clock. */
  timers: Set<LazyTimer> | undefined;
  readonly name: string;
  readonly handler: Handler<AnyFlow>;
  readonly channel: Connection;
  // The chain keeps these. Its two ends have every hook that travels toward them.
  previous: HandlerContext = this;
  next: HandlerContext = this;
  reader: HandlerContext = this;
  writer: HandlerContext = this;
  membership: Membership = 'member';
  canEmit = true;
  /** Whether a later handler has paused, whatever this one has done. */
  isHeldLater = false;
  /** Counts messages, so that a decoder's driver can tell whether a step emitted. */
  emitted = 0;
  heldOutput = 0;
  readonly #onRead: Handler['onRead'];
  #isPaused = false;
  /** Whether arrivals take the slow path. */
  #isGated = false;
  #awaitsResume = false;
  /** Set while this handler owes a reply. */
  #waitingForReply: readonly HandlerContext[] | undefined;
  #inbox: Queue<Arrival> | undefined;

  constructor(channel: Connection, stage: Stage) {
    this.channel = channel;
    this.name = stage.name;
    this.handler = stage.handler;
    this.#onRead = stage.handler.onRead;
  }

  get pipeline(): Chain {
    return this.channel.pipeline;
  }

  get holdsInput(): boolean {
    return this.handler.holdsInput === true || this.#hasArrivals;
  }

  get heldBytes(): number {
    let bytes = (this.handler.heldBytes ?? 0) + this.heldOutput;
    for (const arrival of this.#inbox?.toArray() ?? []) {
      if (arrival !== 'end' && 'message' in arrival && isBytes(arrival.message))
        bytes += arrival.message.length;
    }
    return bytes;
  }

  /** How far the nearest decoder, at or before this place, has come. */
  get streamOffset(): number {
    return this.handler.streamOffset ?? (this.previous === this ? 0 : this.previous.streamOffset);
  }

  emit(message: unknown): void {
    this.emitted++;
    const reader = this.reader;
    if (reader.#isGated === true) {
      reader.#arrive({ message });
      return;
    }
    // This is `guard`, spelt out: every message passes here once for each handler.
    try {
      const result = reader.#onRead?.call(reader.handler, message, reader);
      if (result !== undefined) reader.#watch(result);
    } catch (thrown) {
      reader.#fail(thrown);
    }
  }

  emitError(thrown: unknown): void {
    const error = toError(thrown);
    if (isCodecError(error) && error.offset === undefined) {
      Object.assign(error, { offset: this.streamOffset });
    }
    this.next.#arrive({ error });
  }

  emitEvent(event: ChannelEvent): void {
    const { next } = this;
    if (next.membership !== 'member' || !next.handler.onEvent) {
      if (next !== this) next.emitEvent(event);
    } else next.guard(() => next.handler.onEvent?.(event, next));
  }

  emitEnd(): void {
    this.next.#arrive('end');
  }

  write(message: unknown): void {
    const writer = this.writer;
    if (writer.membership === 'member') {
      const result: unknown = writer.handler.onWrite?.(message, writer);
      if (result !== undefined) writer.#watch(result);
    } else if (writer !== this) writer.write(message);
  }

  canWrite(message: unknown): boolean {
    const writer = this.writer;
    if (writer === this) return false;
    return (writer.membership === 'member' && writer.handler.takes?.(message)) || writer.canWrite(message);
  }

  flush(): void {
    this.channel.flush();
  }

  end(): void {
    this.#request('onEndOutput');
  }

  close(): void {
    this.#request('onClose');
  }

  pause(): void {
    if (this.#isPaused) return;
    this.#isPaused = true;
    this.pipeline.updateFlow();
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.pipeline.wakeSoon();
  }

  holdOutput(bytes: number): void {
    const change = (this.membership === 'gone' ? 0 : bytes) - this.heldOutput;
    this.heldOutput += change;
    this.channel.output.addHeld(change);
  }

  timer(onExpiry: () => void): Timer {
    return new LazyTimer(this, onExpiry);
  }

  /** Pauses, and has what is being delivered now arrive again, first, after `resume`. */
  postpone(arrival: Arrival): void {
    this.#inbox ??= new Queue();
    this.#inbox.unshift(arrival);
    this.pause();
  }

  /** Postpones a message if a later handler owes a reply, so that nothing written for it can overtake that. */
  awaitReplies(message: unknown): boolean {
    let later = this.next;
    while (later.#waitingForReply === undefined && later !== later.next) later = later.next;
    if (later.#waitingForReply === undefined) return false;
    later.#waitingForReply = later.#waitingForReply.concat(this);
    this.postpone({ message });
    return true;
  }

  setOwesReply(owesReply: boolean): void {
    const waiting = this.#waitingForReply;
    this.#waitingForReply = owesReply ? NOBODY : undefined;
    if (waiting !== undefined && waiting !== NOBODY) for (const ctx of waiting) ctx.resume();
  }

  /** Calls a hook that takes only the context. */
  notify(hook: PlainHook): void {
    if (this.handler[hook] && this.membership === 'member') this.guard(() => this.handler[hook]?.(this));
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
    this.#isGated =
      this.#isHolding || this.#hasArrivals || this.membership === 'gone' || !this.channel.isOpen;
    this.canEmit = !this.#isGated && !isHeldLater;
    this.isHeldLater = isHeldLater;
    if (!this.canEmit) this.#awaitsResume = true;
    return !this.canEmit;
  }

  /** Delivers what a pause held back. */
  wake(): void {
    if (this.#inbox) {
      while (this.#hasArrivals && !this.#isHolding) this.#deliver(this.#inbox.shift() as Arrival);
      if (!this.#hasArrivals) this.#inbox = undefined;
      this.pipeline.updateFlow();
    }
    if (!this.isHeldLater) this.notify('onDemand');
    if (!this.#awaitsResume || !this.canEmit) return;
    this.#awaitsResume = false;
    if (this.handler.onResume) this.guard(() => this.handler.onResume?.(this));
  }

  /** Ends a pause for good. Of what it held, a closed channel lets only the errors through. */
  release(): void {
    this.#isPaused = false;
    for (const arrival of this.#inbox?.takeAll() ?? []) this.#deliver(arrival);
  }

  leave(): void {
    this.membership = 'gone';
    this.updateFlow(true);
    this.disposeTimers();
    this.guard(() => this.handler.onRemoved?.(this));
    this.holdOutput(0);
    this.setOwesReply(false);
    this.release();
  }

  disposeTimers(): void {
    for (const timer of this.timers ?? []) timer.dispose();
    this.timers = undefined;
  }

  get #isHolding(): boolean {
    return this.membership === 'leaving' || (this.#isPaused && this.membership === 'member');
  }

  get #hasArrivals(): boolean {
    return this.#inbox !== undefined && this.#inbox.length > 0;
  }

  #arrive(arrival: Arrival): void {
    if (this.channel.isOpen && (this.#isHolding || this.#hasArrivals)) {
      this.#inbox ??= new Queue();
      this.#inbox.push(arrival);
    } else this.#deliver(arrival);
  }

  #deliver(arrival: Arrival): void {
    const handler: Handler<AnyFlow> = this.membership === 'gone' ? {} : this.handler;
    if (arrival !== 'end' && 'error' in arrival) this.#takeError(arrival.error);
    else if (!this.channel.isOpen) return;
    else if (arrival === 'end') this.guard(() => (handler.onEnd ? handler.onEnd(this) : this.emitEnd()));
    else if (handler.onRead) this.guard(() => handler.onRead?.(arrival.message, this));
    else this.emit(arrival.message);
  }

  #takeError(error: Error): void {
    const passOn = (thrown: unknown): void => this.next.#arrive({ error: toError(thrown) });
    if (this.membership === 'gone' || !this.handler.onError) {
      passOn(error);
      return;
    }
    try {
      const result = this.handler.onError(error, this);
      if (isPromise(result)) result.then(undefined, (thrown) => this.channel.run(() => passOn(thrown)));
    } catch (thrown) {
      passOn(thrown);
    }
  }

  #watch(result: unknown): void {
    if (isPromise(result)) result.then(undefined, (thrown) => this.channel.run(() => this.#fail(thrown)));
  }

  #fail(thrown: unknown): void {
    this.#takeError(toError(thrown));
  }

  #request(hook: 'onClose' | 'onEndOutput'): void {
    const { previous } = this;
    if (previous.membership === 'member' && previous.handler[hook]) previous.notify(hook);
    else if (previous !== this) previous.#request(hook);
  }
}
