import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { copyOf } from '../buffer/bytes.js';
import { Signal } from '../support/signal.js';

/** zlib's own state, with a window of 32 KiB, and Node's buffers round it. */
const STATE_MEMORY = 96 * 1024;
const OUTPUT_CHUNK = 16 * 1024;

/**
 * A decompressing stream that is driven one piece at a time. zlib works on another thread, so it gets copies and
 * gives copies: a user who transferred a buffer under it would end the process.
 */
export class Inflater {
  readonly #zlib: Transform & Zlib;
  readonly #window: number;
  readonly #changed = new Signal();
  #failure: unknown;
  #written = 0;
  #inflated = 0;
  #isWorking = false;

  /** `onData` returns whether to go on; after false, call `resume`. `window` is for formats with a large one. */
  constructor(zlib: Transform & Zlib, onData: (data: Uint8Array) => boolean, window = 0) {
    this.#zlib = zlib;
    this.#window = window;
    const fail = (error: unknown): void => {
      this.#failure ??= error;
      this.destroy();
    };
    zlib.on('error', fail).on('end', () => this.#changed.notify());
    zlib.on('data', (data: Uint8Array) => {
      try {
        this.#inflated += data.length;
        if (!zlib.destroyed && !onData(copyOf(data))) zlib.pause();
        this.#changed.notify();
      } catch (error) {
        fail(error);
      }
    });
  }

  get heldBytes(): number {
    return this.#zlib.destroyed ? 0 : this.#zlib.writableLength + this.#zlib.readableLength;
  }

  /** A decoder fills its whole window before it gives out the first chunk, if its input reaches that far. */
  get heldMemory(): number {
    const mayBeFull = this.#isWorking && this.#inflated >= OUTPUT_CHUNK;
    const window = mayBeFull ? this.#window : Math.min(this.#window, this.#inflated);
    return this.#zlib.destroyed ? 0 : STATE_MEMORY + window + this.heldBytes;
  }

  /** Resolves once all its output is out: with the bytes after the end of the stream, if there are any. */
  async push(given: Uint8Array): Promise<Uint8Array | undefined> {
    const zlib = this.#zlib;
    if (zlib.readableEnded) return given;
    const data = copyOf(given);
    this.#written += data.length;
    this.#isWorking = true;
    zlib.write(data, () => {
      this.#isWorking = false;
      this.#changed.notify();
    });
    await this.#until(() => !this.#isWorking && zlib.readableLength === 0);
    const left = this.#written - zlib.bytesWritten;
    return left > 0 ? data.subarray(data.length - left) : undefined;
  }

  /** Rejects with zlib's Z_BUF_ERROR if the stream has not reached its end. */
  async finish(): Promise<void> {
    if (!this.#zlib.readableEnded) this.#zlib.end();
    await this.#until(() => this.#zlib.readableEnded);
  }

  resume(): void {
    this.#zlib.resume();
  }

  destroy(): void {
    this.#failure ??= new Error('The stream was dropped');
    this.#zlib.destroy();
    this.#changed.notify();
  }

  async #until(isDone: () => boolean): Promise<void> {
    while (this.#failure === undefined && !isDone()) await this.#changed.next();
    if (this.#failure !== undefined) throw this.#failure;
  }
}
