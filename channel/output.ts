import { Arena } from '../buffer/arena.js';
import { isBytes, viewOf } from '../buffer/bytes.js';
import { channelError } from '../pipeline/codec-error.js';
import { describeMessage, type Handler } from '../pipeline/handler.js';
import { afterEventLoop } from './pacer.js';
import { CLOSED, type Phase } from './phases.js';
import type { ChannelSettings, Transport } from './transport.js';
import type { Turns } from './turns.js';

/** Up to here a loop costs less than the view that `set` needs. */
const LONGEST_COPIED_BY_LOOP = 64;

export interface OutputHost {
  readonly phase: Phase;
  readonly turns: Turns;
  readonly settings: ChannelSettings;
  readonly transport: Transport;
  readonly pipeline: { readonly names: string[] };
  readonly life: { close(): void; outputEnded(): void; destroy(error: Error): void };
  /** Whether it has kept the event loop for too long. */
  readonly isOverdue: boolean;
  writabilityChanged(): void;
  /** Lets the handlers release a message that was written too late. */
  discard(message: unknown): void;
  closedError(): Error;
}

/** The head of every pipeline: it gathers writes into one flush and keeps the water marks. */
export class Output implements Handler {
  /** Whether pending output is over the mark. */
  isCongested = false;
  bytesWritten = 0;
  heldByHandlers = 0;
  readonly #host: OutputHost;
  #batch: unknown[] | undefined;
  #batchBytes = 0;
  /** What follows the batch: a range of a shared array, which grows while writes lie side by side. */
  #shared: Uint8Array | undefined;
  #sharedStart = 0;
  #sharedEnd = 0;
  /** For copies of shared bytes, until the next flush. */
  #arena: Arena | undefined;
  /** While `refusing`, a handler drops what is written, and what it still writes itself is sent. */
  #state: 'open' | 'refusing' | 'ended' = 'open';
  #isYielding = false;
  #waiting: { promise: Promise<void>; settle(error?: Error): void } | undefined;

  constructor(host: OutputHost) {
    this.#host = host;
  }

  get pendingBytes(): number {
    return this.#batchBytes + this.heldByHandlers + this.#host.transport.pendingBytes;
  }

  get acceptsWrites(): boolean {
    return this.#state === 'open' && this.#host.phase.isOpen;
  }

  takes(message: unknown): boolean {
    return this.#host.transport.keepsBoundaries === true && isBytes(message);
  }

  onWrite(message: unknown): void {
    const host = this.#host;
    if (this.#state === 'ended' || !host.phase.isOpen) {
      host.discard(message);
      return;
    }
    if (this.isCongested && this.pendingBytes > host.settings.maxPendingBytes) {
      const limit = `maxPendingBytes (${host.settings.maxPendingBytes})`;
      host.life.destroy(
        channelError(
          'channel.output-overflow',
          `Output passed ${limit}: the peer is not reading, or too much was written at once`,
        ),
      );
      return;
    }
    if (isBytes(message)) {
      host.transport.checkWrite?.(message);
      this.#batchBytes += message.length;
    } else if (!host.transport.carriesMessages) {
      host.discard(message);
      const names = host.pipeline.names.join(', ');
      throw new TypeError(
        `A connection takes bytes, and nothing in [${names}] encodes ${describeMessage(message)}`,
      );
    }
    this.#cutShared();
    this.#add(message);
    host.turns.settleSoon();
    this.updateWritability();
  }

  /** Returns false if the bytes must take the way of any other write. */
  writeShared(memory: Uint8Array, start: number, end: number): boolean {
    const host = this.#host;
    if (!host.transport.isPrivate || this.isCongested || !this.acceptsWrites) return false;
    if (memory !== this.#shared || start !== this.#sharedEnd) {
      this.#cutShared();
      this.#shared = memory;
      this.#sharedStart = start;
      host.turns.settleSoon();
    }
    this.#sharedEnd = end;
    this.#batchBytes += end - start;
    this.updateWritability();
    return true;
  }

  copy(memory: Uint8Array, start: number, end: number): Uint8Array {
    if (!this.#arena) this.#host.turns.settleSoon();
    this.#arena ??= new Arena();
    const copy = this.#arena.take(end - start);
    if (end - start > LONGEST_COPIED_BY_LOOP) copy.set(memory.subarray(start, end));
    else for (let at = start; at < end; at++) copy[at - start] = memory[at];
    return copy;
  }

  onEndOutput(): void {
    if (this.#state === 'ended' || !this.#host.phase.isOpen) return;
    this.flush();
    this.#state = 'ended';
    this.#host.transport.endOutput();
    this.#host.life.outputEnded();
  }

  onClose(): void {
    this.#host.life.close();
  }

  refuseWrites(): void {
    if (this.#state === 'open') this.#state = 'refusing';
  }

  /** What is pending will never be sent. */
  abandon(): void {
    this.#state = 'ended';
    this.#batch = this.#shared = undefined;
    this.#batchBytes = 0;
    this.#waiting?.settle(this.#host.closedError());
    this.#waiting = undefined;
    if (!this.isCongested) return;
    this.isCongested = false;
    this.#host.writabilityChanged();
  }

  addHeld(bytes: number): void {
    this.heldByHandlers += bytes;
    this.updateWritability();
  }

  flush(): void {
    this.#arena = undefined;
    this.#cutShared();
    const batch = this.#batch;
    if (batch === undefined) return;
    this.bytesWritten += this.#batchBytes;
    this.#batch = undefined;
    this.#batchBytes = 0;
    this.#host.transport.write(batch);
    this.updateWritability();
  }

  updateWritability(): void {
    const { highWaterMark, lowWaterMark = highWaterMark / 2, maxPendingBytes } = this.#host.settings;
    const mark = Math.min(this.isCongested ? lowWaterMark : highWaterMark, maxPendingBytes);
    const isCongested = this.pendingBytes > mark;
    if (isCongested === this.isCongested || this.#host.phase === CLOSED) return;
    if (!isCongested && this.#mustYield()) return;
    this.isCongested = isCongested;
    if (!isCongested) {
      this.#waiting?.settle();
      this.#waiting = undefined;
    }
    this.#host.writabilityChanged();
  }

  whenWritable(): Promise<void> {
    if (!this.isCongested) return this.#host.isOverdue ? new Promise(afterEventLoop) : Promise.resolve();
    if (!this.#waiting) {
      let settle: (error?: Error) => void = () => {};
      const promise = new Promise<void>((resolve, reject) => {
        settle = (error) => (error ? reject(error) : resolve());
      });
      this.#waiting = { promise, settle };
    }
    return this.#waiting.promise;
  }

  #add(message: unknown): void {
    if (this.#batch) this.#batch.push(message);
    else this.#batch = [message];
  }

  #cutShared(): void {
    if (this.#shared === undefined) return;
    this.#add(viewOf(this.#shared, this.#sharedStart, this.#sharedEnd));
    this.#shared = undefined;
  }

  /** A writer that is told at once of room, by a peer that keeps up, would never stop. */
  #mustYield(): boolean {
    if (this.#isYielding || !this.#host.isOverdue) return this.#isYielding;
    this.#isYielding = true;
    afterEventLoop(() => {
      this.#isYielding = false;
      this.#host.turns.run(() => this.updateWritability());
    });
    return true;
  }
}
