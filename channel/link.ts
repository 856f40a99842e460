import { isBytes } from '../buffer/bytes.js';
import type { Channel, LivePipeline } from '../pipeline/channel.js';
import { amend, isCodecError, toError } from '../pipeline/codec-error.js';
import type { AnyFlow } from '../pipeline/flow.js';
import {
  type Arrival,
  type ChannelEvent,
  type Context,
  type Handler,
  isPromise,
  kindOf,
} from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import { introducedFor, ownsKind, type ProtocolRules } from '../pipeline/protocol-rules.js';
import type { Timer } from '../pipeline/timer.js';
import { Inbox } from './inbox.js';
import type { LinkHost } from './link-host.js';
import { type Backlog, CLOSED } from './phases.js';
import { Promises, type Request } from './promises.js';
import { returnedReply } from './report.js';
import { LazyTimer, type TimerOwner } from './timers.js';

/** `leaving` is removed in name, but holds its place until its unread input has been handed on. */
type Membership = 'member' | 'leaving' | 'gone';
type PlainHook = 'onAdded' | 'onActive' | 'onReadComplete' | 'onResume' | 'onWritabilityChanged' | Request;

const NOBODY: readonly Link[] = [];
/** The clock is looked at once in this many messages. */
const PACE_MASK = 15;

/** One link of a pipeline: it calls its handler's hooks, and holds what arrives while it is paused. */
export class Link implements Context, TimerOwner {
  readonly name: string;
  readonly handler: Handler<AnyFlow>;
  // The chain keeps these. Its two ends have every hook that travels toward them.
  previous: Link = this;
  next: Link = this;
  reader: Link = this;
  writer: Link = this;
  /** Those of the nearest codec. */
  rules: ProtocolRules | undefined;
  membership: Membership = 'member';
  timers: Set<LazyTimer> | undefined;
  canEmit = true;
  emitted = 0;
  heldOutput = 0;
  readonly #host: LinkHost;
  readonly #onRead: Handler['onRead'];
  /** 0 while it works in the background, where each message can change what the channel holds. */
  #paceMask = PACE_MASK;
  #checksResults: boolean;
  #isPaused = false;
  /** Whether arrivals take the slow path. */
  #isGated = false;
  #awaitsResume = false;
  #readsAhead = false;
  /** Set while this handler owes a reply. */
  #waitingForReply: readonly Link[] | undefined;
  #inbox: Inbox<Arrival> | undefined;
  #promises: Promises | undefined;

  constructor(host: LinkHost, stage: Stage) {
    this.#host = host;
    this.name = stage.name;
    this.handler = stage.handler;
    this.#onRead = stage.handler.onRead;
    this.#checksResults = stage.isFunction === true;
  }

  get channel(): Channel {
    return this.#host;
  }

  get pipeline(): LivePipeline {
    return this.#host.pipeline;
  }

  get isAlive(): boolean {
    return this.membership !== 'gone' && this.#host.phase !== CLOSED;
  }

  get holdsInput(): boolean {
    return this.handler.holdsInput === true || this.#hasArrivals;
  }

  get heldBytes(): number {
    let bytes = (this.handler.heldBytes ?? 0) + this.heldOutput;
    for (const message of this.#heldMessages()) if (isBytes(message)) bytes += message.length;
    return bytes;
  }

  get heldMemory(): number {
    const { handler } = this;
    const own = handler.heldMemory ? handler.heldMemory(this) : handler.heldBytes;
    // A handler's mistake must not upset the count for every other connection.
    return (own !== undefined && own > 0 && own < Infinity ? own : 0) + (this.#inbox?.heldMemory ?? 0);
  }

  /** Whether input here would move on if nothing were paused. */
  get isStalled(): boolean {
    return (
      (this.#hasArrivals && this.#inbox?.peek() !== 'end') ||
      (!this.canEmit && this.handler.holdsInput === true)
    );
  }

  get streamOffset(): number {
    return this.handler.streamOffset ?? (this.previous === this ? 0 : this.previous.streamOffset);
  }

  emit(message: unknown): void {
    const reader = this.reader;
    if ((++this.emitted & this.#paceMask) === 0) this.#host.pace();
    if (reader.#isGated === true) {
      reader.#arrive({ message });
      return;
    }
    // This is `guard`, spelt out: every message passes here once for each handler.
    try {
      const result = reader.#onRead?.call(reader.handler, message, reader);
      if (result !== undefined) reader.#watchRead(result, message);
    } catch (thrown) {
      reader.#fail(thrown);
    }
  }

  emitError(thrown: unknown): void {
    const error = toError(thrown);
    this.#sign(error);
    this.#passOn({ error });
  }

  emitWarning(thrown: unknown): void {
    const error = toError(thrown);
    this.#host.outlet.excuse(error);
    this.emitError(error);
  }

  emitEvent(event: ChannelEvent): void {
    const { next } = this;
    if (next.membership !== 'member' || !next.handler.onEvent) {
      if (next !== this) next.emitEvent(event);
    } else next.guard(() => next.handler.onEvent?.(event, next));
  }

  emitEnd(): void {
    this.#passOn('end');
  }

  write(message: unknown): void {
    const writer = this.writer;
    if (writer.membership === 'member') {
      const result: unknown = writer.handler.onWrite?.(message, writer);
      if (result !== undefined && isPromise(result)) writer.#track(result, 'writes');
    } else if (writer !== this) writer.write(message);
  }

  writeShared(memory: Uint8Array, start: number, end: number): void {
    const { output } = this.#host;
    if (!(start >= 0 && start <= end && end <= memory.length))
      throw new RangeError(`${start} to ${end} is outside the array`);
    const isAtWire = this.writer === this.writer.previous;
    if (!isAtWire || !output.writeShared(memory, start, end)) this.write(output.copy(memory, start, end));
  }

  canWrite(message: unknown): boolean {
    const writer = this.writer;
    if (writer === this) return false;
    return (writer.membership === 'member' && writer.handler.takes?.(message)) || writer.canWrite(message);
  }

  discard(message: unknown): void {
    for (let link: Link = this; link !== link.previous; ) {
      const earlier = link.previous;
      if (earlier.handler.onDiscard) earlier.guard(() => earlier.handler.onDiscard?.(message, earlier));
      link = earlier;
    }
  }

  flush(): void {
    this.#host.output.flush();
  }

  end(): void {
    this.#request('onEndOutput');
  }

  refuseWrites(): void {
    this.#host.output.refuseWrites();
  }

  close(error?: Error): void {
    if (error !== undefined) this.#host.life.blame(toError(error));
    this.#request('onClose');
  }

  pause(): void {
    if (this.#isPaused) return;
    this.#isPaused = true;
    this.#host.pipeline.updateFlow();
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#host.pipeline.wakeSoon();
  }

  postpone(arrival: Arrival): void {
    this.#inbox ??= new Inbox();
    this.#inbox.unshift(arrival);
    this.pause();
  }

  holdUntil(work: PromiseLike<unknown>): void {
    this.#track(work, 'reads', true);
    this.#host.pipeline.updateFlow();
  }

  setOwesReply(owesReply: boolean): void {
    const waiting = this.#waitingForReply;
    if (owesReply === (waiting !== undefined)) return;
    const { work } = this.#host;
    this.#waitingForReply = owesReply ? NOBODY : undefined;
    work.replies += owesReply ? 1 : -1;
    if (waiting === undefined) return;
    work.finished++;
    for (const link of waiting) link.resume();
    this.#host.turns.settleSoon();
  }

  awaitReplies(message: unknown): boolean {
    if (this.#host.work.replies === 0) return false;
    let later = this.next;
    while (later.#waitingForReply === undefined && later !== later.next) later = later.next;
    if (later.#waitingForReply === undefined) return false;
    later.#waitingForReply = later.#waitingForReply.concat(this);
    this.postpone({ message });
    return true;
  }

  readAhead(readsAhead: boolean): void {
    if (readsAhead === this.#readsAhead) return;
    this.#readsAhead = readsAhead;
    this.#host.outlet.addReadingAhead(readsAhead ? 1 : -1);
  }

  holdOutput(bytes: number): void {
    const change = (this.membership === 'gone' ? 0 : bytes) - this.heldOutput;
    this.heldOutput += change;
    if (change !== 0) this.#host.output.addHeld(change);
  }

  rulesFor(message: unknown): ProtocolRules | undefined {
    const kind = kindOf(message);
    if (kind === undefined || (this.rules && ownsKind(this.rules, kind))) return this.rules;
    for (let link = this.previous; link !== link.previous; link = link.previous) {
      const rules = link.handler.protocolRules;
      if (rules && ownsKind(rules, kind)) return rules;
    }
    return introducedFor(kind) ?? this.rules;
  }

  timer(onExpiry: () => void): Timer {
    return new LazyTimer(this, this.#host.clock, onExpiry);
  }

  expire(onExpiry: () => void): void {
    this.#host.turns.run(() => this.isAlive && this.guard(onExpiry));
  }

  /** Calls a hook that takes only the context. */
  notify(hook: PlainHook): void {
    if (this.membership !== 'member') return;
    try {
      const result = this.handler[hook]?.(this);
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
    this.#isGated = this.#isHolding || this.#hasArrivals || isGone || !this.#host.phase.delivers;
    this.canEmit = !isHeldLater && !isGone && (isWorking ? !this.#isPaused : !this.#isGated);
    if (!this.canEmit) this.#awaitsResume = true;
    return this.#isGated || isHeldLater;
  }

  /** Delivers what a pause held back. */
  wake(): void {
    if (this.#inbox) {
      while (this.#hasArrivals && !this.#isHolding) this.#deliver(this.#inbox.shift() as Arrival);
      if (!this.#hasArrivals) this.#inbox = undefined;
      this.#host.pipeline.updateFlow();
    }
    if (!this.#awaitsResume || !this.canEmit) return;
    this.#awaitsResume = false;
    if (this.handler.onResume) this.notify('onResume');
  }

  countBacklog(backlog: Backlog): void {
    const isDecoder = this.handler.streamOffset !== undefined;
    if (isDecoder && this.isStalled) backlog.bytes += this.heldBytes - this.heldOutput;
    else backlog.messages += this.#heldMessages().length;
  }

  /** Ends a pause for good. Of what it held, a closed channel lets only the errors through. */
  release(): void {
    this.#isPaused = false;
    for (const arrival of this.#inbox?.takeAll() ?? []) {
      if (this.#host.phase.delivers || (arrival !== 'end' && 'error' in arrival)) this.#deliver(arrival);
    }
  }

  leave(): void {
    this.membership = 'gone';
    this.updateFlow(true);
    this.disposeTimers();
    this.guard(() => this.handler.onRemoved?.(this));
    this.holdOutput(0);
    this.setOwesReply(false);
    this.readAhead(false);
    this.release();
    this.passHeld();
  }

  /** Passes on what waits for this handler's promises to emit. */
  passHeld(): void {
    for (const arrival of this.#promises?.takeArrivals() ?? []) this.next.#arrive(arrival);
  }

  disposeTimers(): void {
    for (const timer of this.timers ?? []) timer.dispose();
    this.timers = undefined;
  }

  get #isHolding(): boolean {
    if (this.membership !== 'member') return this.membership === 'leaving';
    return this.#isPaused || (this.#promises !== undefined && this.#promises.holds > 0);
  }

  get #hasArrivals(): boolean {
    return this.#inbox !== undefined && this.#inbox.length > 0;
  }

  #heldMessages(): unknown[] {
    const arrivals = this.#inbox?.toArray() ?? [];
    return arrivals.flatMap((arrival) =>
      arrival !== 'end' && 'message' in arrival ? [arrival.message] : [],
    );
  }

  #arrive(arrival: Arrival): void {
    if (this.#host.phase.delivers && (this.#isHolding || this.#hasArrivals)) {
      this.#inbox ??= new Inbox();
      this.#inbox.push(arrival);
    } else this.#deliver(arrival);
  }

  #deliver(arrival: Arrival): void {
    const isGone = this.membership === 'gone';
    if (arrival !== 'end' && 'error' in arrival) {
      if (this.#promises && this.#host.outlet.isFatal(arrival.error)) this.#promises.passing = arrival.error;
      this.#takeError(arrival.error);
    } else if (!this.#host.phase.delivers) {
      if (arrival !== 'end' && this.#host.work.reads > 0) this.#host.life.dropLate();
    } else if (arrival !== 'end') {
      if (isGone || !this.#onRead) this.emit(arrival.message);
      else this.guard(() => this.#watchRead(this.handler.onRead?.(arrival.message, this), arrival.message));
    } else if (isGone || !this.handler.onEnd) this.emitEnd();
    else this.guard(() => this.#watchEnd(this.handler.onEnd?.(this)));
  }

  /** The close waits for this promise, but the handler's own `emitEnd` must not. */
  #watchEnd(result: unknown): void {
    if (isPromise(result)) this.#track(result, 'reads', false, new Promises(this.#host.work));
  }

  #watchRead(result: unknown, message: unknown): void {
    if (!isPromise(result)) {
      if (this.#checksResults) this.#checkResult(result, message);
    } else if (!this.#checksResults) this.#track(result, 'reads');
    else
      this.#track(
        result.then((value) => this.#checkResult(value, message)),
        'reads',
      );
  }

  /** A function that returns its reply, as a `DispatchHandler`'s does, would hang the peer with no word. */
  #checkResult(result: unknown, message: unknown): void {
    if (!this.#checksResults || !this.#host.mayBeReply(result, message) || !this.canWrite(result)) return;
    this.#checksResults = false;
    this.#host.report(returnedReply(this.name, result));
  }

  /** Counts a promise as work until it settles. */
  #track(
    promise: PromiseLike<unknown>,
    kind: 'reads' | 'writes',
    holdsInput = false,
    promises = this.#ownPromises(),
  ): void {
    const { turns, pipeline } = this.#host;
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
    this.#promises ??= new Promises(this.#host.work);
    return this.#promises;
  }

  #afterPromise(promises: Promises): void {
    if (promises.reads === 0) this.passHeld();
    if (promises.writes === 0) for (const request of promises.takeRequests()) this.#request(request);
  }

  #sign(error: Error): void {
    if (isCodecError(error))
      amend(error, { offset: error.offset ?? this.streamOffset, handler: error.handler ?? this.name });
  }

  #passOn(arrival: Arrival): void {
    if (this.isAlive && this.#promises?.hold(arrival)) this.#host.turns.settleSoon();
    else this.next.#arrive(arrival);
  }

  #takeError(error: Error): void {
    const passOn = (thrown: unknown): void => this.#passOn({ error: toError(thrown) });
    if (this.membership === 'gone' || !this.handler.onError) {
      passOn(error);
      return;
    }
    try {
      const result = this.handler.onError(error, this);
      if (isPromise(result)) result.then(undefined, (thrown) => this.#host.turns.run(() => passOn(thrown)));
    } catch (thrown) {
      passOn(thrown);
    }
  }

  #watch(result: unknown): void {
    if (isPromise(result)) result.then(undefined, (thrown) => this.#host.turns.run(() => this.#fail(thrown)));
  }

  #fail(thrown: unknown): void {
    const error = toError(thrown);
    if (isCodecError(error) && error.recoverable) this.#sign(error);
    this.#takeError(error);
  }

  #request(hook: Request): void {
    const { previous } = this;
    if (this.#promises?.holdRequest(hook)) this.#host.turns.settleSoon();
    else if (previous.membership === 'member' && previous.handler[hook]) previous.notify(hook);
    else if (previous !== this) previous.#request(hook);
  }
}
