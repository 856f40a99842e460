import { Queue } from '../buffer/queue.js';
import { Signal } from '../buffer/signal.js';
import { channelError, isCodecError } from './codec-error.js';
import type { Connection } from './connection.js';
import type { ChannelEvent, Context, Handler } from './handler.js';
import { describeMessage } from './output.js';
import type { Timer } from './timer.js';

const QUEUED_MESSAGES = 16;
/** While a call is waiting for a reply that lies behind them, this many can be queued. */
const LARGEST_BACKLOG = 65_536;
/** How long messages wait for an iterator before they are reported as unhandled. */
const CLAIM_TIMEOUT = 1000;

/** The tail of every pipeline: it queues messages for an iterator, and deals with what no handler took. */
export class Outlet implements Handler {
  /** Input has ended, and only `allowHalfOpen` keeps the channel open. */
  isHalfOpen = false;
  /** Told of every error that gets here. */
  watchers: ((error: Error) => void)[] | undefined;
  readonly #channel: Connection;
  #answered: WeakSet<Error> | undefined;
  #messages: Queue<unknown> | undefined;
  #failure: Error | undefined;
  #isDone = false;
  #hasCompleted = false;
  #isClaimed = false;
  #isReported = false;
  #isPausedByUser = false;
  #readsAhead = false;
  #claimTimer: Timer | undefined;
  #closesWhenRead = false;
  #changed: Signal | undefined;

  constructor(channel: Connection) {
    this.#channel = channel;
  }

  get messages(): Queue<unknown> {
    this.#messages ??= new Queue();
    return this.#messages;
  }

  get holdsInput(): boolean {
    return this.#channel.transport.consumer !== 'test' && this.messages.length > 0;
  }

  onRead(message: unknown, ctx: Context): void {
    if (this.#isDone) return;
    const { consumer } = this.#channel.transport;
    if (consumer === 'now' && !this.#isClaimed) {
      this.#reportUnhandled(message);
      return;
    }
    this.messages.push(message);
    if (this.#readsAhead && this.messages.length > LARGEST_BACKLOG && this.#channel.isOpen) {
      const text = `Over ${LARGEST_BACKLOG} messages are waiting for the channel's iterator, ahead of the reply to a call`;
      this.#channel.destroy(channelError('channel.input-overflow', text));
    }
    if (consumer === 'later' && !this.#isClaimed && !this.#claimTimer) {
      this.#claimTimer = ctx.timer(() => this.#stopAwaitingClaim());
      this.#claimTimer.start(CLAIM_TIMEOUT);
    }
    this.#update();
  }

  onError(error: Error, ctx: Context): void {
    for (const watcher of this.watchers ?? []) watcher(error);
    const goesOn = this.#answered?.delete(error) || (isCodecError(error) && error.recoverable);
    const endsIteration = !goesOn && !this.#isDone;
    if (!this.#isClaimed || !endsIteration) this.#channel.report(error);
    if (goesOn || (this.#channel.transport.consumer === 'test' && !this.#isClaimed)) return;
    if (endsIteration) this.#failure = error;
    this.#channel.failure ??= error;
    this.#end();
    ctx.close();
  }

  onEvent(event: ChannelEvent, ctx: Context): void {
    if (event.kind !== 'shutdown') return;
    // An iterator gets to answer what it has been given.
    this.#closesWhenRead = this.#isClaimed;
    if (this.#isClaimed) this.#end();
    else ctx.close();
  }

  onEnd(ctx: Context): void {
    if (this.#channel.transport.consumer !== 'test' || this.#isClaimed) this.#end();
    this.isHalfOpen = this.#channel.settings.allowHalfOpen && this.#channel.output.acceptsWrites;
    if (this.isHalfOpen) return;
    // An iterator may still want to answer what it has been given.
    this.#closesWhenRead = this.#isClaimed || (this.holdsInput && !this.#isReported);
    if (!this.#closesWhenRead) ctx.close();
  }

  /** The peer has been told of this error, so it is no reason to close. */
  markAnswered(error: Error): void {
    this.#answered ??= new WeakSet();
    this.#answered.add(error);
  }

  /** With true, a full queue does not stop decoding. */
  readAhead(readsAhead: boolean): void {
    this.#readsAhead = readsAhead;
    if (this.#messages !== undefined) this.#update();
  }

  setPaused(isPaused: boolean): void {
    this.#isPausedByUser = isPaused;
    this.#update();
  }

  finish(): void {
    if (this.#claimTimer && !this.#failure) this.#stopAwaitingClaim();
    this.#end();
  }

  iterate(): AsyncIterableIterator<unknown> {
    if (this.#isClaimed) throw new Error('A channel can be iterated only once');
    this.#isClaimed = true;
    const iterator: AsyncIterableIterator<unknown> = {
      next: () => this.#next(),
      return: async () => {
        this.#failure = undefined;
        this.messages.takeAll();
        this.#end();
        if (!this.#hasCompleted) this.#channel.cancel();
        return { done: true, value: undefined };
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }

  async #next(): Promise<IteratorResult<unknown>> {
    while (this.messages.length === 0 && !this.#isDone) {
      this.#changed ??= new Signal();
      await this.#changed.next();
    }
    if (this.messages.length > 0) {
      const value = this.messages.shift();
      if (this.messages.length === 0) this.#update();
      return { done: false, value };
    }
    this.#hasCompleted = true;
    if (this.#closesWhenRead) void this.#channel.close();
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
    return { done: true, value: undefined };
  }

  #end(): void {
    this.#isDone = true;
    this.#changed?.notify();
  }

  #update(): void {
    const { tail } = this.#channel.pipeline;
    const isLimited = !this.#readsAhead && (this.#isClaimed || this.#channel.transport.consumer !== 'test');
    if (this.#isPausedByUser || (isLimited && this.messages.length >= QUEUED_MESSAGES)) tail.pause();
    else tail.resume();
    this.#changed?.notify();
  }

  #stopAwaitingClaim(): void {
    if (this.#isClaimed) return;
    this.#reportUnhandled(this.messages.peek());
    if (this.#closesWhenRead) void this.#channel.close();
  }

  #reportUnhandled(message: unknown): void {
    if (this.#isReported) return;
    this.#isReported = true;
    const names = this.#channel.pipeline.names.join(', ');
    const text = `Nothing in [${names}] took ${describeMessage(message)}: add a handler for it, or iterate the channel`;
    this.#channel.report(channelError('channel.unhandled-message', text));
  }
}
