import { concat, isBytes } from '../buffer/bytes.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, Handler, refusePromise } from '../pipeline/handler.js';
import { show } from '../support/options.js';

/** The bytes of one message. Several arrays let a large body go out without a copy. */
export type Encoded = Uint8Array | readonly Uint8Array[];

function writeEncoded(encoded: Encoded, ctx: Context): void {
  if (isBytes(encoded)) {
    ctx.write(encoded);
    return;
  }
  refusePromise(encoded, 'encode()');
  if (!Array.isArray(encoded) || !encoded.every(isBytes)) {
    throw new TypeError(`${ctx.name} must encode to a Uint8Array or an array of them, not ${show(encoded)}`);
  }
  // A framing encoder nearer the wire would make a frame of each piece.
  if (encoded.length > 1 && ctx.canWrite(new Uint8Array(0))) ctx.write(concat(encoded));
  else for (const piece of encoded) ctx.write(piece);
}

/**
 * The base of encoders that turn messages into bytes.
 *
 * @example
 * class PointEncoder extends MessageToByteEncoder<Point> {
 *   protected encode({ x, y }: Point) {
 *     return new ByteBuffer().writeInt(x, 4).writeInt(y, 4).readBytes();
 *   }
 * }
 */
export abstract class MessageToByteEncoder<Takes = unknown> extends Handler<
  Flow<never, never, Takes, Uint8Array>
> {
  /** Returns the message's bytes. An exception goes to the writer, and nothing is written. */
  protected abstract encode(message: Takes, ctx: Context<never, Uint8Array>): Encoded;

  /** Whether `encode` gets this message, which otherwise passes by. By default it gets all but bytes. */
  override takes(message: unknown): boolean {
    return !isBytes(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (this.takes(message)) writeEncoded(this.encode(message as Takes, ctx), ctx);
    else ctx.write(message);
  }
}
