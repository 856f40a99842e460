import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { ByteQueue } from '../../buffer/byte-queue.js';
import type { Bytes } from '../../buffer/bytes.js';
import { joinUtf8, readUtf8 } from '../../buffer/text.js';
import type { Utf8Window } from '../../buffer/utf8-window.js';
import { CodecError } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { type Options, oneOf, readOptions } from '../../support/options.js';
import { REDIS_CLIENT_RULES } from './client-rules.js';
import { LIMITS, type RedisLimits, type RespSink } from './grammar.js';
import { type AggregateType, pairUp, type RedisScalar, type StringType, stringMessage } from './messages.js';
import { RespReader } from './reader.js';
import { RespScanner } from './scanner.js';

/** An error that a Redis server replied with. It is delivered as a value, never thrown. */
export class RedisReplyError extends Error {
  override readonly name = 'RedisReplyError';
  readonly kind = 'redis.error-value';
  /** The first word of the message, such as `ERR` or `WRONGTYPE`. */
  readonly code: string;

  constructor(message: string) {
    // A stack would point into the decoder, and is most of the time and memory that an Error takes.
    const { stackTraceLimit } = Error;
    Reflect.set(Error, 'stackTraceLimit', 0);
    super(message);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    this.code = message.split(/\s/, 1)[0];
  }
}

/** Data that a RESP3 server sent unasked, which answers no command. */
export interface RedisPushValue<Text = string> {
  readonly kind: 'redis.push-value';
  readonly items: RedisValue<Text>[];
}

/** What `RedisValueDecoder` emits. `Text` is the type of bulk and verbatim strings. */
export type RedisValue<Text = string> =
  | Text
  | string
  | number
  | bigint
  | boolean
  | null
  | RedisReplyError
  | RedisPushValue<Text>
  | RedisValue<Text>[]
  | Set<RedisValue<Text>>
  | Map<RedisValue<Text>, RedisValue<Text>>;

/** Options of `RedisValueDecoder`. */
export interface RedisValueDecoderOptions<Strings extends 'text' | 'bytes' = 'text' | 'bytes'>
  extends RedisLimits {
  /** Whether bulk and verbatim strings become UTF-8 `'text'`, the default, or stay `'bytes'`. */
  strings?: Strings | undefined;
}

const OPTIONS: Options<RedisValueDecoderOptions> = {
  ...LIMITS,
  strings: oneOf('text', 'bytes'),
};

/** V8 has no longer string. */
const LONGEST_TEXT = 2 ** 29 - 24;

// What V8 takes beside the bytes, rounded up: for an element of a list, and for one that is an object.
const ELEMENT_MEMORY = 64;
const OBJECT_MEMORY = 320;
/** Among this many colliding keys, adding one is still cheap. */
const MOST_COLLISIONS = 64;

/** V8 hashes a longer string by its length alone. */
const LONGEST_HASHED = 16_383;

/** What keys that V8 cannot tell apart by their hash have in common. It hashes a bigint by its low 64 bits. */
function weakHashOf(key: unknown): string | number | undefined {
  if (typeof key === 'bigint') return BigInt.asUintN(64, key < 0n ? -key : key).toString(32);
  return typeof key === 'string' && key.length > LONGEST_HASHED ? key.length : undefined;
}

/** Keys that collide would take quadratic time. */
function checkKeys(items: readonly unknown[], stride: number): void {
  let groups: Map<unknown, Set<unknown>> | undefined;
  for (let at = 0; at < items.length && items.length > MOST_COLLISIONS; at += stride) {
    const key = items[at];
    const hash = weakHashOf(key);
    if (hash === undefined) continue;
    groups ??= new Map();
    const colliding = groups.get(hash) ?? new Set();
    groups.set(hash, colliding);
    if (colliding.add(key).size <= MOST_COLLISIONS) continue;
    const what =
      typeof key === 'bigint'
        ? 'big numbers share their low 64 bits'
        : 'strings of over 16 KiB are equally long';
    const message = `In one set or map, over ${MOST_COLLISIONS} ${what}, which no Set or Map can take in linear time; read them with RedisDecoder`;
    throw new CodecError({ kind: 'too-long', code: 'redis.colliding-keys', message });
  }
}

class ValueSink implements RespSink {
  /** What the values of the message under way take beside their bytes. */
  overhead = 0;
  readonly takesArray = true;
  readonly #ctx: Context;
  readonly #keepsBytes: boolean;
  /** The elements of the innermost open aggregate. */
  #items: unknown[] | undefined;
  readonly #outer: { items: unknown[] | undefined; type: AggregateType }[] = [];
  #string: { type: StringType; parts: ByteQueue } | undefined;

  constructor(ctx: Context, keepsBytes: boolean) {
    this.#ctx = ctx;
    this.#keepsBytes = keepsBytes;
  }

  simple(text: string): string {
    return text;
  }

  bulk(input: ByteBuffer, window: Utf8Window, start: number, end: number): Uint8Array | string {
    return this.#keepsBytes === true ? input.range(start, end) : window.cut(start, end);
  }

  integer(value: number): number {
    return value;
  }

  add(value: unknown): void {
    if (this.#items === undefined) this.#ctx.emit(value);
    else {
      this.#items.push(value);
      this.overhead += typeof value === 'object' ? OBJECT_MEMORY : ELEMENT_MEMORY;
    }
  }

  addArray(items: unknown[]): void {
    if (this.#items !== undefined)
      this.overhead += items.length * (this.#keepsBytes ? OBJECT_MEMORY : ELEMENT_MEMORY);
    this.add(items);
  }

  scalar(message: RedisScalar): void {
    if (message.kind === 'redis.null') this.add(null);
    else if (message.kind === 'redis.error' || message.kind === 'redis.bulk-error')
      this.add(new RedisReplyError(message.value));
    else if (typeof message.value === 'object' && !this.#keepsBytes) this.add(readUtf8(message.value));
    else this.add(message.value);
  }

  stringHead(type: StringType): void {
    if (this.#items === undefined) this.overhead = 0;
    this.#string = { type, parts: new ByteQueue() };
  }

  stringPart(data: Uint8Array): void {
    this.#string?.parts.gather(data);
  }

  stringEnd(): void {
    const { type, parts } = this.#string as { type: StringType; parts: ByteQueue };
    this.#string = undefined;
    if (this.#keepsBytes || type === 'bulk-error') this.scalar(stringMessage(type, parts.join()));
    else this.add(joinUtf8(parts.take()));
  }

  aggregateHead(type: AggregateType): void {
    if (this.#items === undefined) this.overhead = 0;
    this.#outer.push({ items: this.#items, type });
    this.#items = [];
  }

  aggregateEnd(): void {
    const items = this.#items as unknown[];
    const { items: outerItems, type } = this.#outer.pop() as {
      items: unknown[] | undefined;
      type: AggregateType;
    };
    this.#items = outerItems;
    if (type === 'array') this.add(items);
    else if (type === 'map' || type === 'set') {
      checkKeys(items, type === 'map' ? 2 : 1);
      this.add(type === 'map' ? new Map(pairUp(items)) : new Set(items));
    } else if (type === 'push') this.add({ kind: 'redis.push-value', items });
  }
}

/**
 * Decodes RESP2 and RESP3 replies straight to JavaScript values, with the checks and limits of
 * `RedisDecoder`. Attributes are checked and dropped.
 *
 * @example
 * pipeline()
 *   .add(new RedisEncoder())
 *   .add(new RedisValueDecoder())
 *   .add((reply) => console.log(reply));
 */
export class RedisValueDecoder<Strings extends 'text' | 'bytes' = 'text'> extends RespReader<
  RedisValue<Strings extends 'bytes' ? Bytes : string>
> {
  override readonly name: string = 'RedisValueDecoder';
  override readonly protocolRules: ProtocolRules = REDIS_CLIENT_RULES;
  readonly #settings: Required<RedisValueDecoderOptions>;
  #sink: ValueSink | undefined;

  constructor(options?: RedisValueDecoderOptions<Strings>) {
    super();
    this.#settings = readOptions('RedisValueDecoder', OPTIONS, options);
  }

  override get heldBytes(): number {
    return super.heldBytes + this.consumedOfMessage;
  }

  override heldMemory(ctx: Context): number {
    // Text may take two bytes for each that was read.
    const sink = this.isMidMessage ? this.#sink : undefined;
    return super.heldMemory(ctx) + (sink ? this.consumedOfMessage + sink.overhead : 0);
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return super.heldOutsideHeap() + (this.#settings.strings === 'bytes' ? 2 * this.consumedOfMessage : 0);
  }

  override onRemoved(ctx: Context): void {
    super.onRemoved(ctx);
    this.#sink = undefined;
  }

  /** @internal */
  protected override fail(error: unknown, ctx: Context): void {
    this.#sink = undefined;
    super.fail(error, ctx);
  }

  /** @internal */
  protected makeScanner(ctx: Context): RespScanner {
    const keepsBytes = this.#settings.strings === 'bytes';
    const maxContentLength = Math.min(
      this.#settings.maxContentLength,
      keepsBytes ? Number.POSITIVE_INFINITY : LONGEST_TEXT,
    );
    this.#sink = new ValueSink(ctx, keepsBytes);
    return new RespScanner({ ...this.#settings, maxContentLength }, this.#sink, false);
  }
}
