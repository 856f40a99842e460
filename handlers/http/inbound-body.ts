import { ByteQueue } from '../../buffer/byte-queue.js';
import { owned } from '../../buffer/bytes.js';
import { expectationOf } from '../../codecs/http/fields.js';
import { type HttpHead, httpResponse } from '../../codecs/http/messages.js';
import type { Context } from '../../pipeline/handler.js';
import { Signal } from '../../support/signal.js';

const HIGH_WATER_MARK = 64 * 1024;
/** How far a reader may fall behind once its request has been answered. */
const ANSWERED_BACKLOG = 1024 * 1024;

/** The content parts of one message as a ReadableStream. It pauses the pipeline while its reader lags. */
export class InboundBody {
  readonly #ctx: Context;
  readonly #onDropped: (() => void) | undefined;
  #unread = new ByteQueue();
  #owesContinue: boolean;
  #isAnswered = false;
  #isReadWhole = false;
  #hasPaused = false;
  #outcome: 'complete' | 'cancelled' | Error | undefined;
  readonly #changed = new Signal();
  #stream: ReadableStream<Uint8Array> | undefined;

  constructor(head: HttpHead, ctx: Context, onDropped?: () => void) {
    this.#onDropped = onDropped;
    this.#ctx = ctx;
    const expects =
      head.kind === 'http.request-head' && expectationOf(head.version, head.headers) === 'continue';
    this.#owesContinue = expects && ctx.canWrite(httpResponse());
  }

  get heldBytes(): number {
    return this.#unread.length;
  }

  get heldMemory(): number {
    return this.#unread.heldMemory;
  }

  get stream(): ReadableStream<Uint8Array> {
    // With a high water mark of 0, the first pull is the application's first read.
    this.#stream ??= new ReadableStream(
      { pull: (controller) => this.#pull(controller), cancel: () => this.#drop('cancelled') },
      { highWaterMark: 0 },
    );
    return this.#stream;
  }

  /** All of the body, for a reader that needs no stream. */
  async readAll(): Promise<Uint8Array> {
    this.#isReadWhole = true;
    this.#invite();
    this.#updatePause();
    while (!this.#outcome) await this.#changed.next();
    const bytes = this.#unread.join();
    if (this.#outcome !== 'complete') throw this.#outcome;
    return bytes;
  }

  push(data: Uint8Array): void {
    if (this.#outcome) return;
    this.#unread.gather(data);
    this.#updatePause();
    if (this.#isAnswered && !this.#isReadWhole && this.heldBytes > ANSWERED_BACKLOG) {
      this.#drop(
        new Error('The rest of the body was discarded: it was not being read when its response ended'),
      );
    }
    this.#changed.notify();
  }

  /** No more will come. What has come can still be read, and then the error is thrown. */
  end(error?: Error): void {
    this.#outcome ??= error ?? 'complete';
    this.#changed.notify();
  }

  /** Call before a response's head: a body that is piped into the response has a reader, but no read yet. */
  inviteIfWanted(): void {
    if (this.#stream?.locked) this.#invite();
  }

  /** The response has begun, so it is too late for a 100. */
  forgoContinue(): void {
    this.#owesContinue = false;
  }

  /** The response has ended. From now on the body must not hold up the next request. */
  markAnswered(): void {
    this.#isAnswered = true;
    this.#updatePause();
  }

  #invite(): void {
    if (this.#owesContinue && !this.#outcome) this.#ctx.write(httpResponse({ status: 100 }));
    this.#owesContinue = false;
  }

  // An earlier body that is read late must not undo the pause of the current one.
  #updatePause(): void {
    const shouldPause = !this.#isAnswered && !this.#isReadWhole && this.heldBytes >= HIGH_WATER_MARK;
    if (shouldPause === this.#hasPaused) return;
    this.#hasPaused = shouldPause;
    if (shouldPause) this.#ctx.pause();
    else this.#ctx.resume();
  }

  #drop(outcome: 'cancelled' | Error): void {
    this.#outcome = outcome;
    this.#unread = new ByteQueue();
    this.#onDropped?.();
    this.#updatePause();
    this.#changed.notify();
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    this.#invite();
    while (this.heldBytes === 0 && !this.#outcome) await this.#changed.next();
    if (this.heldBytes > 0) {
      // A reader may transfer its chunk's buffer, as a byte stream does.
      controller.enqueue(owned(this.#unread.take(this.#unread.parts.peek()?.length)[0]));
      this.#updatePause();
    } else if (this.#outcome === 'complete') controller.close();
    else if (this.#outcome !== 'cancelled') throw this.#outcome;
  }
}
