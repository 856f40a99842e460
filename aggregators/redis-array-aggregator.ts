import { readOptions } from '../buffer/options.js';
import {
  type AggregateType,
  pairUp,
  type RedisAggregatePart,
  type RedisBulkPart,
  type RedisEntry,
  type RedisMessage,
  type RedisPart,
} from '../codecs/redis/messages.js';
import { isCodecError, malformed, truncated } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, Handler, kindOf } from '../pipeline/handler.js';

interface Level {
  readonly type: AggregateType;
  readonly items: RedisMessage[];
  /** The attributes of the aggregate itself. */
  readonly attributes: RedisEntry[] | undefined;
  readonly outer: Level | undefined;
}

function toMessage({ type, items }: Level): RedisMessage {
  if (type === 'array') return { kind: 'redis.array', items };
  if (type === 'map') return { kind: 'redis.map', entries: pairUp(items) };
  return { kind: type === 'set' ? 'redis.set' : 'redis.push', items };
}

/**
 * Joins RESP arrays, maps, sets and pushes, and attaches attributes to their values. It goes after
 * `RedisBulkStringAggregator`. The limits on depth, elements and size are those of `RedisDecoder`.
 */
export class RedisArrayAggregator extends Handler<
  Flow<RedisAggregatePart, RedisMessage, never, never, RedisBulkPart>
> {
  override readonly name: string = 'RedisArrayAggregator';
  #level: Level | undefined;
  /** Attributes that wait for their value. */
  #attributes: RedisEntry[] | undefined;
  #heldBytes = 0;

  constructor(options?: Record<string, never>) {
    super();
    readOptions('RedisArrayAggregator', {}, options ?? {});
  }

  override get heldBytes(): number {
    return this.#heldBytes;
  }

  override get holdsInput(): boolean {
    return this.#level !== undefined || this.#attributes !== undefined;
  }

  override onRead(given: unknown, ctx: Context): void {
    const message = given as RedisPart;
    switch (kindOf(given) && message.kind) {
      case 'redis.bulk':
        if (this.#level) this.#heldBytes += (message as { value: Uint8Array }).value.length;
        this.#add(message as RedisMessage, ctx);
        break;
      case 'redis.aggregate-head':
        this.#level = {
          type: (message as { type: AggregateType }).type,
          items: [],
          attributes: this.#attributes,
          outer: this.#level,
        };
        this.#attributes = undefined;
        break;
      case 'redis.aggregate-end':
        this.#close(ctx);
        break;
      case 'redis.bulk-head':
        throw new Error('RedisArrayAggregator needs a RedisBulkStringAggregator before it');
      default:
        this.#add(message as RedisMessage, ctx);
    }
  }

  override onError(error: Error, ctx: Context): void {
    if (isCodecError(error) && !error.recoverable) this.#reset();
    ctx.emitError(error);
  }

  override onEnd(ctx: Context): void {
    this.onRemoved(ctx);
    ctx.emitEnd();
  }

  override onRemoved(ctx: Context): void {
    const isCutShort = this.holdsInput && ctx.channel.isOpen;
    this.#reset();
    if (isCutShort) ctx.emitError(truncated('aggregator.truncated', 'an aggregate'));
  }

  #close(ctx: Context): void {
    const level = this.#level;
    if (!level) throw malformed('aggregator.part-out-of-order', 'Expected a head, found an end');
    this.#level = level.outer;
    this.#attributes = level.attributes;
    if (level.type !== 'attributes') this.#add(toMessage(level), ctx);
    else {
      this.#attributes ??= [];
      for (const pair of pairUp(level.items)) this.#attributes.push(pair);
    }
  }

  #add(message: RedisMessage, ctx: Context): void {
    if (this.#attributes) {
      Object.assign(message, { attributes: this.#attributes });
      this.#attributes = undefined;
    }
    if (this.#level) this.#level.items.push(message);
    else {
      this.#heldBytes = 0;
      ctx.emit(message);
    }
  }

  #reset(): void {
    this.#level = this.#attributes = undefined;
    this.#heldBytes = 0;
  }
}
