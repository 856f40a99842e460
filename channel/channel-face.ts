import type { Channel } from '../pipeline/channel.js';
import { channelError, toError } from '../pipeline/codec-error.js';
import type { ChannelEvent } from '../pipeline/handler.js';
import type { LifeCycle } from './life-cycle.js';
import type { Limits } from './limits.js';
import type { LiveChain } from './live-chain.js';
import type { Outlet } from './outlet.js';
import type { Output } from './output.js';
import { CLOSED, type Phase } from './phases.js';
import type { AlarmClock } from './timers.js';
import type { ChannelSettings, Transport } from './transport.js';
import type { Turns } from './turns.js';

let lastId = 0;

/** The half of a channel that a program sees: each member of `Channel`, in terms of the engine's parts. */
export abstract class ChannelFace implements Channel {
  readonly id: number = ++lastId;
  abstract readonly transport: Transport;
  abstract readonly settings: ChannelSettings;
  abstract readonly turns: Turns;
  abstract readonly pipeline: LiveChain;
  abstract readonly life: LifeCycle;
  abstract readonly output: Output;
  abstract readonly outlet: Outlet;
  abstract readonly limits: Limits | undefined;
  bytesRead = 0;
  closeWaits = 0;
  isDismantled = false;
  protected receivedReads = 0;
  #closed: Promise<Error | undefined> | undefined;
  #onFinished: ((channel: never) => void)[] | undefined;

  get phase(): Phase {
    return this.life.phase;
  }

  get clock(): AlarmClock {
    return this.transport.clock;
  }

  get localAddress(): string | undefined {
    return this.transport.localAddress;
  }

  get remoteAddress(): string | undefined {
    return this.transport.remoteAddress;
  }

  get isOpen(): boolean {
    return this.phase.isOpen;
  }

  get acceptsWrites(): boolean {
    return this.output.acceptsWrites;
  }

  get isWritable(): boolean {
    return !this.output.isCongested && this.output.acceptsWrites;
  }

  get pendingBytes(): number {
    return this.output.pendingBytes;
  }

  get maxPendingBytes(): number {
    return this.settings.maxPendingBytes;
  }

  get heldBytes(): number {
    if (this.isDismantled) return 0;
    return this.pipeline.heldMemory + this.transportMemory + (this.limits?.bytesInService ?? 0);
  }

  get transportMemory(): number {
    const { transport, output } = this;
    const waiting = this.settings.budget?.countsAllOutput
      ? output.pendingBytes
      : (transport.copiedBytes ?? 0);
    return (transport.inflow?.heldMemory ?? 0) + waiting;
  }

  get readCount(): number {
    return this.receivedReads + (this.transport.inflow?.length ?? 0);
  }

  get bytesWritten(): number {
    return this.output.bytesWritten;
  }

  get failure(): Error | undefined {
    return this.life.ending.failure;
  }

  get closed(): Promise<Error | undefined> {
    this.closeWaits++;
    this.#closed ??= new Promise((resolve) => this.whenFinished(() => resolve(this.failure)));
    return this.#closed;
  }

  write(message: unknown): void {
    if (this.isOpen) this.pipeline.tail.write(message);
    else this.discard(message);
  }

  async send(message: unknown): Promise<void> {
    if (!this.acceptsWrites) {
      this.discard(message);
      throw this.closedError();
    }
    this.write(message);
    // The write itself can fail the channel.
    if (this.phase === CLOSED && this.failure) throw this.closedError();
    return this.output.whenWritable();
  }

  whenWritable(): Promise<void> {
    return this.acceptsWrites ? this.output.whenWritable() : Promise.reject(this.closedError());
  }

  isPeerReading(interval: number): boolean {
    return this.transport.drain?.isMoving(this.clock.now(), interval) === true;
  }

  emitEvent(event: ChannelEvent): void {
    if (event.kind === 'shutdown') this.life.note({ isShutdown: true });
    this.turns.run(() => this.pipeline.head.emitEvent(event));
  }

  pause(): void {
    this.outlet.setPaused(true);
  }

  resume(): void {
    this.outlet.setPaused(false);
  }

  end(): void {
    this.pipeline.tail.end();
  }

  async close(): Promise<void> {
    if (this.phase.delivers) this.pipeline.tail.close();
    await this.closed;
  }

  destroy(error?: Error): void {
    this.life.destroy(error === undefined ? undefined : toError(error));
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return this.outlet.iterate();
  }

  whenFinished(listener: (channel: this) => void): void {
    if (this.isDismantled) listener(this);
    else this.#onFinished = (this.#onFinished ?? []).concat(listener);
  }

  closedError(): Error {
    return channelError('channel.closed', 'The channel is closed', this.failure ?? this.life.ending.breakage);
  }

  discard(message: unknown): void {
    this.pipeline.tail.discard(message);
  }

  protected announceFinish(): void {
    this.isDismantled = true;
    for (const listener of this.#onFinished ?? []) listener(this as never);
    this.#onFinished = undefined;
  }
}
