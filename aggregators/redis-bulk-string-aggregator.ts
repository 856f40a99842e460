import { utf8Bytes } from '../buffer/text.js';
import {
  type RedisBulkEnd,
  type RedisBulkHead,
  type RedisContent,
  type RedisScalar,
  stringMessage,
} from '../codecs/redis/messages.js';
import type { CodecError } from '../pipeline/codec-error.js';
import type { Context, Kinded } from '../pipeline/handler.js';
import { isSubclassed } from '../pipeline/handler.js';
import { integer, type Options, readOptions } from '../support/options.js';
import { MessageAggregator, type MessageAggregatorOptions, type PartRole } from './message-aggregator.js';

const OPTIONS: Options<MessageAggregatorOptions> = { maxContentLength: integer(512 * 2 ** 20) };

/** Joins the parts of long and streamed RESP strings. */
export class RedisBulkStringAggregator extends MessageAggregator<
  RedisBulkHead,
  RedisContent,
  RedisBulkEnd,
  RedisScalar
> {
  override readonly name: string = 'RedisBulkStringAggregator';

  constructor(options?: MessageAggregatorOptions) {
    super(readOptions('RedisBulkStringAggregator', OPTIONS, options));
  }

  override wouldOnlyJoin(kind: string, length: number): boolean {
    return kind === 'redis.bulk' && !isSubclassed(this, MessageAggregator) && this.isReadyToJoin(length);
  }

  /** @internal */
  protected override get isSilent(): boolean {
    return !isSubclassed(this, MessageAggregator);
  }

  protected roleOf(message: unknown): PartRole {
    const kind = (message as Kinded)?.kind;
    if (kind === 'redis.bulk' || kind === 'redis.verbatim' || kind === 'redis.bulk-error') return 'whole';
    if (kind === 'redis.content') return 'content';
    if (kind === 'redis.bulk-head') return 'head';
    return kind === 'redis.bulk-end' ? 'end' : undefined;
  }

  protected override declaredLength(head: RedisBulkHead): number | undefined {
    return head.length;
  }

  protected contentOf(message: RedisContent | RedisScalar): Uint8Array {
    if (message.kind === 'redis.bulk') return message.value;
    if (message.kind === 'redis.content') return message.data;
    if (message.kind !== 'redis.bulk-error') return (message as { value: Uint8Array }).value;
    // A replacement character may stand for a single byte, and must not count as three.
    return utf8Bytes(message.value.replaceAll('\ufffd', '?'));
  }

  protected assemble(head: RedisBulkHead, content: Uint8Array): RedisScalar {
    return stringMessage(head.type, content, head.format);
  }

  /** RESP values mean what they do by their position, so after one is dropped the rest cannot be trusted. */
  protected override onOversize(_start: RedisBulkHead | RedisScalar, error: CodecError, ctx: Context): void {
    this.discardAll();
    ctx.emitError(Object.assign(error, { recoverable: false }));
  }
}
