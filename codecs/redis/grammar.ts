import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { Utf8Window } from '../../buffer/utf8-window.js';
import { integer, type Options } from '../../support/options.js';
import type { AggregateType, RedisScalar, StringType } from './messages.js';
import { ARRAY, ATTRIBUTES, BULK, BULK_ERROR, MAP, PUSH, SET, VERBATIM } from './type-bytes.js';

export const AGGREGATE_BYTE: Readonly<Record<AggregateType, number>> = {
  array: ARRAY,
  set: SET,
  push: PUSH,
  map: MAP,
  attributes: ATTRIBUTES,
};

export const STRING_BYTE: Readonly<Record<StringType, number>> = {
  bulk: BULK,
  verbatim: VERBATIM,
  'bulk-error': BULK_ERROR,
};

/** The format and colon that start a verbatim string. */
export const FORMAT_LENGTH = 4;
/** Strings up to this size are delivered whole, and longer ones in parts. */
export const LONGEST_WHOLE_STRING = 16 * 1024;

export function holdsPairs(type: AggregateType): boolean {
  return type === 'map' || type === 'attributes';
}

export function canStream(type: AggregateType): boolean {
  return type !== 'push' && type !== 'attributes';
}

/** The limits of both RESP decoders. */
export interface RedisLimits {
  /** A line without its type byte and CRLF, or an inline command. Default 64 KiB. */
  maxLineLength?: number | undefined;
  /** One string; for a streamed one, the sum of its parts. Default 512 MiB. */
  maxContentLength?: number | undefined;
  /** Aggregates inside aggregates. Default 128. */
  maxDepth?: number | undefined;
  /** The elements of one top-level message, at all depths; a pair counts as two. Default 2^24. */
  maxElements?: number | undefined;
  /** The bytes of one top-level message. Default 1 GiB. */
  maxMessageLength?: number | undefined;
}

export const LIMITS: Options<RedisLimits> = {
  maxLineLength: integer(64 * 1024, 1),
  maxContentLength: integer(512 * 2 ** 20),
  maxDepth: integer(128),
  maxElements: integer(2 ** 24),
  maxMessageLength: integer(2 ** 30, 1),
};

/** Takes what the scanner has validated. The commonest values have methods that need no message object. */
export interface RespSink {
  simple(text: string): unknown;
  bulk(input: ByteBuffer, window: Utf8Window, start: number, end: number): unknown;
  integer(value: number): unknown;
  /** Takes what one of those three has made. */
  add(value: unknown): void;
  /** Whether it can now take a whole array of such values, in place of its parts. */
  readonly takesArray: boolean;
  addArray(items: unknown[]): void;
  scalar(message: RedisScalar): void;
  stringHead(type: StringType, length: number | undefined, format: string | undefined): void;
  stringPart(data: Uint8Array): void;
  stringEnd(): void;
  aggregateHead(type: AggregateType, length: number | undefined): void;
  aggregateEnd(): void;
}

/** A type byte and CRLF. */
export const SHORTEST_VALUE = 3;
