import {
  type AggregateType,
  pairUp,
  type RedisAggregateHead,
  type RedisAggregatePart,
  type RedisBulk,
  type RedisBulkPart,
  type RedisEntry,
  type RedisMessage,
} from '../codecs/redis/messages.js';
import { isCodecError, malformed, truncated } from '../pipeline/codec-error.js';
import type { Flow } from '../pipeline/flow.js';
import { type Context, isSubclassed, type Kinded, StatefulHandler } from '../pipeline/handler.js';
import { readOptions } from '../support/options.js';

interface Level {
  readonly type: AggregateType;
  readonly items: RedisMessage[];
  /** The attributes of the aggregate itself. */
  readonly attributes: RedisEntry[] | undefined;
  readonly outer: Level | undefined;
}

/** On the wire, even an empty element has a type byte and CRLF. */
const SHORTEST_ELEMENT = 3;
/** On the heap, the dearest is a bulk string that came in a read of its own. */
const ELEMENT_MEMORY = 400;

function toMessage({ type, items }: Level): RedisMessage {
  if (type === 'array') return { kind: 'redis.array', items };
  if (type === 'map') return { kind: 'redis.map', entries: pairUp(items) };
  return { kind: type === 'set' ? 'redis.set' : 'redis.push', items };
}

/**
 * Joins RESP arrays, maps, sets and pushes, and attaches attributes to their values. It goes after
 * `RedisBulkStringAggregator`. The limits on depth, elements and size are those of `RedisDecoder`.
 */
export class RedisArrayAggregator extends StatefulHandler<
  Flow<RedisAggregatePart, RedisMessage, never, never, RedisBulkPart>
> {
  override readonly name: string = 'RedisArrayAggregator';
  #level: Level | undefined;
  /** Attributes that wait for their value. */
  #attributes: RedisEntry[] | undefined;
  #heldBytes = 0;
  #elements = 0;
  /** Those of the held bytes that are not text. */
  #binaryBytes = 0;

  constructor(options?: Record<string, never>) {
    super();
    readOptions('RedisArrayAggregator', {}, options ?? {});
  }

  override get heldBytes(): number {
    return this.#heldBytes;
  }

  override heldMemory(): number {
    // Text may take two bytes a character, and a view keeps all of its read alive.
    return 2 * this.#heldBytes + ELEMENT_MEMORY * this.#elements;
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return 2 * this.#binaryBytes;
  }

  override get holdsInput(): boolean {
    return this.#level !== undefined || this.#attributes !== undefined;
  }

  override wouldOnlyJoin(kind: string): boolean {
    return kind === 'redis.array' && !isSubclassed(this, StatefulHandler) && !this.holdsInput;
  }

  override onRead(message: unknown, ctx: Context): void {
    const kind = (message as Kinded)?.kind;
    if (kind === 'redis.aggregate-head') this.#open(message as RedisAggregateHead);
    else if (kind === 'redis.aggregate-end') this.#close(ctx);
    else if (this.#level === undefined && this.#attributes === undefined) ctx.emit(message);
    else if (kind === 'redis.bulk-head')
      throw new Error('RedisArrayAggregator needs a RedisBulkStringAggregator before it');
    else {
      const { value } = message as { value?: bigint | { length?: number } };
      this.#heldBytes +=
        SHORTEST_ELEMENT + (typeof value === 'bigint' ? value.toString(16).length : (value?.length ?? 0));
      if (kind === 'redis.bulk') this.#binaryBytes += (message as RedisBulk).value.length;
      this.#elements++;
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

  #open({ type }: RedisAggregateHead): void {
    this.#heldBytes += SHORTEST_ELEMENT;
    this.#elements++;
    this.#level = { type, items: [], attributes: this.#attributes, outer: this.#level };
    this.#attributes = undefined;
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
    if (this.#attributes !== undefined) {
      Object.assign(message, { attributes: this.#attributes });
      this.#attributes = undefined;
    }
    if (this.#level !== undefined) this.#level.items.push(message);
    else {
      this.#heldBytes = this.#elements = this.#binaryBytes = 0;
      ctx.emit(message);
    }
  }

  #reset(): void {
    this.#level = this.#attributes = undefined;
    this.#heldBytes = this.#elements = this.#binaryBytes = 0;
  }
}
