import { isBytes } from '../buffer/bytes.js';
import { toError } from '../pipeline/codec-error.js';
import { kindOf } from '../pipeline/handler.js';
import type { Stage } from '../pipeline/pipeline.js';
import { ChannelFace } from './channel-face.js';
import { LifeCycle, type LifeHost } from './life-cycle.js';
import { Limits } from './limits.js';
import type { LinkHost } from './link-host.js';
import { LiveChain } from './live-chain.js';
import { Outlet, type OutletHost } from './outlet.js';
import { Output, type OutputHost } from './output.js';
import { afterEventLoop, Pacer } from './pacer.js';
import { Work } from './phases.js';
import { isPeerLeaving, report } from './report.js';
import { currentScope, type Scope } from './scope.js';
import type { ChannelSettings, Transport, TransportListener } from './transport.js';
import { type TurnHost, Turns } from './turns.js';

/** The one implementation of `Channel`. It joins the parts of the engine, which know it by narrow interfaces. */
export class Connection
  extends ChannelFace
  implements LinkHost, LifeHost, OutputHost, OutletHost, TurnHost, TransportListener
{
  readonly transport: Transport;
  readonly settings: ChannelSettings;
  readonly turns: Turns;
  readonly pipeline: LiveChain;
  readonly work: Work = new Work();
  readonly life: LifeCycle = new LifeCycle(this);
  readonly output: Output = new Output(this);
  readonly outlet: Outlet = this.makeOutlet();
  readonly limits: Limits | undefined;
  isYielding = false;
  #isReading = true;
  /** Where input that had to wait is decoded, whoever's code lets it go on. */
  #scope: Scope = currentScope();
  #pacer: Pacer | undefined;
  #reported: WeakSet<Error> | undefined;

  constructor(transport: Transport, stages: readonly Stage[], settings: ChannelSettings) {
    super();
    this.transport = transport;
    this.settings = settings;
    this.turns = new Turns(this);
    this.pipeline = new LiveChain(this, this.output, stages, this.outlet);
    this.limits = settings.budget && new Limits(this, settings.budget);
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

  // What the transport calls. A read allocates nothing here.

  receive(message: unknown): void {
    const { turns } = this;
    this.receivedReads++;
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

  // What the parts of the engine call.

  get isThrottled(): boolean {
    const isBlocked = this.settings.pauseWhileUnwritable === true && this.output.isCongested;
    return isBlocked || this.isYielding;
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
    this.checkLimits();
    if (this.life.isEnding && !this.turns.hasTasks) this.life.advance();
  }

  dismantle(error: Error | undefined, isPassed: boolean): void {
    this.limits?.release();
    this.pipeline.tellClosed(error, isPassed);
    this.outlet.close(this.failure, this.life.ending.closer === 'application' || this.closeWaits > 0);
    this.pipeline.tail.disposeTimers();
    this.announceFinish();
  }

  protected checkLimits(): void {
    this.limits?.check();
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
