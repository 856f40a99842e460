import { isBytes } from '../buffer/bytes.js';
import { channelError, toError } from '../pipeline/codec-error.js';
import { type ChannelEvent, kindOf } from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import { LifeCycle, type LifeHost } from './life-cycle.js';
import { Limits } from './limits.js';
import type { LinkHost } from './link-host.js';
import { LiveChain } from './live-chain.js';
import { Outlet, type OutletHost } from './outlet.js';
import { Output, type OutputHost } from './output.js';
import { afterEventLoop, Pacer } from './pacer.js';
import { CLOSED, type Phase, Work } from './phases.js';
import { isPeerLeaving, report } from './report.js';
import { currentScope, type Scope } from './scope.js';
import type { AlarmClock } from './timers.js';
import type { ChannelSettings, Transport, TransportListener } from './transport.js';
import { type TurnHost, Turns } from './turns.js';

let lastId = 0;

/** The one implementation of `Channel`. It joins the parts of the engine, which know it by narrow interfaces. */
export class Connection implements LinkHost, LifeHost, OutputHost, OutletHost, TurnHost, TransportListener {
  readonly id: number = ++lastId;
  readonly transport: Transport;
  readonly settings: ChannelSettings;
  readonly turns: Turns;
  readonly pipeline: LiveChain;
  readonly work: Work = new Work();
  readonly life: LifeCycle = new LifeCycle(this);
  readonly output: Output = new Output(this);
  readonly outlet: Outlet = this.makeOutlet();
  readonly limits: Limits | undefined;
  /** Its neighbours among its server's channels. */
  older: Connection | undefined;
  newer: Connection | undefined;
  bytesRead = 0;
  closeWaits = 0;
  /** While TLS is being started, nothing is decoded. */
  isSecuring = false;
  isYielding = false;
  #isReading = true;
  #reads = 0;
  /** Where input that had to wait is decoded, whoever's code lets it go on. */
  #scope: Scope = currentScope();
  isDismantled = false;
  #pacer: Pacer | undefined;
  #reported: WeakSet<Error> | undefined;
  #closed: Promise<Error | undefined> | undefined;
  #onFinished: ((channel: Connection) => void)[] | undefined;

  constructor(transport: Transport, stages: readonly Stage[], settings: ChannelSettings) {
    this.transport = transport;
    this.settings = settings;
    this.turns = new Turns(this);
    this.pipeline = new LiveChain(this, this.output, stages, this.outlet);
    this.limits = settings.budget && new Limits(this, settings.budget, settings.messageTimeout ?? 0);
  }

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
    return this.#reads + (this.transport.inflow?.length ?? 0);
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
    this.#reads++;
    if (turns.isInTurn) {
      this.#receiveLater(message);
      return;
    }
    try {
      turns.begin();
      this.#read(message);
      if (!this.pipeline.head.canEmit) this.#scope = currentScope();
    } finally {
      turns.end();
    }
  }

  peerEnded(): void {
    this.turns.run(() => this.life.peerEnded());
  }

  receiveEnd(): void {
    this.turns.run(() => this.phase.decodes && this.pipeline.head.emitEnd());
  }

  wrote(): void {
    if (!this.output.isCongested && !this.life.isEnding && !this.limits?.charged.total) return;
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
    return channelError('channel.closed', 'The channel is closed', this.failure ?? this.life.ending.breakage);
  }

  // What the parts of the engine call.

  get isThrottled(): boolean {
    const isBlocked = this.settings.pauseWhileUnwritable === true && this.output.isCongested;
    return isBlocked || this.isSecuring || this.isYielding;
  }

  get isOverdue(): boolean {
    this.#pacer ??= new Pacer();
    return this.#pacer.isOverdue;
  }

  pace(): void {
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
    return this.isPeerUnanswered;
  }

  defer(task: () => void): void {
    this.turns.defer(() => this.#scope.runInAsyncScope(task));
  }

  excuse(error: Error): void {
    this.outlet.excuse(error);
  }

  blame(error: Error): void {
    this.life.blame(error);
  }

  schedule(task: () => void): void {
    this.transport.schedule(task);
  }

  discard(message: unknown): void {
    this.pipeline.tail.discard(message);
  }

  report(error: Error): void {
    const { signal, onError } = this.settings;
    const { failure, breakage } = this.life.ending;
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
    this.output.flush();
    const shouldRead = this.pipeline.head.canEmit;
    if (shouldRead !== this.#isReading && this.phase.delivers) {
      this.#isReading = shouldRead;
      this.transport.setReading(shouldRead);
    }
    // A decoder that is about to resume may pause again, and reads would then pile up in it.
    if (shouldRead && !this.turns.hasTasks && this.transport.inflow?.dueBytes) this.#handOver();
    if (this.turns.hasTasks) return;
    this.limits?.check();
    if (this.life.isEnding && !this.turns.hasTasks) this.life.advance();
  }

  dismantle(error: Error | undefined, isPassed: boolean): void {
    this.limits?.release();
    this.pipeline.finish(error, isPassed);
    this.outlet.close(this.failure, this.life.ending.closer === 'application' || this.closeWaits > 0);
    this.pipeline.tail.disposeTimers();
    this.isDismantled = true;
    for (const listener of this.#onFinished ?? []) listener(this);
    this.#onFinished = undefined;
  }

  protected makeOutlet(): Outlet {
    return new Outlet(this);
  }

  protected get isPeerUnanswered(): boolean {
    return this.bytesWritten === 0;
  }

  // Closures in `receive` and `afterTurn` themselves would cost every read an allocation.
  #receiveLater(message: unknown): void {
    const scope = currentScope();
    this.turns.defer(() => scope.runInAsyncScope(() => this.#read(message)));
  }

  #handOver(): void {
    this.#scope.runInAsyncScope(() => this.transport.inflow?.handOver());
  }

  #read(message: unknown): void {
    if (!this.phase.decodes) return;
    if (isBytes(message)) this.bytesRead += message.length;
    this.pipeline.head.emit(message);
    this.pipeline.readComplete();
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
