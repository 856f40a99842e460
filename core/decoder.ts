import { asBytes, copyOf } from '../buffer/bytes.js';
import { isCodecError, toError } from '../pipeline/codec-error.js';
import { boundPassed, MAX_HELD_BYTES, memoryLimit } from '../pipeline/memory-limit.js';
import type { Fitting, ReadsOf, Source } from '../pipeline/pipeline.js';
import { callback, flag, type Options, readOptions, show } from '../support/options.js';
import { Driver, needsChannel } from './driver.js';

export type DecoderOptions = {
  /** Takes every error, in its place among the messages. Without it, the first error ends the decoder and is thrown. */
  onError?: ((error: Error) => void) | undefined;
  /** Copies each read first, for a caller that uses its buffer again. Default false. */
  copyInput?: boolean | undefined;
  /** The memory that the handlers may hold between two reads. The default follows the size of the heap. */
  maxHeldBytes?: number | undefined;
};

const OPTIONS: Options<DecoderOptions, 'onError' | 'maxHeldBytes'> = {
  onError: callback(),
  copyInput: flag(false),
  maxHeldBytes: MAX_HELD_BYTES,
};

/** A larger read is decoded in slices, so that what it builds up is checked before it can fill the heap. */
const SLICE = 2 ** 20;

export class Decoding extends Driver {
  readonly takesOutput = false;
  readonly #onMessage: (message: never) => void;
  readonly #settings: DecoderOptions;
  #isRunning = false;
  #hasEnded = false;
  #excused: WeakSet<Error> | undefined;
  #lastError: Error | undefined;
  /** What a callback threw during this call. */
  #interruption: { readonly thrown: unknown } | undefined;

  constructor(source: Source, onMessage: (message: never) => void, settings: DecoderOptions) {
    super(source);
    this.#onMessage = onMessage;
    this.#settings = settings;
    this.#isRunning = true;
    this.pipeline.start();
    this.#settle();
  }

  push(given: unknown): void {
    const view = asBytes(given);
    if (view === undefined) throw new TypeError(`A decoder takes bytes, not ${show(given)}`);
    if (this.#hasEnded && !this.#failure) throw new Error('The decoder was given bytes after its end');
    const bytes = this.#settings.copyInput === true ? copyOf(view) : view;
    if (this.#isRunning || this.tasks.length > 0) this.#enqueue(bytes);
    else {
      this.#isRunning = true;
      this.#read(bytes);
      this.#settle();
    }
  }

  end(): void {
    if (!this.#hasEnded) this.defer(() => this.pipeline.head.emitEnd());
    this.#hasEnded = true;
    if (!this.#isRunning) this.#settle();
  }

  /** Ends at once, on request. */
  cancel(): void {
    this.close();
    this.runTasks();
  }

  writeShared(): void {
    this.write();
  }

  excuse(error: Error): void {
    this.#excused ??= new WeakSet();
    this.#excused.add(error);
  }

  blame(error: Error): void {
    if (error !== this.#lastError) this.takeError(error);
  }

  protected write(): void {
    needsChannel(`[${this.pipeline.names.join(', ')}]`, ' to write to');
  }

  protected take(message: unknown): void {
    const onMessage = this.#onMessage;
    try {
      onMessage(message as never);
    } catch (thrown) {
      this.#interrupt(thrown);
    }
  }

  protected takeError(error: Error): void {
    const { onError } = this.#settings;
    if (this.#failure) return;
    this.#lastError = error;
    const isSurvived = this.#excused?.delete(error) || (isCodecError(error) && error.recoverable);
    if (!onError || !isSurvived) this.close(error);
    try {
      onError?.(error);
    } catch (thrown) {
      this.#interrupt(thrown);
    }
  }

  get #failure(): Error | undefined {
    return this.#settings.onError ? undefined : this.#lastError;
  }

  /** What has not been delivered waits for the next call. */
  #interrupt(thrown: unknown): void {
    this.#interruption ??= { thrown };
    this.pipeline.tail.pause();
  }

  // A closure in `push` itself would cost every read a scope.
  #enqueue(bytes: Uint8Array): void {
    this.defer(() => this.#read(bytes));
    if (!this.#isRunning) this.#settle();
  }

  #read(bytes: Uint8Array): void {
    let at = 0;
    for (; bytes.length - at > SLICE && this.isOpen; at += SLICE) {
      this.pipeline.head.emit(bytes.subarray(at, at + SLICE));
      this.#checkMemory(2 * SLICE);
    }
    if (!this.isOpen) return;
    this.pipeline.head.emit(at === 0 ? bytes : bytes.subarray(at));
    this.pipeline.readComplete();
  }

  #checkMemory(allowance: number): void {
    const { pipeline } = this;
    try {
      const held = pipeline.heldMemory - allowance;
      const bound =
        held > 0 && boundPassed(this.#settings.maxHeldBytes, held, held - pipeline.heldOutsideHeap);
      if (!bound || !this.isOpen || this.#interruption) return;
      pipeline.head.emitError(memoryLimit(`The decoder holds over ${bound} bytes of memory`));
      this.close();
    } catch (thrown) {
      this.takeError(toError(thrown));
    }
  }

  #settle(): void {
    this.#isRunning = true;
    this.runTasks();
    this.#checkMemory(0);
    if (!this.#interruption && this.isOpen) {
      if (!this.pipeline.head.canEmit)
        this.pipeline.tail.guard(() => needsChannel('A handler that pauses', ''));
      if (this.#hasEnded) this.close();
    }
    this.runTasks();
    this.#isRunning = false;
    const interruption = this.#interruption;
    if (interruption) {
      this.#interruption = undefined;
      this.pipeline.tail.resume();
      throw interruption.thrown;
    }
    if (this.#failure) throw this.#failure;
  }
}

/**
 * Decodes bytes that you read yourself. Each message goes to `onMessage` before `push` returns.
 *
 * @example
 * const decoder = createDecoder(new RedisValueDecoder(), (value) => console.log(value));
 * socket.on('data', (bytes) => decoder.push(bytes)).on('end', () => decoder.end());
 */
export function createDecoder<S extends Source>(
  source: Fitting<S>,
  onMessage: (message: ReadsOf<S>) => void,
  options?: DecoderOptions,
): {
  /** Decodes one read. Messages may be views of it, so do not change it afterwards, unless with `copyInput`. */
  push(bytes: ArrayBufferLike | ArrayBufferView): void;
  /** Ends the input. A message that it cuts is an error. */
  end(): void;
} {
  if (typeof onMessage !== 'function')
    throw new TypeError(`createDecoder takes a function for the messages, not ${show(onMessage)}`);
  const decoding = new Decoding(source as Source, onMessage, readOptions('createDecoder', OPTIONS, options));
  return { push: (bytes) => decoding.push(bytes), end: () => decoding.end() };
}
