import { isBytes } from '../buffer/bytes.js';
import { Queue } from '../buffer/queue.js';
import { Chain } from './chain.js';
import type { Channel } from './channel.js';
import { channelError, toError } from './codec-error.js';
import type { ChannelEvent } from './handler.js';
import { Outlet } from './outlet.js';
import { Output } from './output.js';
import type { Stage } from './pipeline.js';
import { isPeerLeaving, report } from './report.js';
import type { Clock } from './timer.js';
import type { ChannelSettings, Transport } from './transport.js';

type State = 'open' | 'closing' | 'destroyed' | 'closed';

let lastId = 0;

/**
 * The one implementation of `Channel`. It works in turns: something enters the pipeline, and when that
 * call is about to return, deferred tasks run and the writes leave in one flush. Input that arrives
 * during a turn is one of those tasks, so handlers are never re-entered and order is kept.
 */
export class Connection implements Channel {
  readonly id: number = ++lastId;
  readonly transport: Transport;
  readonly settings: ChannelSettings;
  readonly pipeline: Chain;
  readonly output: Output = new Output(this);
  readonly outlet: Outlet = new Outlet(this);
  failure: Error | undefined;
  bytesRead = 0;
  bytesWritten = 0;
  /** While TLS is being started, nothing is decoded. */
  isSecuring = false;
  isCancelled = false;
  #state: State = 'open';
  #isInTurn = false;
  #isTurnScheduled = false;
  #tasks: Queue<() => void> | undefined;
  #isReading = true;
  #hasInputEnded = false;
  #transportFailure: Error | undefined;
  #hasReportedFailure = false;
  #closed: Promise<Error | undefined> | undefined;
  #onFinished: ((channel: Connection) => void)[] | undefined;

  constructor(transport: Transport, stages: readonly Stage[], settings: ChannelSettings) {
    this.transport = transport;
    this.settings = settings;
    this.pipeline = new Chain(this, this.output, stages, this.outlet);
  }

  get clock(): Clock {
    return this.transport.clock;
  }

  get localAddress(): string | undefined {
    return this.transport.localAddress;
  }

  get remoteAddress(): string | undefined {
    return this.transport.remoteAddress;
  }

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  get isDestroyed(): boolean {
    return this.#state === 'destroyed' || this.#state === 'closed';
  }

  get isWritable(): boolean {
    return this.output.isWritable && this.output.acceptsWrites;
  }

  get isThrottled(): boolean {
    return this.isSecuring || (this.settings.pauseWhileUnwritable === true && !this.output.isWritable);
  }

  get pendingBytes(): number {
    return this.output.pendingBytes;
  }

  get closed(): Promise<Error | undefined> {
    this.#closed ??= new Promise((resolve) => this.whenFinished(() => resolve(this.failure)));
    return this.#closed;
  }

  write(message: unknown): void {
    if (this.isOpen) this.pipeline.tail.write(message);
  }

  async send(message: unknown): Promise<void> {
    if (!this.output.acceptsWrites) throw this.closedError();
    this.write(message);
    return this.output.whenWritable();
  }

  whenWritable(): Promise<void> {
    return this.output.acceptsWrites ? this.output.whenWritable() : Promise.reject(this.closedError());
  }

  emitEvent(event: ChannelEvent): void {
    this.run(() => this.pipeline.head.emitEvent(event));
  }

  pause(): void {
    this.outlet.setPaused(true);
  }

  resume(): void {
    this.outlet.setPaused(false);
  }

  flush(): void {
    this.output.flush();
  }

  end(): void {
    this.pipeline.tail.end();
  }

  async close(): Promise<void> {
    if (this.isOpen) this.pipeline.tail.close();
    await this.closed;
  }

  destroy(error?: Error): void {
    if (this.isDestroyed) return;
    this.finish(error);
    this.transport.destroy();
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return this.outlet.iterate();
  }

  start(): void {
    const { signal } = this.settings;
    if (signal) {
      const abort = (): void => this.destroy(toError(signal.reason));
      signal.addEventListener('abort', abort);
      this.whenFinished(() => signal.removeEventListener('abort', abort));
    }
    this.run(() => this.pipeline.start());
    if (signal?.aborted) this.destroy(toError(signal.reason));
  }

  receive(message: unknown): void {
    this.run(() => {
      if (!this.isOpen || this.#hasInputEnded) return;
      if (isBytes(message)) this.bytesRead += message.length;
      this.pipeline.head.emit(message);
      this.pipeline.notifyAll('onReadComplete');
    });
  }

  receiveEnd(): void {
    this.run(() => {
      if (!this.isOpen || this.#hasInputEnded) return;
      this.#hasInputEnded = true;
      // The event overtakes held messages, so that work for a peer that has gone can stop.
      this.pipeline.head.emitEvent({ kind: 'peer.end' });
      this.pipeline.head.emitEnd();
    });
  }

  /** The transport has less pending than before. */
  wrote(): void {
    if (!this.output.isWritable) this.run(() => this.output.updateWritability());
  }

  /** The transport has failed. What only a lagging iterator was holding back is decoded first. */
  fail(error: Error): void {
    this.#transportFailure = error;
    this.run(() => {
      this.output.refuseWrites();
      this.outlet.readAhead(true);
      this.defer(() => this.finish(error));
    });
  }

  /** The transport is gone. */
  finish(error?: Error): void {
    if (this.isDestroyed) return;
    this.#enterState('destroyed');
    this.failure ??= error;
    this.output.discard();
    this.defer(() => {
      this.pipeline.finish(error);
      this.outlet.finish();
      this.pipeline.tail.disposeTimers();
      this.#state = 'closed';
      if (this.output.hasWaiting) this.output.settleWaiting(this.closedError());
      for (const listener of this.#onFinished ?? []) listener(this);
      this.#onFinished = undefined;
    });
  }

  whenFinished(listener: (channel: Connection) => void): void {
    if (this.#state === 'closed') listener(this);
    else this.#onFinished = (this.#onFinished ?? []).concat(listener);
  }

  beginClose(): void {
    if (!this.isOpen) return;
    this.flush();
    this.#enterState('closing');
    this.transport.close(!this.isCancelled);
  }

  /** Closes without waiting for a peer whose input is no longer wanted. */
  cancel(): void {
    this.isCancelled = true;
    void this.close();
  }

  closedError(): Error {
    return channelError('channel.closed', 'The channel is closed', this.failure);
  }

  report(error: Error): void {
    const { signal, onError } = this.settings;
    if (error === signal?.reason || (!onError && error === this.#transportFailure && isPeerLeaving(error)))
      return;
    // A failure can come back as the rejection of whatever was waiting on the channel.
    if (error === this.failure && this.#hasReportedFailure) return;
    this.#hasReportedFailure ||= error === this.failure;
    report(error, this, onError);
  }

  writabilityChanged(): void {
    if (!this.isOpen) return;
    this.defer(() => this.pipeline.notifyAll('onWritabilityChanged'));
    if (this.settings.pauseWhileUnwritable) this.pipeline.wakeSoon();
  }

  /** Runs the action as a turn, or after the turn that is under way. */
  run(action: () => void): void {
    if (this.#isInTurn) {
      this.defer(action);
      return;
    }
    this.#isInTurn = true;
    try {
      this.#runTasks();
      action();
    } finally {
      this.#endTurn();
    }
  }

  defer(task: () => void): void {
    this.#tasks ??= new Queue();
    this.#tasks.push(task);
    // An async reply lets the next request in ahead of the flush, so that pipelined replies share a write.
    if (!this.#isInTurn && this.#tasks.length === 1 && this.transport.consumer !== 'test') {
      void Promise.resolve().then(() => this.#runTasksEarly());
    }
    this.settleSoon();
  }

  /** Makes sure that a turn ends after this call. */
  settleSoon(): void {
    if (this.#isInTurn || this.#isTurnScheduled) return;
    this.#isTurnScheduled = true;
    this.transport.schedule(() => {
      this.#isTurnScheduled = false;
      this.settle();
    });
  }

  /** Does now what waits for the end of a turn, unless one is under way. */
  settle(): void {
    if (this.#isInTurn) return;
    this.#isInTurn = true;
    this.#endTurn();
  }

  get isInTurn(): boolean {
    return this.#isInTurn;
  }

  #enterState(state: State): void {
    this.#state = state;
    this.pipeline.updateFlow();
  }

  #runTasks(): void {
    for (let task = this.#tasks?.shift(); task; task = this.#tasks?.shift()) task();
  }

  #runTasksEarly(): void {
    this.#isInTurn = true;
    try {
      this.#runTasks();
    } finally {
      this.#isInTurn = false;
      this.settleSoon();
    }
  }

  #endTurn(): void {
    try {
      do {
        this.#runTasks();
        this.flush();
        const shouldRead = this.pipeline.head.canEmit;
        if (this.isOpen && shouldRead !== this.#isReading) {
          this.#isReading = shouldRead;
          this.transport.setReading(shouldRead);
        }
      } while (this.#tasks?.length);
    } finally {
      this.#isInTurn = false;
    }
  }
}
