import { isBytes, owned, totalLength } from '../buffer/bytes.js';
import { toError } from '../pipeline/codec-error.js';
import { MAX_HELD_BYTES } from '../pipeline/memory-limit.js';
import { type Source, stagesOfSource } from '../pipeline/pipeline.js';
import { callback, type Options, oneOf, readOptions } from '../support/options.js';
import { Queue } from '../support/queue.js';
import { Signal } from '../support/signal.js';
import { budgetFor } from './budget.js';
import { Connection } from './connection.js';
import { CLOSED } from './phases.js';
import { systemClock } from './timers.js';
import { CHANNEL_OPTIONS, type CommonChannelOptions, type Transport } from './transport.js';

/** Options of a pipeline that is used as a transform stream. */
export interface TransformOptions<Direction extends 'decode' | 'encode' = 'decode' | 'encode'> {
  /** `'decode'`, the default, turns bytes into what leaves the last handler; `'encode'` turns messages into bytes. */
  direction?: Direction | undefined;
  /** Takes errors that skip one message and let the stream go on. Default: `console.error`. */
  onError?: CommonChannelOptions['onError'] | undefined;
  /** The memory that the pipeline may hold. By default it shares the bound of all channels. */
  maxHeldBytes?: number | undefined;
}

const OPTIONS: Options<TransformOptions, 'onError' | 'maxHeldBytes'> = {
  direction: oneOf('decode', 'encode'),
  onError: callback(),
  maxHeldBytes: MAX_HELD_BYTES,
};

/** What an array takes beside its bytes. */
const PIECE_MEMORY = 256;

/** One direction of a pipeline, as something to write to and something to read from. */
export class Pipe implements Transport {
  readonly role = 'client';
  readonly clock = systemClock;
  pendingBytes = 0;
  hasInputEnded = false;
  readonly isDecoding: boolean;
  /** Ends when the pipeline closes. It throws an error only after all that came before it. */
  readonly output: AsyncIterator<unknown>;
  readonly #connection: Connection;
  readonly #encoded = new Queue<Uint8Array>();
  readonly #changed = new Signal();
  #isReading = true;

  constructor(owner: string, source: Source, options: TransformOptions | undefined) {
    const { direction, onError, maxHeldBytes } = readOptions(owner, OPTIONS, options);
    this.isDecoding = direction === 'decode';
    this.#connection = new Connection(this, stagesOfSource(source), {
      ...readOptions(owner, CHANNEL_OPTIONS, { onError }),
      budget: budgetFor(maxHeldBytes),
    });
    const messages = this.#connection[Symbol.asyncIterator]();
    this.output = this.isDecoding ? messages : this.#bytes();
    this.#connection.whenFinished(() => this.#changed.notify());
    this.#connection.start();
  }

  /** Resolves when there is room for more. Once the pipeline has closed, input is dropped. */
  async input(item: unknown): Promise<void> {
    const connection = this.#connection;
    if (!connection.isOpen) return;
    try {
      // Node cuts small Buffers from a pool that the whole process shares.
      if (this.isDecoding) connection.receive(isBytes(item) ? owned(item) : item);
      else connection.write(item);
    } catch (refused) {
      connection.pipeline.tail.close(toError(refused));
    }
    if (!this.isDecoding) await connection.whenWritable().catch(() => {});
    else while (connection.isOpen && !this.#isReading) await this.#changed.next();
  }

  endInput(): void {
    if (!this.isDecoding) {
      void this.#connection.close();
      return;
    }
    this.hasInputEnded = true;
    this.#connection.peerEnded();
    this.#connection.receiveEnd();
  }

  /** The source has failed: what it gave before is still delivered. */
  failInput(reason: unknown): void {
    if (this.isDecoding) this.#connection.fail(toError(reason));
    else this.#connection.pipeline.tail.close(toError(reason));
  }

  cancel(): void {
    this.#connection.destroy();
  }

  get copiedBytes(): number {
    return PIECE_MEMORY * this.#encoded.length;
  }

  write(messages: unknown[]): void {
    // While decoding there is no peer, so what the pipeline answers goes nowhere.
    if (this.isDecoding) return;
    for (const bytes of messages) if (isBytes(bytes)) this.#encoded.push(owned(bytes));
    this.pendingBytes += totalLength(messages as Uint8Array[]);
    this.#changed.notify();
  }

  setReading(isReading: boolean): void {
    this.#isReading = isReading;
    this.#changed.notify();
  }

  endOutput(): void {
    if (!this.isDecoding) this.#connection.life.close();
  }

  close(): void {
    this.#connection.finish();
  }

  destroy(): void {}

  schedule(task: () => void): void {
    queueMicrotask(task);
  }

  async *#bytes(): AsyncGenerator<Uint8Array> {
    const connection = this.#connection;
    while (this.#encoded.length > 0 || connection.phase !== CLOSED) {
      const bytes = this.#encoded.shift();
      if (!bytes) await this.#changed.next();
      else {
        this.pendingBytes -= bytes.length;
        connection.wrote();
        this.#changed.notify();
        yield bytes;
      }
    }
    const failure = await connection.closed;
    if (failure) throw failure;
  }
}
