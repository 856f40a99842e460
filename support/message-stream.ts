import { type ByteSource, type OpenSource, openSource } from './byte-source.js';
import { Queue } from './queue.js';

interface PushDecoder {
  readonly isOpen: boolean;
  push(read: unknown): void;
  end(): void;
  cancel(): void;
}

/** `inTurn` runs a task when the loop has taken the messages before it. */
type MakeDecoder = (onMessage: (message: unknown) => void, inTurn: (task: () => void) => void) => PushDecoder;

/** Stands among the messages for an error, which it throws or reports. */
class Due {
  declare readonly task: () => void;

  constructor(task: () => void) {
    this.task = task;
  }
}

// Not a generator, which could not be left while it waits for a read, and takes several promises a message.
export class MessageStream implements AsyncIterableIterator<unknown> {
  readonly #messages = new Queue<unknown>();
  readonly #decoding: PushDecoder;
  readonly #source: OpenSource;
  readonly #signal: AbortSignal | undefined;
  #isOver = false;
  /** The latest call of `next` that has to wait. */
  #waiting: Promise<unknown> | undefined;
  #wake = (): void => {};

  constructor(source: ByteSource, signal: AbortSignal | undefined, makeDecoder: MakeDecoder) {
    this.#decoding = makeDecoder(
      (message) => this.#messages.push(message),
      (task) => this.#messages.push(new Due(task)),
    );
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
    if (!this.#waiting && messages.length > 0 && !(messages.peek() instanceof Due))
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
      if (!(value instanceof Due)) return { done: false, value };
      try {
        value.task();
      } catch (thrown) {
        this.#leave(thrown);
        throw thrown;
      }
    }
    return this.return();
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
      if (read.done || !this.#decoding.isOpen) this.#stop();
    } catch (thrown) {
      this.#stop(thrown);
      this.#throwLater(thrown);
    }
  }

  #throwLater(thrown: unknown): void {
    this.#messages.push(
      new Due(() => {
        throw thrown;
      }),
    );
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
  }
}
