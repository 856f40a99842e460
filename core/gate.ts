import type { ByteBuffer } from '../buffer/byte-buffer.js';
import { amend, isCodecError, toError } from '../pipeline/codec-error.js';
import type { AnyFlow } from '../pipeline/flow.js';
import type { Arrival, ChannelEvent, Context, Handler } from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import { Queue } from '../support/queue.js';
import type { Host } from './host.js';

/** `leaving` is removed in name, but holds its place until its unread input has been handed on. */
type Membership = 'member' | 'leaving' | 'gone';
export type Request = 'onClose' | 'onEndOutput';
type PlainHook = 'onAdded' | 'onActive' | 'onReadComplete' | 'onResume' | 'onWritabilityChanged' | Request;

/** The half of a link that faces the application: it calls its handler's hooks, and holds what arrives in a pause. */
export abstract class Gate<H extends Host = Host> {
  readonly name: string;
  readonly handler: Handler<AnyFlow>;
  // The chain keeps these. Its two ends have every hook that travels toward them.
  previous: this = this;
  next: this = this;
  reader: this = this;
  membership: Membership = 'member';
  canEmit = true;
  emitted = 0;
  protected readonly host: H;
  /** `pace` is called whenever `emitted` has none of these bits. */
  protected paceMask = -1;
  protected inbox: Queue<Arrival> | undefined;
  readonly #onRead: Handler['onRead'];
  readonly #isFunction: boolean;
  #isPaused = false;
  /** Whether arrivals take the slow path. */
  #isGated = false;
  #awaitsResume = false;

  constructor(host: H, stage: Stage) {
    this.host = host;
    this.name = stage.name;
    this.handler = stage.handler;
    this.#onRead = stage.handler.onRead;
    this.#isFunction = stage.isFunction === true;
  }

  /** This link, as its handler sees it. */
  protected abstract readonly context: Context;
  /** Deals with what `onRead` returned. `closeWaits` is the host's, from before the call. */
  protected abstract watchRead(result: unknown, message: unknown, closeWaits: number): void;
  /** Deals with what another hook returned. */
  protected abstract watchResult(result: unknown, hook?: 'onEnd' | 'onError' | 'onWrite'): void;

  get streamOffset(): number {
    return this.handler.streamOffset ?? (this.previous === this ? 0 : this.previous.streamOffset);
  }

  emit(message: unknown): void {
    const reader = this.reader;
    if ((++this.emitted & this.paceMask) === 0) this.pace();
    if (reader.#isGated === true) {
      reader.arrive({ message });
      return;
    }
    // This is `guard`, spelt out: every message passes here once for each handler.
    try {
      const { closeWaits } = this.host;
      // Functions have a call of their own, which V8 can inline where a program has few.
      const result =
        reader.#isFunction === true
          ? reader.handler.onRead?.(message, reader.context)
          : reader.#onRead?.call(reader.handler, message, reader.context);
      if (result !== undefined) reader.watchRead(result, message, closeWaits);
    } catch (thrown) {
      reader.fail(thrown);
    }
  }

  nextJoiner(kind: string, length: number): Context | undefined {
    const reader = this.reader;
    const isReady = reader.#isGated === false && reader.handler.wouldOnlyJoin?.(kind, length) === true;
    return isReady ? reader.context : undefined;
  }

  textForNext(input: ByteBuffer, start: number, end: number): string | undefined {
    const reader = this.reader;
    return reader.#isGated === false ? reader.handler.textOfFrame?.(input, start, end) : undefined;
  }

  joinerOf(kind: string, length: number): Context | undefined {
    const joiner = this.nextJoiner(kind, length);
    if (joiner) this.emitted++;
    return joiner;
  }

  emitError(thrown: unknown): void {
    const error = toError(thrown);
    this.#sign(error);
    this.passOn({ error });
  }

  emitWarning(thrown: unknown): void {
    const error = toError(thrown);
    this.host.excuse(error);
    this.emitError(error);
  }

  emitEvent(event: ChannelEvent): void {
    const { next } = this;
    if (next.membership !== 'member' || !next.handler.onEvent) {
      if (next !== this) next.emitEvent(event);
    } else next.guard(() => next.handler.onEvent?.(event, next.context));
  }

  emitEnd(): void {
    this.passOn('end');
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
    this.holdBack(arrival, 'unshift');
    this.pause();
  }

  /** Calls a hook that takes only the context. */
  callHook(hook: PlainHook): void {
    if (this.membership !== 'member') return;
    try {
      const result = this.handler[hook]?.(this.context);
      if (result !== undefined) this.watchResult(result);
    } catch (thrown) {
      this.fail(thrown);
    }
  }

  /** Runs a handler's code, and turns its exception into an error event. */
  guard(action: () => unknown): void {
    try {
      this.watchResult(action());
    } catch (thrown) {
      this.fail(thrown);
    }
  }

  /**
   * Recomputes the two flags of the fast path, and returns whether earlier handlers must wait. A handler that
   * `isWorking` takes no input, and may still emit.
   */
  updateFlow(isHeldLater: boolean, isWorking = false): boolean {
    const isGone = this.membership === 'gone';
    this.#isGated = this.isHolding || this.hasArrivals || isGone || !this.takesMessages;
    this.canEmit = !isHeldLater && !isGone && (isWorking ? !this.#isPaused : !this.#isGated);
    if (!this.canEmit) this.#awaitsResume = true;
    return (this.#isGated && !isGone) || isHeldLater;
  }

  /** Delivers what a pause held back. */
  wake(): void {
    if (this.inbox) {
      while (this.hasArrivals && !this.isHolding) this.deliverNow(this.inbox.shift() as Arrival);
      if (!this.hasArrivals) this.inbox = undefined;
      this.host.pipeline.updateFlow();
    }
    if (!this.#awaitsResume || !this.canEmit) return;
    this.#awaitsResume = false;
    this.callHook('onResume');
  }

  /** Ends a pause for good. Of what it held, a closed pipeline lets only the errors through. */
  endPause(): void {
    this.#isPaused = false;
    for (const arrival of this.inbox?.takeAll() ?? []) {
      if (this.host.phase.delivers || (arrival !== 'end' && 'error' in arrival)) this.deliverNow(arrival);
    }
  }

  protected get takesMessages(): boolean {
    return this.host.phase.delivers;
  }

  protected get isHolding(): boolean {
    return this.membership === 'member' ? this.#isPaused : this.membership === 'leaving';
  }

  protected get hasArrivals(): boolean {
    return this.inbox !== undefined && this.inbox.length > 0;
  }

  protected pace(): void {}

  protected holdBack(arrival: Arrival, way: 'push' | 'unshift'): void {
    this.inbox ??= new Queue();
    this.inbox[way](arrival);
  }

  protected arrive(arrival: Arrival): void {
    if (this.host.phase.delivers && (this.isHolding || this.hasArrivals)) this.holdBack(arrival, 'push');
    else this.deliverNow(arrival);
  }

  protected deliverNow(arrival: Arrival): void {
    const { handler, context, host } = this;
    const isGone = this.membership === 'gone';
    if (arrival === 'end') {
      if (!host.phase.delivers) return;
      if (isGone || !handler.onEnd) this.emitEnd();
      else this.guard(() => this.watchResult(handler.onEnd?.(context), 'onEnd'));
    } else if ('error' in arrival) this.#takeError(arrival.error);
    else if (this.takesMessages) {
      const { closeWaits } = host;
      if (isGone || !this.#onRead) this.emit(arrival.message);
      else
        this.guard(() =>
          this.watchRead(handler.onRead?.(arrival.message, context), arrival.message, closeWaits),
        );
    }
  }

  protected passOn(arrival: Arrival): void {
    this.next.arrive(arrival);
  }

  protected fail(thrown: unknown): void {
    const error = toError(thrown);
    if (isCodecError(error) && error.recoverable) this.#sign(error);
    this.#takeError(error);
  }

  #sign(error: Error): void {
    if (isCodecError(error))
      amend(error, { offset: error.offset ?? this.streamOffset, handler: error.handler ?? this.name });
  }

  #takeError(error: Error): void {
    if (this.membership === 'gone' || !this.handler.onError) {
      this.passOn({ error });
      return;
    }
    try {
      this.watchResult(this.handler.onError(error, this.context), 'onError');
    } catch (thrown) {
      this.passOn({ error: toError(thrown) });
    }
  }
}
