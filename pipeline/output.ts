import { isBytes } from '../buffer/bytes.js';
import { quote } from '../buffer/escape.js';
import { show } from '../buffer/options.js';
import { channelError } from './codec-error.js';
import type { Connection } from './connection.js';
import { type Handler, kindOf } from './handler.js';

export function describeMessage(message: unknown): string {
  const kind = kindOf(message);
  if (typeof kind === 'string') return `a ${quote(kind)} message`;
  if (isBytes(message)) return 'a Uint8Array';
  return typeof message === 'string' ? 'a string' : show(message);
}

/** The head of every pipeline: it gathers writes into one flush and keeps the water marks. */
export class Output implements Handler {
  isWritable = true;
  readonly #channel: Connection;
  #batch: unknown[] = [];
  #batchBytes = 0;
  #heldByHandlers = 0;
  #isEnded = false;
  #waiting: { promise: Promise<void>; settle(error?: Error): void } | undefined;

  constructor(channel: Connection) {
    this.#channel = channel;
  }

  get pendingBytes(): number {
    return this.#batchBytes + this.#heldByHandlers + this.#channel.transport.pendingBytes;
  }

  get acceptsWrites(): boolean {
    return this.#channel.isOpen && !this.#isEnded;
  }

  onWrite(message: unknown): void {
    const channel = this.#channel;
    if (!this.acceptsWrites) return;
    if (!this.isWritable && this.pendingBytes > channel.settings.maxPendingBytes) {
      const limit = `maxPendingBytes (${channel.settings.maxPendingBytes})`;
      channel.destroy(
        channelError('channel.output-overflow', `The peer is not reading: output passed ${limit}`),
      );
      return;
    }
    if (isBytes(message)) this.#batchBytes += message.length;
    else if (channel.transport.consumer !== 'test') {
      const names = channel.pipeline.names.join(', ');
      throw new TypeError(
        `A connection takes bytes, and nothing in [${names}] encodes ${describeMessage(message)}`,
      );
    }
    if (this.#batch.push(message) === 1) channel.settleSoon();
    this.updateWritability();
  }

  onEndOutput(): void {
    if (!this.acceptsWrites) return;
    this.flush();
    this.#isEnded = true;
    this.#channel.transport.endOutput();
    if (this.#channel.outlet.isHalfOpen) this.#channel.beginClose();
  }

  /** Drops later writes, and tells writers so, without ending the stream. */
  refuseWrites(): void {
    this.#isEnded = true;
  }

  onClose(): void {
    this.#channel.beginClose();
  }

  addHeld(bytes: number): void {
    this.#heldByHandlers += bytes;
    if (bytes !== 0) this.updateWritability();
  }

  flush(): void {
    if (this.#batch.length === 0) return;
    this.#channel.bytesWritten += this.#batchBytes;
    this.#channel.transport.write(this.#takeBatch());
    this.updateWritability();
  }

  discard(): void {
    this.#takeBatch();
  }

  updateWritability(): void {
    const { highWaterMark, lowWaterMark = highWaterMark / 2, maxPendingBytes } = this.#channel.settings;
    const mark = Math.min(this.isWritable ? highWaterMark : lowWaterMark, maxPendingBytes);
    const isWritable = this.pendingBytes <= mark;
    if (isWritable === this.isWritable) return;
    this.isWritable = isWritable;
    if (isWritable && !this.#channel.isDestroyed) this.settleWaiting();
    this.#channel.writabilityChanged();
  }

  whenWritable(): Promise<void> {
    if (this.isWritable) return Promise.resolve();
    if (!this.#waiting) {
      let settle: (error?: Error) => void = () => {};
      const promise = new Promise<void>((resolve, reject) => {
        settle = (error) => (error ? reject(error) : resolve());
      });
      this.#waiting = { promise, settle };
    }
    return this.#waiting.promise;
  }

  get hasWaiting(): boolean {
    return this.#waiting !== undefined;
  }

  settleWaiting(error?: Error): void {
    this.#waiting?.settle(error);
    this.#waiting = undefined;
  }

  #takeBatch(): unknown[] {
    const batch = this.#batch;
    this.#batch = [];
    this.#batchBytes = 0;
    return batch;
  }
}
