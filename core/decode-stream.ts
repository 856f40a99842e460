import { MAX_HELD_BYTES } from '../pipeline/memory-limit.js';
import type { Fitting, ReadsOf, Source } from '../pipeline/pipeline.js';
import { type ByteSource, type OpenSource, openSource } from '../support/byte-source.js';
import { abortSignal, callback, type Options, readOptions } from '../support/options.js';
import { Queue } from '../support/queue.js';
import { type DecoderOptions, Decoding } from './decoder.js';

type StreamOptions = Omit<DecoderOptions, 'copyInput'> & {
  /** Cancels the source, and has the loop throw the signal's reason. */
  signal?: AbortSignal | undefined;
};

const OPTIONS: Options<StreamOptions, keyof StreamOptions> = {
  onError: callback(),
  signal: abortSignal(),
  maxHeldBytes: MAX_HELD_BYTES,
};

/** Stands in the queue of messages for the next of the errors. */
const ERROR = Symbol();

// Not a generator, which could not be left while it waits for a read, and takes several promises a message.
class MessageStream implements AsyncIterableIterator<unknown> {
  readonly #messages = new Queue<unknown>();
  readonly #errors = new Queue<() => void>();
  readonly #decoding: Decoding;
  readonly #source: OpenSource;
  readonly #signal: AbortSignal | undefined;
  #isOver = false;
  /** The latest call of `next` that has to wait. */
  #waiting: Promise<unknown> | undefined;
  #wake = (): void => {};

  constructor(source: ByteSource, handlers: Source, { onError, signal, maxHeldBytes }: StreamOptions) {
    this.#decoding = new Decoding(handlers, (message) => this.#messages.push(message), {
      onError: onError && ((error) => this.#later(() => onError(error))),
      maxHeldBytes,
    });
    this.#source = openSource(source);
    this.#signal = signal;
    signal?.addEventListener('abort', this);
    if (signal?.aborted) this.handleEvent();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    const messages = this.#messages;
    if (!this.#waiting && messages.length > 0 && messages.peek() !== ERROR)
      return Promise.resolve({ done: false, value: messages.shift() });
    const result = this.#waiting ? this.#waiting.then(() => this.#take()) : this.#take();
    const done = (): void => {
      if (this.#waiting === waiting) this.#waiting = undefined;
    };
    const waiting = result.then(done, done);
    this.#waiting = waiting;
    return result;
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#leave();
    return { done: true, value: undefined };
  }

  /** The signal's listener. */
  handleEvent(): void {
    this.#leave(this.#signal?.reason);
    this.#throwLater(this.#signal?.reason);
  }

  async #take(): Promise<IteratorResult<unknown>> {
    while (this.#messages.length > 0 || !this.#isOver) {
      if (this.#messages.length === 0) {
        await this.#read();
        continue;
      }
      const value = this.#messages.shift();
      if (value !== ERROR) return { done: false, value };
      try {
        this.#errors.shift()?.();
      } catch (thrown) {
        this.#leave(thrown);
        throw thrown;
      }
    }
    this.#leave();
    return { done: true, value: undefined };
  }

  async #read(): Promise<void> {
    try {
      const read = (await new Promise<unknown>((resolve, reject) => {
        this.#wake = () => resolve(undefined);
        Promise.resolve(this.#source.read()).then(resolve, reject);
      })) as IteratorResult<unknown>;
      if (this.#isOver) return;
      if (read.done) this.#decoding.end();
      else this.#decoding.push(read.value);
      this.#isOver = read.done === true;
      if (!this.#decoding.isOpen) this.#stop();
    } catch (thrown) {
      this.#stop(thrown);
      this.#throwLater(thrown);
    }
  }

  #later(task: () => void): void {
    this.#messages.push(ERROR);
    this.#errors.push(task);
  }

  #throwLater(thrown: unknown): void {
    this.#later(() => {
      throw thrown;
    });
  }

  /** Reads no more. What has been decoded is still delivered. */
  #stop(reason?: unknown): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#decoding.cancel();
    // A source that has failed rejects this too, with the error that is being thrown.
    new Promise((resolve) => resolve(this.#source.cancel(reason))).catch(() => {});
    this.#wake();
  }

  #leave(reason?: unknown): void {
    this.#stop(reason);
    this.#signal?.removeEventListener('abort', this);
    this.#messages.takeAll();
    this.#errors.takeAll();
  }
}

/**
 * Decodes a Web stream, a Node stream or any iterable of bytes. It reads only when asked for a message, and
 * leaving the loop cancels the source. Errors are thrown after the messages before them, or go to `onError`.
 *
 * @example
 * for await (const event of decodeStream(response.body, new SseDecoder())) console.log(event.data);
 */
export function decodeStream<S extends Source>(
  source: ByteSource,
  handlers: Fitting<S>,
  options?: StreamOptions,
): AsyncIterableIterator<ReadsOf<S>> {
  const settings = readOptions('decodeStream', OPTIONS, options);
  return new MessageStream(source, handlers as Source, settings) as AsyncIterableIterator<ReadsOf<S>>;
}
