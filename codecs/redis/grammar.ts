import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { integer, type Options } from '../../buffer/options.js';
import type { AggregateType, RedisScalar, StringType } from './messages.js';

// The byte that starts each type.
export const SIMPLE = 0x2b; // +
export const ERROR = 0x2d; // -
export const INTEGER = 0x3a; // :
export const BULK = 0x24; // $
export const ARRAY = 0x2a; // *
export const NULL = 0x5f; // _
export const BOOLEAN = 0x23; // #
export const DOUBLE = 0x2c; // ,
export const BIGNUM = 0x28; // (
export const BULK_ERROR = 0x21; // !
export const VERBATIM = 0x3d; // =
export const MAP = 0x25; // %
export const ATTRIBUTES = 0x7c; // |
export const SET = 0x7e; // ~
export const PUSH = 0x3e; // >
export const STRING_PART = 0x3b; // ;
export const STREAM_END = 0x2e; // .

export const TYPE_BYTES = '+-:$*_#,(!=%|~>';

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
  maxLineLength?: number;
  /** One string; for a streamed one, the sum of its parts. Default 512 MiB. */
  maxContentLength?: number;
  /** Aggregates inside aggregates. Default 128. */
  maxDepth?: number;
  /** The elements of one top-level message, at all depths; a pair counts as two. Default 2^24. */
  maxElements?: number;
  /** The bytes of one top-level message. Default 1 GiB. */
  maxMessageLength?: number;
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
  simple(input: ByteBuffer, start: number, end: number): void;
  bulk(input: ByteBuffer, start: number, end: number): void;
  integer(value: number | bigint): void;
  scalar(message: RedisScalar): void;
  stringHead(type: StringType, length: number | undefined, format: string | undefined): void;
  stringPart(data: Uint8Array): void;
  stringEnd(): void;
  aggregateHead(type: AggregateType, length: number | undefined): void;
  aggregateEnd(): void;
}
