import type { ByteBuffer } from '../buffer/byte-buffer.js';
import { asBytes } from '../buffer/bytes.js';
import { truncated } from '../pipeline/codec-error.js';
import type { AnyFlow, Flow } from '../pipeline/flow.js';
import { type Context, refusePromise, StatefulHandler } from '../pipeline/handler.js';
import { count } from '../support/escape.js';
import { blameInput } from './bad-input.js';
import { Cumulation } from './cumulation.js';

//   decoding --- input ends ---> ending --- all is decoded ---> ended
//      |  a step throws            |  a step throws               ^
//      v                           +------------------------------+
//   discarding --- input ends ------------------------------------+
type State = 'decoding' | 'ending' | 'discarding' | 'ended';

/**
 * The base of decoders that turn bytes into messages. A subclass decodes one step at a time; this class
 * does the buffering, pausing, removal and end of input. `Outbound` is for a codec that encodes too.
 *
 * @example
 * class ShortStringDecoder extends ByteToMessageDecoder<string> {
 *   protected decode(input: ByteBuffer, ctx: CodecContext<string>) {
 *     const length = input.getUint(input.readerIndex, 1);
 *     if (input.readableBytes < 1 + length) return this.waitFor(1 + length);
 *     input.skip(1);
 *     ctx.emit(input.readText(length));
 *   }
 * }
 */
export abstract class ByteToMessageDecoder<
  Emits = unknown,
  Outbound extends AnyFlow = never,
> extends StatefulHandler<Flow<Uint8Array, Emits> | Outbound> {
  readonly #unread = new Cumulation();
  #state: State = 'decoding';
  #isRunning = false;

  /**
   * One step: consume some of `input` and emit what it completes, or consume nothing to wait for more.
   * `input` is never empty, and its indices hold for this step only. An exception is final: it is passed on
   * and all further input is discarded. To skip a message and go on, use `ctx.emitError`.
   */
  protected abstract decode(input: ByteBuffer, ctx: Context<Emits>): void;

  /** Called once when input ends cleanly, with what is left. By default, a leftover is a `truncated` error. */
  protected decodeLast(input: ByteBuffer, _ctx: Context<Emits>): void {
    if (!this.holdsInput) return;
    const left = input.readableBytes > 0 ? `, with ${count(input.readableBytes, 'byte')} not decoded` : '';
    throw truncated('decoder.truncated', `a message${left}`, {
      offset: this.#unread.offset + input.readableBytes,
    });
  }

  /** Whether part of a message has been consumed. A decoder that keeps such state overrides this. */
  protected get isMidMessage(): boolean {
    return false;
  }

  /** Puts off the next step until `length` bytes are readable. A cut message is then copied just once. */
  protected waitFor(length: number): void {
    this.#unread.wanted = length;
  }

  /** @internal What `waitFor` was last given. */
  get awaitedLength(): number {
    return this.#unread.wanted;
  }

  override get heldBytes(): number {
    return this.#unread.length;
  }

  override heldMemory(_ctx: Context): number {
    // A subclass may count more in `heldBytes`.
    return this.#unread.heldMemory + this.heldBytes - this.#unread.length;
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return this.#unread.heldMemory;
  }

  override get holdsInput(): boolean {
    return this.#unread.length > 0 || this.isMidMessage;
  }

  override get streamOffset(): number {
    return this.#unread.offset;
  }

  override onRead(message: unknown, ctx: Context): void {
    const bytes = asBytes(message);
    if (bytes !== undefined) {
      if (this.#state !== 'decoding' || bytes.length === 0) return;
      this.#unread.add(bytes, this.#isRunning);
      this.#run(ctx);
    } else if (typeof message === 'string') {
      throw new TypeError(`${ctx.name} decodes bytes, but was given a string; encode it with TextEncoder`);
    } else ctx.emit(message);
  }

  override onResume(ctx: Context): void {
    this.#run(ctx);
  }

  override onEnd(ctx: Context): void {
    if (this.#state === 'discarding') this.#end(ctx);
    if (this.#state !== 'decoding') return;
    this.#state = 'ending';
    this.#run(ctx);
  }

  override onRemoved(ctx: Context): void {
    for (const bytes of this.#unread.takeAll()) ctx.emit(bytes);
    if (this.#state === 'ending') this.#end(ctx);
    this.#state = 'ended';
  }

  /** Stops decoding for good, as if input had ended here: for a protocol with a last message. */
  protected endInput(ctx: Context): void {
    this.#unread.takeAll();
    this.#end(ctx);
  }

  /** @internal Between reads, shows all that is unread to the action and then drops it. */
  protected dropInput(action: (input: ByteBuffer) => void): void {
    if (this.#state !== 'decoding') return;
    this.#unread.merge();
    try {
      action(this.#unread.input);
    } finally {
      this.#unread.takeAll();
      this.#unread.wanted = 0;
    }
  }

  /** @internal Deals with the exception of a step. */
  protected fail(error: unknown, ctx: Context): void {
    ctx.emitError(error);
  }

  #run(ctx: Context): void {
    if (this.#isRunning || this.#state === 'ended' || this.#state === 'discarding') return;
    this.#isRunning = true;
    try {
      this.#decodeAll(ctx);
      if (this.#state === 'ending' && ctx.canEmit) {
        this.#unread.merge();
        refusePromise(this.decodeLast(this.#unread.input, ctx), 'decodeLast()');
        // A decoder that has removed itself hands on its unread bytes first, in `onRemoved`.
        if (ctx.pipeline.get(ctx.name) === this) this.endInput(ctx);
      }
    } catch (error) {
      const isEnding = this.#state === 'ending';
      this.#state = 'discarding';
      this.fail(blameInput(error, ctx.name), ctx);
      this.#unread.takeAll();
      if (isEnding) this.#end(ctx);
    } finally {
      this.#isRunning = false;
    }
  }

  #decodeAll(ctx: Context): void {
    const unread = this.#unread;
    const { input } = unread;
    while (ctx.canEmit) {
      const { readerIndex, readableBytes } = input;
      if (readableBytes > 0 && input.bytes.length === 0) throw transferred(ctx);
      if (readableBytes === 0 || readableBytes < unread.wanted) {
        if (unread.refill()) continue;
        return;
      }
      const { emitted } = ctx;
      unread.wanted = 0;
      const result: unknown = this.decode(input, ctx);
      if (result !== undefined) refusePromise(result, 'decode()');
      if (input.readerIndex > readerIndex || this.#state === 'ended') continue;
      if (ctx.emitted !== emitted) {
        throw new Error(`${ctx.name} has a bug: decode() emitted a message without consuming any input`);
      }
      if (ctx.canEmit && unread.wanted <= input.readableBytes && !unread.refill()) return;
    }
  }

  #end(ctx: Context): void {
    if (this.#state === 'ended') return;
    this.#state = 'ended';
    ctx.emitEnd();
  }
}

function transferred({ name }: Context): Error {
  return new TypeError(
    `The buffer of a decoded array was transferred, and with it input that ${name} had not read; transfer a copy`,
  );
}
