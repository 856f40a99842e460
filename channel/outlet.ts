import { channelError, isCodecError } from '../pipeline/codec-error.js';
import { type ChannelEvent, type Context, describeMessage, type Handler } from '../pipeline/handler.js';
import { Queue } from '../support/queue.js';
import { Inbox } from './inbox.js';
import { BROKEN, type Phase } from './phases.js';
import type { AlarmClock } from './timers.js';
import type { Turns } from './turns.js';

const QUEUED_MESSAGES = 16;
/** Before a loop starts, or while a handler awaits something that lies behind them, this many can be queued. */
const LARGEST_BACKLOG = 65_536;
/** Before a loop starts, they may take this much memory. */
const UNCLAIMED_MEMORY = 16 * 2 ** 20;
/** How long messages wait for an iterator before a warning is given. */
const WARNING_DELAY = 1000;

export interface OutletHost {
  readonly phase: Phase;
  readonly turns: Turns;
  readonly clock: AlarmClock;
  readonly failure: Error | undefined;
  readonly limits:
    | { readonly charged: { readonly total: number }; hasRoom(bytes: number): boolean }
    | undefined;
  readonly transport: { readonly hasInputEnded: boolean };
  readonly pipeline: {
    readonly names: string[];
    readonly head: Context;
    readonly tail: Context;
    tellUnhandled(error: Error): void;
  };
  readonly life: {
    inputDone(): void;
    shutDown(): void;
    fault(error: Error): void;
    destroy(error: Error): void;
    dropLate(): void;
  };
  report(error: Error): void;
}

/**
 * Who takes the messages. `expected` and `promised` may yet start a loop; the second is a server's
 * `onConnection` that has not finished. With `nobody` they are dropped, with one report, until a loop starts.
 */
type Consumer = 'nobody' | 'expected' | 'promised' | 'iterating' | 'finished' | 'left';

type Taker = { resolve(result: IteratorResult<unknown>): void; reject(error: Error): void };

const DONE: IteratorResult<unknown> = { done: true, value: undefined };

/** The tail of every pipeline: it queues messages for an iterator, and deals with what no handler took. */
export class Outlet implements Handler {
  #consumer: Consumer = 'expected';
  /** How many messages the iterator has taken. */
  taken = 0;
  readonly #host: OutletHost;
  #excused: WeakSet<Error> | undefined;
  #messages: Inbox<unknown> | undefined;
  /** Calls of `next` that found nothing. */
  #takers: Queue<Taker> | undefined;
  /** Set once nothing more will be queued. The iterator throws an error after the last message. */
  #ending: 'clean' | Error | undefined;
  /** The alarm of the warning that nothing takes the messages, until that is given. */
  #warning: { readonly alarm: unknown } | 'given' | undefined;
  #isPausedByUser = false;
  #readingAhead = 0;

  constructor(host: OutletHost) {
    this.#host = host;
  }

  get messages(): Inbox<unknown> {
    this.#messages ??= new Inbox();
    return this.#messages;
  }

  get queued(): number {
    return this.#messages?.length ?? 0;
  }

  get holdsInput(): boolean {
    return this.queued > 0;
  }

  /** Whether a loop is running or promised, which could want to answer what it is given. */
  get isAwaited(): boolean {
    return this.isIterating || this.isPromised;
  }

  get isPromised(): boolean {
    return this.#consumer === 'promised' && this.queued > 0;
  }

  /** The ending waits no longer for a loop that was promised. */
  stopWaiting(): void {
    if (this.#consumer === 'promised') this.#consumer = 'expected';
    this.#host.turns.settleSoon();
  }

  heldOutsideHeap(): number {
    return this.#messages?.heldOutsideHeap ?? 0;
  }

  heldMemory(): number {
    return this.#messages?.heldMemory ?? 0;
  }

  onRead(message: unknown): void {
    if (this.#takers?.length) {
      this.taken++;
      this.#takers.shift()?.resolve({ done: false, value: message });
    } else if (this.#consumer === 'nobody') this.#warn(message);
    else if (this.#consumer === 'finished') this.#host.life.dropLate();
    else if (this.#consumer !== 'left') this.#enqueue(message);
  }

  onError(error: Error): void {
    this.#host.pipeline.tellUnhandled(error);
    const isFatal = this.isFatal(error);
    const { life } = this.#host;
    this.#excused?.delete(error);
    // The iterator throws the channel's first error, and all others are reported.
    if (!isFatal || this.#consumer !== 'iterating' || error !== (this.#host.failure ?? error))
      this.#host.report(error);
    if (isFatal) life.fault(error);
  }

  onEvent(event: ChannelEvent): void {
    if (event.kind === 'shutdown') this.#host.life.shutDown();
  }

  onEnd(): void {
    this.#host.life.inputDone();
  }

  /** On a server: whether its `onConnection` may yet start a loop. */
  expectLoop(isPromised: boolean): void {
    if (this.#consumer === 'expected') this.#consumer = isPromised ? 'promised' : 'nobody';
  }

  /** Whether this error would end the channel if it got here. */
  isFatal(error: Error): boolean {
    return !this.#excused?.has(error) && !(isCodecError(error) && error.recoverable);
  }

  /** The error has been dealt with, so it is no reason to close. */
  excuse(error: Error): void {
    this.#excused ??= new WeakSet();
    this.#excused.add(error);
  }

  addReadingAhead(handlers: number): void {
    this.#readingAhead += handlers;
    if (this.queued >= QUEUED_MESSAGES) this.updatePause();
  }

  setPaused(isPaused: boolean): void {
    this.#isPausedByUser = isPaused;
    this.updatePause();
  }

  /** Nothing more will come. An error still replaces a clean end that the iterator has not reached. */
  end(error?: Error): void {
    if (this.#isOver || typeof this.#ending === 'object') return;
    this.#ending = error ?? 'clean';
    for (const taker of this.#takers?.takeAll() ?? []) this.#finish(taker);
  }

  /** The channel has closed. The messages stay for a late loop, which a program that awaits the close seldom has. */
  close(error: Error | undefined, isAwaited: boolean): void {
    if (error) this.#dropWarning();
    else if (isAwaited && typeof this.#warning === 'object') this.#warnIfUnclaimed();
    this.end(error);
  }

  iterate(): AsyncIterableIterator<unknown> {
    if (this.#consumer === 'iterating' || this.#isOver) {
      throw new Error('A channel can be iterated only once');
    }
    this.#consumer = 'iterating';
    this.#dropWarning();
    const iterator: AsyncIterableIterator<unknown> = {
      next: () => this.#next(),
      return: async () => {
        if (this.#consumer === 'iterating') this.#leave();
        return DONE;
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  updatePause(): void {
    const { pipeline, phase } = this.#host;
    const mustWait = this.queued >= QUEUED_MESSAGES && this.#readingAhead === 0 && phase !== BROKEN;
    if (this.#isPausedByUser || (mustWait && (this.isIterating || !this.hasRoom))) pipeline.tail.pause();
    else pipeline.tail.resume();
  }

  protected get isIterating(): boolean {
    return this.#consumer === 'iterating';
  }

  /** Whether more may wait for a loop that has not started. What a peer that has left sent is in memory anyway. */
  protected get hasRoom(): boolean {
    const { limits, transport } = this.#host;
    const memory = this.heldMemory();
    if (transport.hasInputEnded && memory < 2 * UNCLAIMED_MEMORY)
      return limits?.hasRoom(memory / 2) !== false;
    return this.queued < LARGEST_BACKLOG && memory < UNCLAIMED_MEMORY && limits?.hasRoom(memory) !== false;
  }

  /** A message has begun to wait for a loop that has not started. */
  protected awaitLoop(): void {
    // The clock's own alarm, since a loop can also start after the close.
    this.#warning ??= { alarm: this.#host.clock.schedule(() => this.#warnIfUnclaimed(), WARNING_DELAY) };
  }

  get #isOver(): boolean {
    return this.#consumer === 'finished' || this.#consumer === 'left';
  }

  #enqueue(message: unknown): void {
    this.messages.push(message);
    if (this.queued >= QUEUED_MESSAGES) this.updatePause();
    if (this.queued > LARGEST_BACKLOG && this.#readingAhead > 0 && this.#host.phase.isOpen) {
      const text = `Over ${LARGEST_BACKLOG} messages are waiting for the channel's iterator, ahead of the reply to a call`;
      this.#host.life.destroy(channelError('channel.input-overflow', text));
    }
    if (!this.isIterating) this.awaitLoop();
  }

  #next(): Promise<IteratorResult<unknown>> {
    if (this.queued > 0) {
      const value = this.messages.shift();
      this.taken++;
      if (this.queued === 0) this.updatePause();
      if (this.#host.limits?.charged.total) this.#host.turns.settleSoon();
      return Promise.resolve({ done: false, value });
    }
    return new Promise((resolve, reject) => {
      if (this.#ending) this.#finish({ resolve, reject });
      else {
        this.#takers ??= new Queue();
        this.#takers.push({ resolve, reject });
      }
    });
  }

  #finish(taker: Taker): void {
    const ending = this.#ending;
    this.#ending = 'clean';
    if (this.#consumer === 'iterating') this.#consumer = 'finished';
    this.#host.turns.settle();
    if (typeof ending === 'object') taker.reject(ending);
    else taker.resolve(DONE);
  }

  #leave(): void {
    const { pipeline, turns } = this.#host;
    this.messages.takeAll();
    this.#ending = undefined;
    this.end();
    this.#consumer = 'left';
    this.updatePause();
    turns.run(() => {
      pipeline.head.emitEvent({ kind: 'loop.left' });
      pipeline.tail.close();
    });
  }

  #warnIfUnclaimed(): void {
    if (this.queued > 0) this.#warn(this.messages.peek());
  }

  #dropWarning(): void {
    if (typeof this.#warning === 'object') this.#host.clock.cancel(this.#warning.alarm);
    this.#warning = 'given';
  }

  #warn(message: unknown): void {
    if (this.#warning === 'given') return;
    this.#dropWarning();
    const names = this.#host.pipeline.names.join(', ');
    const text = `Nothing in [${names}] took ${describeMessage(message)}: add a handler for it, or iterate the channel`;
    this.#host.report(channelError('channel.unhandled-message', text));
  }
}
