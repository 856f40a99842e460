import { toBytes } from '../../buffer/text.js';
import { kindOf } from '../../pipeline/handler.js';
import { introduce } from '../../pipeline/protocol-rules.js';
import { show } from '../../support/options.js';
import { toPayload } from '../deferred-text.js';
import {
  Bulk,
  type RedisCommand,
  type RedisEntry,
  type RedisMessage,
  type RedisNullForm,
  Verbatim,
} from './messages.js';
import { formatDouble } from './numbers.js';
import { REDIS_RULES } from './rules.js';

type Of<Type extends string> = Extract<RedisMessage, { kind: `redis.${Type}` }>;

/** An element of an aggregate: text and bytes stand for bulk strings. */
type Element = RedisMessage | string | Uint8Array;

function toMessage(element: Element): RedisMessage {
  return kindOf(element) === undefined ? redisBulk(element as string) : (element as RedisMessage);
}

function toArgument(argument: string | number | bigint | Uint8Array): Bulk {
  if (typeof argument === 'string') return new Bulk(toPayload(argument, 'An argument'));
  if (typeof argument === 'bigint') return toArgument(String(argument));
  if (typeof argument !== 'number') return new Bulk(toBytes(argument, 'An argument that is not a number'));
  if (Number.isNaN(argument)) throw new RangeError('NaN is not an argument that Redis takes');
  return toArgument(
    Number.isInteger(argument) && !Number.isSafeInteger(argument)
      ? BigInt(argument)
      : formatDouble(argument + 0),
  );
}

function toEntries(
  entries: Iterable<readonly [Element, Element]> | Readonly<Record<string, Element>>,
): RedisEntry[] {
  const pairs = Symbol.iterator in entries ? [...entries] : Object.entries(entries);
  introduce(REDIS_RULES);
  return pairs.map(([key, value]) => [toMessage(key), toMessage(value)]);
}

function toItems(items: Iterable<Element>): RedisMessage[] {
  if (typeof items !== 'object' || items === null)
    throw new TypeError(`Expected a list of items, not ${show(items)}`);
  introduce(REDIS_RULES);
  return Array.from(items, toMessage);
}

/**
 * Makes a command. Each argument is sent as one bulk string, whatever it holds.
 *
 * @example
 * redisCommand('SET', 'greeting', 'hello world', 'EX', 60);
 */
export function redisCommand(...args: (string | number | bigint | Uint8Array)[]): RedisCommand {
  if (args.length === 0) throw new TypeError('A command needs at least its name');
  introduce(REDIS_RULES);
  return { kind: 'redis.array', items: args.map(toArgument) };
}

/** Makes a simple string, such as `OK`. It cannot hold CR or LF. */
export function redisSimple(value: string): Of<'simple'> {
  return { kind: 'redis.simple', value };
}

/** Makes an error, such as `ERR unknown command`. It cannot hold CR or LF. */
export function redisError(value: string): Of<'error'> {
  return { kind: 'redis.error', value };
}

/** Makes a RESP3 error that can hold any text. */
export function redisBulkError(value: string): Of<'bulk-error'> {
  return { kind: 'redis.bulk-error', value };
}

/** Makes a signed 64-bit integer. */
export function redisInteger(value: number | bigint): Of<'integer'> {
  return { kind: 'redis.integer', value };
}

/** Makes a RESP3 integer of any size. */
export function redisBignum(value: bigint): Of<'bignum'> {
  return { kind: 'redis.bignum', value };
}

/** Makes a RESP3 double. */
export function redisDouble(value: number): Of<'double'> {
  return { kind: 'redis.double', value };
}

/** Makes a RESP3 boolean. */
export function redisBoolean(value: boolean): Of<'boolean'> {
  return { kind: 'redis.boolean', value };
}

/** Makes a null: RESP3's by default, or RESP2's null bulk string or null array. */
export function redisNull(form: RedisNullForm = 'null'): Of<'null'> {
  return { kind: 'redis.null', form };
}

/** Makes a bulk string from text, as UTF-8, or from bytes, which are not copied. */
export function redisBulk(value: string | Uint8Array): Of<'bulk'> {
  return new Bulk(toPayload(value, 'A bulk string'));
}

/** Makes a RESP3 verbatim string. */
export function redisVerbatim(value: string | Uint8Array, format = 'txt'): Of<'verbatim'> {
  return new Verbatim(format, toBytes(value, 'A verbatim string'));
}

/** Makes an array. Text and bytes among the items become bulk strings. */
export function redisArray(items: Iterable<Element>): Of<'array'> {
  return { kind: 'redis.array', items: toItems(items) };
}

/** Makes a RESP3 set. Text and bytes among the items become bulk strings. */
export function redisSet(items: Iterable<Element>): Of<'set'> {
  return { kind: 'redis.set', items: toItems(items) };
}

/** Makes a RESP3 push. Text and bytes among the items become bulk strings. */
export function redisPush(items: Iterable<Element>): Of<'push'> {
  return { kind: 'redis.push', items: toItems(items) };
}

/** Makes a RESP3 map from pairs or an object. Text and bytes become bulk strings. */
export function redisMap(
  entries: Iterable<readonly [Element, Element]> | Readonly<Record<string, Element>>,
): Of<'map'> {
  return { kind: 'redis.map', entries: toEntries(entries) };
}
