import type { Bytes } from '../../buffer/bytes.js';
import { readUtf8 } from '../../buffer/text.js';
import type { Utf8Window } from '../../buffer/utf8-window.js';
import type { ContentPart } from '../content.js';
import { DeferredText, type Payload } from '../deferred-text.js';

/** A key and its value, in a map or in attributes. */
export type RedisEntry = readonly [key: RedisMessage, value: RedisMessage];

// What is not exported by name is an alias, which a user's declarations can spell out.
type Scalar<Type extends string, Value> = {
  readonly kind: `redis.${Type}`;
  /** The RESP3 attributes that came before this value, if any. */
  readonly attributes?: readonly RedisEntry[];
  readonly value: Value;
};

interface Binary<Type extends string> extends Scalar<Type, Bytes> {
  /** The value as UTF-8. */
  text(): string;
}

/** A binary-safe string. */
export interface RedisBulk extends Binary<'bulk'> {}

/** A string with a three-character format, such as `txt`. */
export interface RedisVerbatim extends Binary<'verbatim'> {
  readonly format: string;
}

/** How a null is spelt: `_`, `$-1` or `*-1`. */
export type RedisNullForm = 'null' | 'bulk' | 'array';

/** A whole value that holds no others. An integer is a `number` when that is exact, and otherwise a `bigint`. */
export type RedisScalar =
  | Scalar<'simple', string>
  | Scalar<'error', string>
  | Scalar<'bulk-error', string>
  | Scalar<'integer', number | bigint>
  | Scalar<'bignum', bigint>
  | Scalar<'double', number>
  | Scalar<'boolean', boolean>
  | { readonly kind: 'redis.null'; readonly attributes?: readonly RedisEntry[]; readonly form: RedisNullForm }
  | RedisBulk
  | RedisVerbatim;

/** A command: an array of bulk strings. */
export interface RedisCommand extends RedisList<'array', RedisBulk> {}

/** An array, a set or a push. */
export interface RedisList<Type extends string, Item = RedisMessage> {
  readonly kind: `redis.${Type}`;
  readonly attributes?: readonly RedisEntry[];
  readonly items: readonly Item[];
}

/** A RESP3 map. */
export interface RedisMap {
  readonly kind: 'redis.map';
  readonly attributes?: readonly RedisEntry[];
  readonly entries: readonly RedisEntry[];
}

/** Any whole RESP value. */
export type RedisMessage = RedisScalar | RedisList<'array'> | RedisList<'set'> | RedisList<'push'> | RedisMap;

export type StringType = 'bulk' | 'verbatim' | 'bulk-error';
export type AggregateType = 'array' | 'set' | 'push' | 'map' | 'attributes';

/** The start of a string that is over 16 KiB or streamed. Content parts and a bulk end follow. */
export type RedisBulkHead = {
  readonly kind: 'redis.bulk-head';
  readonly type: StringType;
  /** The bytes of content that follow, or undefined if the string is streamed. */
  readonly length: number | undefined;
  /** For a verbatim string. */
  readonly format?: string;
};

/** Some of a string. */
export type RedisContent = ContentPart<'redis.content'>;

/** The end of a string that came in parts. */
export type RedisBulkEnd = {
  readonly kind: 'redis.bulk-end';
};

/** The start of an aggregate. Its elements and an aggregate end follow, even if it is empty. */
export type RedisAggregateHead = {
  readonly kind: 'redis.aggregate-head';
  readonly type: AggregateType;
  /** Its items or, for a map or attributes, its pairs. Undefined if it is streamed. */
  readonly length: number | undefined;
};

export type RedisAggregateEnd = {
  readonly kind: 'redis.aggregate-end';
};

/** A piece of a long or streamed string. */
export type RedisBulkPart = RedisBulkHead | RedisContent | RedisBulkEnd;
/** The start or the end of an aggregate. */
export type RedisAggregatePart = RedisAggregateHead | RedisAggregateEnd;

/** What `RedisDecoder` emits. */
export type RedisPart = RedisScalar | RedisBulkPart | RedisAggregatePart;

export const BULK_END: RedisBulkEnd = Object.freeze({ kind: 'redis.bulk-end' });
export const AGGREGATE_END: RedisAggregateEnd = Object.freeze({
  kind: 'redis.aggregate-end',
});

export class Bulk extends DeferredText implements RedisBulk {
  readonly kind = 'redis.bulk';
  declare readonly value: Bytes;
  // Where the value lies in its read, so that `text()` can share a conversion with its neighbours.
  readonly #window: Utf8Window | undefined;
  readonly #start: number;

  constructor(value: Payload, window?: Utf8Window, start = 0) {
    super();
    if (typeof value === 'string') this.defer('value', value);
    else this.value = value as Bytes;
    this.#window = window;
    this.#start = start;
  }

  text(): string {
    return this.#window
      ? this.#window.cut(this.#start, this.#start + this.value.length)
      : readUtf8(this.value);
  }
}

export class Verbatim implements RedisVerbatim {
  readonly kind = 'redis.verbatim';
  readonly format: string;
  readonly value: Bytes;

  constructor(format: string, value: Uint8Array) {
    this.format = format;
    this.value = value as Bytes;
  }

  text(): string {
    return readUtf8(this.value);
  }
}

export function stringMessage(type: StringType, value: Uint8Array, format = 'txt'): RedisScalar {
  if (type === 'bulk') return new Bulk(value);
  return type === 'verbatim'
    ? new Verbatim(format, value)
    : { kind: 'redis.bulk-error', value: readUtf8(value) };
}

/** Keys and values that alternate, as pairs. */
export function pairUp<Item>(items: readonly Item[]): [Item, Item][] {
  const pairs: [Item, Item][] = [];
  for (let at = 0; at < items.length; at += 2) pairs.push([items[at], items[at + 1]]);
  return pairs;
}
