import { isBytes } from '../../buffer/bytes.js';
import { utf8Bytes } from '../../buffer/text.js';
import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { kindOf } from '../../pipeline/handler.js';
import { show } from '../../support/options.js';
import { DeferredText, lengthOf } from '../deferred-text.js';
import type { Wire } from '../wire.js';
import { countLine } from '../wire-numbers.js';
import { AGGREGATE_BYTE, FORMAT_LENGTH } from './grammar.js';
import {
  type AggregateType,
  Bulk,
  type RedisEntry,
  type RedisMessage,
  type RedisScalar,
} from './messages.js';
import { formatDouble, isInt64 } from './numbers.js';
import * as resp from './type-bytes.js';

/** Far past what any peer accepts; it is there to stop a message that contains itself. */
const DEEPEST_MESSAGE = 100_000;
const NULLS = { null: '_\r\n', bulk: '$-1\r\n', array: '*-1\r\n' };

export function invalid(expected: string, found: unknown): CodecError {
  return malformed('redis.bad-value', `Expected ${expected}, found ${show(found)}`);
}

export function writeAggregateHeader(out: Wire, type: AggregateType, length: number, isResp2: boolean): void {
  const count = isResp2 && type === 'map' ? 2 * length : length;
  countLine(out, isResp2 ? resp.ARRAY : AGGREGATE_BYTE[type], count);
}

export function writeVerbatimHeader(out: Wire, format: unknown, length: number): Wire {
  if (typeof format !== 'string' || !/^[\0-\xff]{3}$/.test(format))
    throw invalid('a format of three bytes', format);
  return countLine(out, resp.VERBATIM, length + FORMAT_LENGTH).latin1(`${format}:`);
}

function writeString(out: Wire, type: number, value: Uint8Array): void {
  if (!isBytes(value)) throw invalid('a Uint8Array as the value of a string', value);
  countLine(out, type, value.length).bytes(value).crlf();
}

function writeBulk(out: Wire, bulk: { readonly value: Uint8Array }): void {
  const payload = DeferredText.payloadOf(bulk, 'value');
  if (typeof payload === 'string' && bulk instanceof Bulk)
    countLine(out, resp.BULK, lengthOf(payload)).utf8(payload).crlf();
  else writeString(out, resp.BULK, payload as Uint8Array);
}

function writeLine(out: Wire, type: number, text: string): void {
  if (typeof text !== 'string' || /[\r\n]/.test(text))
    throw invalid('text without CR or LF in a simple string or error', text);
  out.byte(type).utf8(text).crlf();
}

/** In RESP2, the numbers of RESP3 are bulk strings. */
function writeNumber(out: Wire, type: number, text: string, isResp2: boolean): void {
  if (isResp2) countLine(out, resp.BULK, text.length);
  else out.byte(type);
  out.latin1(text).crlf();
}

function integerText(value: number | bigint): string {
  const isInteger = typeof value === 'bigint' || Number.isInteger(value);
  if (Number.isSafeInteger(value)) return String(value);
  if (isInteger && isInt64(BigInt(value))) return String(BigInt(value));
  throw invalid('a signed 64-bit integer', value);
}

function checked<Value>(value: Value, type: 'string' | 'number' | 'bigint' | 'boolean'): Value {
  if (typeof value !== type) throw invalid(`a ${type} as the value`, value);
  return value;
}

function writeScalar(out: Wire, message: RedisScalar, isResp2: boolean): unknown {
  switch (message.kind) {
    case 'redis.bulk':
      return writeBulk(out, message);
    case 'redis.simple':
      return writeLine(out, resp.SIMPLE, message.value);
    case 'redis.error':
      return writeLine(out, resp.ERROR, message.value);
    case 'redis.integer':
      return writeNumber(out, resp.INTEGER, integerText(message.value), false);
    case 'redis.null':
      if (!Object.hasOwn(NULLS, message.form))
        throw invalid("'null', 'bulk' or 'array' as the form of a null", message.form);
      return out.latin1(NULLS[isResp2 && message.form === 'null' ? 'bulk' : message.form]);
    case 'redis.boolean':
      if (isResp2) return out.latin1(checked(message.value, 'boolean') ? ':1\r\n' : ':0\r\n');
      return out.latin1(checked(message.value, 'boolean') ? '#t\r\n' : '#f\r\n');
    case 'redis.double':
      return writeNumber(out, resp.DOUBLE, formatDouble(checked(message.value, 'number')), isResp2);
    case 'redis.bignum':
      return writeNumber(out, resp.BIGNUM, String(checked(message.value, 'bigint')), isResp2);
    case 'redis.bulk-error':
      if (isResp2)
        return writeLine(out, resp.ERROR, checked(message.value, 'string').replace(/[\r\n]/g, ' '));
      return writeString(out, resp.BULK_ERROR, utf8Bytes(checked(message.value, 'string')));
    case 'redis.verbatim':
      if (isResp2 || !isBytes(message.value)) return writeString(out, resp.BULK, message.value);
      return writeVerbatimHeader(out, message.format, message.value.length).bytes(message.value).crlf();
    default:
      throw invalid('a whole RESP message', kindOf(message) ?? message);
  }
}

function flatten(entries: readonly RedisEntry[]): RedisMessage[] {
  if (Array.isArray(entries) && entries.every((entry) => entry?.length === 2)) return entries.flat();
  throw invalid('a list of [key, value] pairs', entries);
}

/** Writes a scalar, or the header of what has elements, and returns the messages that must follow it. */
function writeStart(out: Wire, message: RedisMessage, isResp2: boolean): readonly RedisMessage[] | undefined {
  if (typeof message !== 'object' || message === null) throw invalid('a whole RESP message', message);
  if (message.attributes !== undefined && !isResp2) {
    const attributes = flatten(message.attributes);
    writeAggregateHeader(out, 'attributes', message.attributes.length, false);
    return [...attributes, { ...message, attributes: undefined }];
  }
  if (message.kind === 'redis.array' || message.kind === 'redis.set' || message.kind === 'redis.push') {
    if (!Array.isArray(message.items)) throw invalid('a list of items', message.items);
    const type = message.kind === 'redis.array' ? 'array' : message.kind === 'redis.set' ? 'set' : 'push';
    writeAggregateHeader(out, type, message.items.length, isResp2);
    return message.items;
  }
  if (message.kind === 'redis.map') {
    const elements = flatten(message.entries);
    writeAggregateHeader(out, 'map', message.entries.length, isResp2);
    return elements;
  }
  writeScalar(out, message, isResp2);
  return undefined;
}

/** Writes a whole message, with a stack of its own in place of recursion. */
export function writeValue(out: Wire, message: RedisMessage, isResp2: boolean): void {
  let elements = writeStart(out, message, isResp2);
  let outer: [elements: readonly RedisMessage[], next: number][] | undefined;
  for (let next = 0; elements !== undefined; ) {
    if (next === elements.length) {
      const parent = outer?.pop();
      elements = parent?.[0];
      next = parent?.[1] ?? 0;
      continue;
    }
    const element = elements[next++];
    // Commands are made of nothing else.
    if (element instanceof Bulk && (element as RedisMessage).attributes === undefined) {
      writeBulk(out, element);
      continue;
    }
    const inner = writeStart(out, element, isResp2);
    if (inner === undefined) continue;
    outer ??= [];
    if (outer.push([elements, next]) > DEEPEST_MESSAGE)
      throw invalid('a message that does not contain itself', message);
    elements = inner;
    next = 0;
  }
}
