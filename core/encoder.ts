import { type Bytes, concat, copyOf, isBytes } from '../buffer/bytes.js';
import type { Writable } from '../pipeline/flow.js';
import { describeMessage } from '../pipeline/handler.js';
import type { Fitting, Source, WritesOf } from '../pipeline/pipeline.js';
import { Driver } from './driver.js';

class Encoding extends Driver {
  readonly takesOutput = true;
  #pieces: Uint8Array[] = [];
  /** The last piece that was made here, and so needs no copy. */
  #fresh: Uint8Array | undefined;
  #error: Error | undefined;

  constructor(source: Source) {
    super(source);
    this.pipeline.start();
    this.#settle();
  }

  encode(message: unknown): Bytes {
    if (!this.isOpen) throw new Error('A handler has closed the encoder');
    const earlier = this.#pieces.length;
    try {
      this.pipeline.tail.write(message);
      this.#settle();
    } catch (refusal) {
      this.#pieces.length = earlier;
      throw refusal;
    }
    const bytes = concat(this.#pieces);
    const isOwn = this.#pieces.length !== 1 || bytes === this.#fresh;
    this.#pieces = [];
    this.#fresh = undefined;
    return isOwn ? bytes : copyOf(bytes);
  }

  writeShared(memory: Uint8Array, start: number, end: number): void {
    this.#fresh = memory.slice(start, end);
    this.#pieces.push(this.#fresh);
  }

  excuse(): void {}

  blame(error: Error): void {
    this.takeError(error);
  }

  protected write(message: unknown): void {
    if (isBytes(message)) this.#pieces.push(message);
    else
      throw new TypeError(
        `Nothing in [${this.pipeline.names.join(', ')}] encodes ${describeMessage(message)}`,
      );
  }

  protected take(): void {}

  protected takeError(error: Error): void {
    this.#error ??= error;
  }

  #settle(): void {
    this.runTasks();
    const error = this.#error;
    this.#error = undefined;
    if (error) throw error;
  }
}

/**
 * Encodes messages for a connection that you write to yourself.
 *
 * @example
 * socket.write(createEncoder(new RedisEncoder()).encode(redisCommand('PING')));
 */
export function createEncoder<S extends Source>(
  source: Fitting<S>,
): {
  /** Returns the message's bytes, in an array that is yours to keep. Throws if an encoder refuses it. */
  encode(message: Writable<WritesOf<S>>): Bytes;
} {
  const encoding = new Encoding(source as Source);
  return { encode: (message) => encoding.encode(message) };
}
