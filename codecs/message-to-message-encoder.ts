import { isBytes } from '../buffer/bytes.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, Handler, refusePromise } from '../pipeline/handler.js';
import { show } from '../support/options.js';

/**
 * The base of encoders that turn messages into other messages.
 *
 * @example
 * class GetEncoder extends MessageToMessageEncoder<string, RedisMessage> {
 *   protected encode(key: string) {
 *     return [redisCommand('GET', key)];
 *   }
 * }
 */
export abstract class MessageToMessageEncoder<Takes = unknown, Writes = unknown> extends Handler<
  Flow<never, never, Takes, Writes>
> {
  /** Returns the messages to write in its place. An exception goes to the writer, and nothing is written. */
  protected abstract encode(message: Takes, ctx: Context<never, Writes>): readonly Writes[];

  /** Whether `encode` gets this message, which otherwise passes by. By default it gets all but bytes. */
  override takes(message: unknown): boolean {
    return !isBytes(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    const encoded = this.takes(message) ? this.encode(message as Takes, ctx) : [message];
    if (!Array.isArray(refusePromise(encoded, 'encode()'))) {
      throw new TypeError(`${ctx.name} must encode to an array of messages, not ${show(encoded)}`);
    }
    for (const each of encoded) ctx.write(each);
  }
}
