import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { CodecError } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { count, quote } from '../../support/escape.js';
import { tlsHint } from '../bad-input.js';
import { FrameDecoder, frameTooLong, frameTruncated } from './frame.js';
import type { Hunt } from './hunt.js';

/** Another protocol on the port is the usual cause of an absurd length. */
export function foreignHint(bytes: Uint8Array, start: number): string {
  const first = bytes.subarray(start, start + 4);
  const isText = first.length === 4 && first.every((byte) => byte >= 0x20 && byte < 0x7f);
  return isText ? ` (it starts with the text ${quote(first)})` : tlsHint(bytes, start);
}

/** The base of decoders that know a frame's size from its start. It skips a frame that is too long. */
export abstract class SizedFrameDecoder extends FrameDecoder {
  /** @internal Set in a decoder that can find the next frame after noise. */
  protected hunt: Hunt | undefined;
  #skipping = 0;

  /**
   * @internal Decodes the frames that are all there, for as long as it can emit or `isLast`. Returns how many bytes
   * it needs next.
   */
  protected abstract decodeFrames(input: ByteBuffer, ctx: Context, isLast: boolean): number;

  protected override get isMidMessage(): boolean {
    return this.#skipping > 0;
  }

  protected decode(input: ByteBuffer, ctx: Context<Uint8Array>): void {
    if (this.#skipping > 0) this.#skip(input);
    else this.waitFor(this.decodeFrames(input, ctx, false));
  }

  protected override decodeLast(input: ByteBuffer, ctx?: Context<Uint8Array>): void {
    // A frame that is being skipped has had its one error.
    if (input.readableBytes === 0) return;
    if (ctx && this.hunt && this.frameCheck) this.cutFrame(input, frameTruncated(input), ctx);
    else if (!this.hunt?.explains(input)) throw frameTruncated(input);
  }

  /** @internal */
  protected cutFrame(input: ByteBuffer, error: CodecError, ctx: Context): void {
    const { hunt } = this;
    this.#skipping = 0;
    if (hunt && this.frameCheck)
      hunt.searchRest(input, error, () => this.decodeFrames(input, ctx, true), ctx);
    else if (input.readableBytes > 0 && !hunt?.explains(input)) ctx.emitError(error);
    if (hunt) hunt.isInNoise = false;
  }

  /** @internal Checks the frame from the reader index to `next`, and emits it from `from` to `to`. */
  protected deliver(input: ByteBuffer, from: number, to: number, next: number, ctx: Context): void {
    const { hunt } = this;
    if (this.frameCheck !== undefined && !this.#check(input, next, ctx)) return;
    if (hunt !== undefined) hunt.isInNoise = false;
    input.moveTo(next);
    ctx.emit(input.range(from, to));
  }

  /** @internal Reports the frame at the reader index, and skips its `size` bytes. */
  protected refuse(
    input: ByteBuffer,
    size: number,
    length: number,
    limit: number,
    ctx: Context,
    headerLength?: number,
  ): 0 {
    const amount = length > Number.MAX_SAFE_INTEGER ? 'more than 2^53 bytes' : count(length, 'byte');
    const what = `A frame of ${amount}${foreignHint(input.bytes, input.readerIndex)} is`;
    const error = frameTooLong(what, limit, input, input.readerIndex, headerLength);
    this.#skipping = size;
    this.#skip(input);
    ctx.emitError(error);
    return 0;
  }

  #check(input: ByteBuffer, next: number, ctx: Context): boolean {
    if (this.hunt) return this.hunt.admits(input, next, (frame) => this.passes(frame), ctx);
    const start = input.readerIndex;
    input.moveTo(next);
    return this.admits(input.range(start, next), input.origin + start, ctx);
  }

  #skip(input: ByteBuffer): void {
    const length = Math.min(this.#skipping, input.readableBytes);
    input.skip(length);
    this.#skipping -= length;
  }
}
