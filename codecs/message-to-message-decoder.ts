import { isCodecError } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, Handler, isPromise } from '../pipeline/handler.js';
import { blameInput } from './bad-input.js';

/**
 * The base of decoders that turn messages into other messages.
 *
 * @example
 * class ReadingDecoder extends MessageToMessageDecoder<Uint8Array, { sensor: number; value: number }> {
 *   protected decode(frame: Uint8Array, ctx: CodecContext<{ sensor: number; value: number }>) {
 *     if (frame.length !== 2) {
 *       const message = `Expected a reading of 2 bytes, found ${frame.length}`;
 *       throw new CodecError({ kind: 'malformed', code: 'reading.bad-length', message, recoverable: true });
 *     }
 *     ctx.emit({ sensor: frame[0], value: frame[1] });
 *   }
 * }
 */
export abstract class MessageToMessageDecoder<Reads = unknown, Emits = unknown> extends Handler<
  Flow<Reads, Emits>
> {
  #isDiscarding = false;

  /**
   * Emits any number of messages for one. An exception is passed on as an error; after a `CodecError` that
   * is not `recoverable`, all further input is discarded, unless the decoder is sharable. If it is
   * async, the next message waits for it, so order is kept.
   */
  protected abstract decode(message: Reads, ctx: Context<Emits>): void;

  /** Whether `decode` gets this message, which otherwise passes by. By default it gets all. */
  protected reads(_message: unknown): boolean {
    return true;
  }

  override onRead(message: unknown, ctx: Context): unknown {
    if (this.#isDiscarding) return;
    if (!this.reads(message)) return ctx.emit(message);
    try {
      const result: unknown = this.decode(message as Reads, ctx);
      if (isPromise(result)) ctx.holdUntil(result.then(undefined, (error) => this.#fail(error, ctx)));
    } catch (error) {
      this.#fail(error, ctx);
    }
    return undefined;
  }

  #fail(thrown: unknown, ctx: Context): void {
    // A message that is too short says nothing of the next.
    this.#isDiscarding = isCodecError(thrown) && !thrown.recoverable && !this.sharable;
    ctx.emitError(blameInput(thrown, ctx.name));
  }
}
