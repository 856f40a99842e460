import type { AnyHandler, LivePipeline } from '../pipeline/channel.js';
import type { Writable } from '../pipeline/flow.js';
import type { ChannelEvent } from '../pipeline/handler.js';
import { isPipeline, type PipelineOf, pipelineOf, stagesOf } from '../pipeline/pipeline.js';
import { readOptions } from '../support/options.js';
import { Queue } from '../support/queue.js';
import { Connection } from './connection.js';
import { ManualClock } from './manual-clock.js';
import { Outlet } from './outlet.js';
import { CHANNEL_OPTIONS, type Transport } from './transport.js';

// A microtask for each channel would keep every channel of a long synchronous test, such as a fuzz run, alive.
const scheduled = new Set<MemoryTransport>();
let isMicrotaskQueued = false;

function runAllScheduled(): void {
  for (const transport of scheduled) transport.runScheduled();
  isMicrotaskQueued = false;
}

class MemoryTransport implements Transport {
  readonly role = 'client';
  readonly carriesMessages = true;
  hasInputEnded = false;
  readonly clock = new ManualClock();
  readonly written = new Queue<unknown>();
  pendingBytes = 0;
  isReading = true;
  task: (() => void) | undefined;
  onClose = (): void => {};

  write(messages: unknown[]): void {
    for (const message of messages) this.written.push(message);
  }

  setReading(isReading: boolean): void {
    this.isReading = isReading;
  }

  endOutput(): void {}

  close(): void {
    this.onClose();
  }

  destroy(): void {}

  schedule(task: () => void): void {
    if (!isMicrotaskQueued) queueMicrotask(runAllScheduled);
    isMicrotaskQueued = true;
    scheduled.add(this);
    this.task = task;
  }

  runScheduled(): void {
    const { task } = this;
    this.task = undefined;
    scheduled.delete(this);
    task?.();
  }
}

/** Until a loop starts, messages are there to be read by hand, and errors to be thrown. Neither stops the channel. */
class Collector extends Outlet {
  override get holdsInput(): boolean {
    return false;
  }

  override isFatal(error: Error): boolean {
    return this.isIterating && super.isFatal(error);
  }

  protected override get hasRoom(): boolean {
    return true;
  }

  protected override awaitLoop(): void {}
}

/** A channel with no peer and no other connections to make way for. */
class MemoryConnection extends Connection {
  declare readonly transport: MemoryTransport;

  override get isOverdue(): boolean {
    return false;
  }

  override pace(): void {}

  override receive(message: unknown): void {
    if (!this.transport.hasInputEnded) super.receive(message);
  }

  endInput(): void {
    if (this.transport.hasInputEnded) return;
    this.transport.hasInputEnded = true;
    this.peerEnded();
    this.receiveEnd();
  }

  protected override makeOutlet(): Outlet {
    return new Collector(this);
  }

  protected override get isPeerUnanswered(): boolean {
    return false;
  }
}

/** A channel on memory, not yet started, whose unhandled errors go into the list. */
export function embed(
  source: PipelineOf,
  errors: Error[],
): { connection: MemoryConnection; transport: MemoryTransport } {
  const transport = new MemoryTransport();
  const onError = (error: Error): void => void errors.push(error);
  const settings = { ...readOptions('EmbeddedChannel', CHANNEL_OPTIONS, undefined), onError };
  const connection = new MemoryConnection(transport, stagesOf(source), settings);
  transport.onClose = () => connection.finish();
  return { connection, transport };
}

/**
 * Drives a pipeline with no I/O, for tests and captures. An error that no handler takes is thrown
 * from the call that caused it, or from `checkException` if it arose later.
 *
 * @example
 * const channel = new EmbeddedChannel(pipeline().add(new LineBasedFrameDecoder()));
 * channel.writeInbound(new TextEncoder().encode('one\ntw'));
 * channel.readInbound(); // the bytes of 'one'
 */
export class EmbeddedChannel<Reads = unknown, Writes = unknown> implements AsyncIterable<Reads> {
  readonly #transport: MemoryTransport;
  readonly #connection: MemoryConnection;
  readonly #errors: Error[] = [];

  constructor(...source: [PipelineOf<Reads, Writes>] | AnyHandler[]) {
    const isBuilt = source.length === 1 && isPipeline(source[0]);
    const built = isBuilt ? (source[0] as PipelineOf) : pipelineOf(source as AnyHandler[]);
    const { connection, transport } = embed(built, this.#errors);
    this.#connection = connection;
    this.#transport = transport;
    this.#call(() => this.#connection.start());
  }

  /** The handlers, to inspect or change. */
  get pipeline(): LivePipeline {
    return this.#connection.pipeline;
  }

  /** False once the pipeline has closed the channel. */
  get isOpen(): boolean {
    return this.#settled.isOpen;
  }

  /** False while a pause would keep a socket from being read. */
  get isReading(): boolean {
    return this.isOpen && this.#transport.isReading;
  }

  /** @internal The handlers that have promises under way, and whether input waits for any. */
  get unfinished(): { readonly names: string[]; readonly holdsInput: boolean } {
    const { pipeline } = this.#settled;
    return { names: pipeline.promisers, holdsInput: pipeline.isStalled };
  }

  /** The messages that have left the last handler and have not been read. */
  get inboundMessages(): Reads[] {
    return this.#settled.outlet.messages.toArray() as Reads[];
  }

  /** What would have gone to the wire and has not been read: bytes, if the pipeline encodes it. */
  get outboundMessages(): unknown[] {
    this.#connection.turns.settle();
    return this.#transport.written.toArray();
  }

  /** Feeds each argument to the first handler as one read. Returns whether there is a message to read. */
  writeInbound(...reads: unknown[]): boolean {
    // This is `#call`, spelt out so that a read allocates nothing.
    const connection = this.#connection;
    const earlierErrors = this.#beginCall();
    for (let index = 0; index < reads.length; index++) connection.receive(reads[index]);
    this.#endCall(earlierErrors);
    return connection.outlet.queued > 0;
  }

  /** Takes the oldest inbound message, or undefined if there is none. */
  readInbound(): Reads | undefined {
    return this.#settled.outlet.messages.shift() as Reads | undefined;
  }

  /** Writes through the whole pipeline. Returns whether there is something to read. */
  writeOutbound(...messages: Writable<Writes>[]): boolean {
    this.#call(() => {
      for (const message of messages) this.#turn(() => this.#connection.write(message));
    });
    return this.#transport.written.length > 0;
  }

  /** Takes the oldest piece of output, or undefined if there is none. A large message is several: see `encodeAll`. */
  readOutbound<Written = Uint8Array>(): Written | undefined {
    this.#connection.turns.settle();
    return this.#transport.written.shift() as Written | undefined;
  }

  /** Sends an event through the whole pipeline. */
  emitEvent(event: ChannelEvent): void {
    this.#call(() => this.#connection.emitEvent(event));
  }

  /** Moves the channel's clock forward, and runs the timers that expire on the way. */
  advanceTime(milliseconds: number): void {
    this.#call(() => this.#transport.clock.advance(milliseconds));
  }

  /** With false, acts as a connection whose peer has stopped reading. */
  setWritable(isWritable: boolean): void {
    this.#transport.pendingBytes = isWritable ? 0 : this.#connection.settings.highWaterMark + 1;
    this.#call(() => this.#connection.output.updateWritability());
  }

  /**
   * Ends input cleanly. The channel closes once no reply is owed, no pause holds input back, and the
   * handlers' promises have settled.
   * Returns whether there is something to read in either direction.
   */
  finish(): boolean {
    this.#call(() => this.#connection.endInput());
    return this.#connection.outlet.messages.length + this.#transport.written.length > 0;
  }

  /** Closes the channel as the application would. */
  close(): void {
    this.#call(() => void this.#connection.close());
  }

  /** Closes the channel at once. With an error, acts as a connection that failed. */
  destroy(error?: Error): void {
    this.#call(() => this.#connection.destroy(error));
  }

  /** Throws the oldest error that no handler took and no call has thrown. */
  checkException(): void {
    this.#connection.turns.settle();
    if (this.#errors.length > 0) throw this.#errors.shift();
  }

  /** Yields inbound messages as they come, and ends when the channel closes. */
  [Symbol.asyncIterator](): AsyncIterator<Reads> {
    return this.#connection.outlet.iterate() as AsyncIterator<Reads>;
  }

  get #settled(): Connection {
    this.#connection.turns.settle();
    return this.#connection;
  }

  /** Unlike input, a write from inside a handler is not put off: its refusal belongs to its caller. */
  #turn(action: () => void): void {
    if (this.#connection.turns.isInTurn) action();
    else this.#connection.turns.run(action);
  }

  #call(action: () => void): void {
    const earlierErrors = this.#beginCall();
    action();
    this.#endCall(earlierErrors);
  }

  #beginCall(): number {
    if (this.#transport.task) this.#transport.runScheduled();
    return this.#errors.length;
  }

  #endCall(earlierErrors: number): void {
    if (this.#transport.task) this.#transport.runScheduled();
    if (this.#errors.length > earlierErrors) throw this.#errors.splice(earlierErrors, 1)[0];
  }
}
