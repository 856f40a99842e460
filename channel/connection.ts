import { isBytes } from '../buffer/bytes.js';
import { channelError, toError } from '../pipeline/codec-error.js';
import { type ChannelEvent, kindOf } from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import { Chain } from './chain.js';
import { LifeCycle, type LifeHost } from './life-cycle.js';
import type { Limits } from './limits.js';
import type { LinkHost } from './link-host.js';
import { Outlet, type OutletHost } from './outlet.js';
import { Output, type OutputHost } from './output.js';
import { afterEventLoop, Pacer } from './pacer.js';
import { CLOSED, OPEN, type Phase, Work } from './phases.js';
import { isPeerLeaving, report } from './report.js';
import type { AlarmClock } from './timers.js';
import type { ChannelSettings, Transport, TransportListener } from './transport.js';
import { type TurnHost, Turns } from './turns.js';

const LARGEST_PUT_OFF = 16 * 1024;

let lastId = 0;

/** The one implementation of `Channel`. It joins the parts of the engine, which know it by narrow interfaces. */
export class Connection implements LinkHost, LifeHost, OutputHost, OutletHost, TurnHost, TransportListener {
  readonly id: number = ++lastId;
  readonly transport: Transport;
  readonly settings: ChannelSettings;
  readonly turns: Turns;
  readonly pipeline: Chain;
  readonly work: Work = new Work();
  readonly life: LifeCycle = new LifeCycle(this);
  readonly output: Output = new Output(this);
  readonly outlet: Outlet = new Outlet(this);
  readonly limits: Limits | undefined;
  phase: Phase = OPEN;
  bytesRead = 0;
  /** While TLS is being started, nothing is decoded. */
  isSecuring = false;
  isYielding = false;
  #isReading = true;
  #hasInputEnded = false;
  #isReplying = false;
  isDismantled = false;
  #pacer: Pacer | undefined;
  #reported: WeakSet<Error> | undefined;
  #closed: Promise<Error | undefined> | undefined;
  #onFinished: ((channel: Connection) => void)[] | undefined;

  constructor(transport: Transport, stages: readonly Stage[], settings: ChannelSettings) {
    this.transport = transport;
    this.settings = settings;
    this.turns = new Turns(this, transport.role !== 'test');
    this.pipeline = new Chain(this, this.output, stages, this.outlet);
    this.limits = settings.budget?.enrol(this, settings.messageTimeout ?? 0);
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
    const { transport, output } = this;
    const waiting = this.settings.budget?.countsAllOutput
      ? output.pendingBytes
      : (transport.copiedBytes ?? 0);
    return this.pipeline.heldMemory + (transport.inflow?.heldMemory ?? 0) + waiting;
  }

  get bytesWritten(): number {
    return this.output.bytesWritten;
  }

  get failure(): Error | undefined {
    return this.life.failure;
  }

  get closed(): Promise<Error | undefined> {
    this.#closed ??= new Promise((resolve) => this.whenFinished(() => resolve(this.life.failure)));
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
    if (this.phase === CLOSED && this.life.failure) throw this.closedError();
    return this.output.whenWritable();
  }

  whenWritable(): Promise<void> {
    return this.acceptsWrites ? this.output.whenWritable() : Promise.reject(this.closedError());
  }

  emitEvent(event: ChannelEvent): void {
    this.life.wasShutdownAnnounced ||= event.kind === 'shutdown';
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
    this.output.flushPutOff();
    this.life.destroy(error === undefined ? undefined : toError(error));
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
    this.turns.run(() => this.pipeline.start());
    if (signal?.aborted) this.destroy(toError(signal.reason));
  }

  whenFinished(listener: (channel: Connection) => void): void {
    if (this.isDismantled) listener(this);
    else this.#onFinished = (this.#onFinished ?? []).concat(listener);
  }

  // What the transport calls. A read allocates nothing here.

  receive(message: unknown): void {
    const { turns } = this;
    if (turns.isInTurn) {
      this.#receiveLater(message);
      return;
    }
    try {
      turns.begin();
      this.#read(message);
      this.#isReplying = true;
    } finally {
      turns.end();
    }
  }

  peerEnded(): void {
    this.turns.run(() => this.life.peerEnded());
  }

  receiveEnd(): void {
    this.turns.run(() => {
      if (!this.phase.decodes || this.#hasInputEnded) return;
      this.#hasInputEnded = true;
      this.life.peerEnded();
      this.pipeline.head.emitEnd();
    });
  }

  wrote(): void {
    if (!this.output.isCongested && !this.life.isEnding && !this.limits?.chargedBytes) return;
    this.turns.run(() => this.output.updateWritability());
  }

  outputFailed(): void {
    this.turns.run(() => this.output.abandon());
  }

  fail(error: Error): void {
    this.turns.run(() => this.life.break(error));
  }

  finish(error?: Error): void {
    this.life.finish(error);
  }

  closedError(): Error {
    return channelError('channel.closed', 'The channel is closed', this.life.failure ?? this.life.breakage);
  }

  // What the parts of the engine call.

  get isThrottled(): boolean {
    const isBlocked = this.settings.pauseWhileUnwritable === true && this.output.isCongested;
    return isBlocked || this.isSecuring || this.isYielding;
  }

  get isOverdue(): boolean {
    if (this.transport.role === 'test') return false;
    this.#pacer ??= new Pacer();
    return this.#pacer.isOverdue;
  }

  pace(): void {
    if (this.transport.role === 'test') return;
    // What an async stage emits is counted at the end of a turn too.
    this.turns.settleSoon();
    if (!this.isYielding && this.isOverdue) this.#yield();
  }

  mayBeReply(result: unknown, message: unknown): boolean {
    if (typeof result !== 'string' && (typeof result !== 'object' || result === null)) return false;
    // It may have written what it returns.
    if (this.pendingBytes > 0) return false;
    if (result !== message && typeof kindOf(result) === 'string') return true;
    // One-line functions return such things in passing, so it takes a peer that has had no word at all.
    return this.transport.role !== 'test' && this.bytesWritten === 0;
  }

  schedule(task: () => void): void {
    this.transport.schedule(task);
  }

  discard(message: unknown): void {
    this.pipeline.tail.discard(message);
  }

  report(error: Error): void {
    const { signal, onError } = this.settings;
    const { failure, breakage } = this.life;
    if (error === signal?.reason || (!onError && error === breakage && isPeerLeaving(error))) return;
    // A failure can come back as the rejection of whatever was waiting on the channel.
    if (error === failure && this.#reported?.has(error)) return;
    this.#reported ??= new WeakSet();
    this.#reported.add(error);
    if (this.settings.isWorthReporting?.(error) !== false) report(error, this, onError);
  }

  writabilityChanged(): void {
    if (!this.phase.decodes) return;
    this.turns.defer(() => this.pipeline.writabilityChanged());
    if (this.settings.pauseWhileUnwritable) this.pipeline.wakeSoon();
  }

  afterTurn(): void {
    if (!this.#putsOffFlush()) this.output.flush();
    const shouldRead = this.pipeline.head.canEmit;
    if (shouldRead !== this.#isReading && this.phase.delivers) {
      this.#isReading = shouldRead;
      this.transport.setReading(shouldRead);
    }
    if (shouldRead && this.transport.inflow?.dueBytes) this.transport.inflow.handOver();
    if (this.turns.hasTasks) return;
    this.limits?.check();
    if (this.life.isEnding && !this.turns.hasTasks) this.life.advance();
  }

  dismantle(error: Error | undefined, isPassed: boolean): void {
    this.limits?.release();
    this.pipeline.finish(error, isPassed);
    this.outlet.close(this.life.failure);
    this.pipeline.tail.disposeTimers();
    this.isDismantled = true;
    for (const listener of this.#onFinished ?? []) listener(this);
    this.#onFinished = undefined;
  }

  // A closure in `receive` itself would cost every read a scope.
  #receiveLater(message: unknown): void {
    this.turns.defer(() => this.#read(message));
  }

  #read(message: unknown): void {
    if (!this.phase.decodes || this.#hasInputEnded) return;
    if (isBytes(message)) this.bytesRead += message.length;
    this.pipeline.head.emit(message);
    this.pipeline.readComplete();
  }

  /** Only replies may wait: what a read leads to at once, or what a handler then owes. */
  #putsOffFlush(): boolean {
    const { putOffFlush } = this.settings;
    if (putOffFlush === undefined || !this.#isReplying) return false;
    const { output } = this;
    const bytes = output.pendingBytes;
    this.#isReplying = bytes === 0 && this.work.replies > 0;
    if (bytes === 0 || bytes > LARGEST_PUT_OFF || output.isPutOff || output.isCongested) return false;
    output.isPutOff = !this.life.isEnding && putOffFlush(this);
    return output.isPutOff;
  }

  #yield(): void {
    this.isYielding = true;
    this.pipeline.updateFlow();
    afterEventLoop(() => {
      this.isYielding = false;
      this.turns.run(() => this.pipeline.wakeSoon());
    });
  }
}
