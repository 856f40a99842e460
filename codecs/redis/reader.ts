import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { truncated } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import type { RespScanner } from './scanner.js';

/** What `RedisDecoder` and `RedisValueDecoder` share. They differ in the scanner's sink alone. */
export abstract class RespReader<Emits> extends ByteToMessageDecoder<Emits> {
  #scanner: RespScanner | undefined;

  /** @internal */
  protected abstract makeScanner(ctx: Context): RespScanner;

  /** @internal How many bytes of an unfinished top-level message have been consumed. */
  protected get consumedOfMessage(): number {
    return this.#scanner?.unfinished === undefined ? 0 : this.streamOffset - this.#scanner.messageStart;
  }

  protected override get isMidMessage(): boolean {
    return this.#scanner?.unfinished !== undefined;
  }

  protected decode(input: ByteBuffer, ctx: Context): void {
    this.#scanner ??= this.makeScanner(ctx);
    this.waitFor(this.#scanner.scan(input, ctx));
  }

  protected override decodeLast(input: ByteBuffer): void {
    if (!this.holdsInput) return;
    const inside = input.readableBytes > 0 ? 'a value' : (this.#scanner?.unfinished as string);
    throw truncated('redis.truncated', inside, { offset: this.streamOffset + input.readableBytes });
  }

  /** @internal */
  protected override fail(error: unknown, ctx: Context): void {
    this.#scanner = undefined;
    super.fail(error, ctx);
  }

  override onRemoved(ctx: Context): void {
    super.onRemoved(ctx);
    this.#scanner = undefined;
  }
}
