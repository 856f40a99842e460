import { type CodecError, malformed } from '../../pipeline/codec-error.js';
import { kindOf } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { count } from '../../support/escape.js';
import { type Options, oneOf, readOptions } from '../../support/options.js';
import { type Built, WireEncoder, wire } from '../wire.js';
import { countLine } from '../wire-numbers.js';
import { AGGREGATE_BYTE, canStream, holdsPairs, STRING_BYTE } from './grammar.js';
import type {
  AggregateType,
  RedisAggregateHead,
  RedisBulkHead,
  RedisContent,
  RedisMessage,
  RedisPart,
} from './messages.js';
import { REDIS_RULES } from './rules.js';
import { STRING_PART } from './type-bytes.js';
import { invalid, writeAggregateHeader, writeValue, writeVerbatimHeader } from './value-writer.js';

/** Options of `RedisEncoder`. */
export interface RedisEncoderOptions {
  /** With 3, the default, every message is written as it is. With 2, RESP3 types are written down to RESP2. */
  version?: 2 | 3 | undefined;
}

const OPTIONS: Options<RedisEncoderOptions> = { version: oneOf(3, 2) };

type RedisOutput = RedisMessage | RedisPart | Omit<RedisContent, 'text'>;

/** An aggregate or string that is being written in parts. */
interface Open {
  readonly type: AggregateType | 'string';
  /** Elements or bytes. Undefined if it is streamed. */
  readonly expected: number | undefined;
  written: number;
  /** Attributes, and all inside them, are left out of RESP2. */
  readonly isMuted: boolean;
}

function outOfOrder(expected: string, found: string): CodecError {
  return malformed('redis.part-out-of-order', `Expected ${expected}, found ${found}`);
}

function checkLength(length: number | undefined, mayStream: boolean): void {
  if (length === undefined ? mayStream : Number.isSafeInteger(length) && length >= 0) return;
  throw invalid('a length, which only a RESP3 bulk string, array, set or map can do without', length);
}

/**
 * Encodes RESP commands and replies, whole or in the parts that `RedisDecoder` emits.
 *
 * @example
 * const channel = new EmbeddedChannel(new RedisEncoder());
 * channel.writeOutbound(redisCommand('GET', 'key'));
 */
export class RedisEncoder extends WireEncoder<RedisOutput> {
  override readonly name: string = 'RedisEncoder';
  override readonly protocolRules: ProtocolRules = REDIS_RULES;
  #version: 2 | 3;
  readonly #open: Open[] = [];
  #awaitsAttributedValue = false;

  constructor(options?: RedisEncoderOptions) {
    super();
    this.#version = readOptions('RedisEncoder', OPTIONS, options).version;
  }

  /** A server sets this when a client says HELLO. */
  get version(): 2 | 3 {
    return this.#version;
  }

  set version(version: 2 | 3) {
    this.#version = readOptions('RedisEncoder', OPTIONS, { version }).version;
  }

  override takes(message: unknown): boolean {
    const kind = kindOf(message);
    return (
      kind === 'redis.array' ||
      kind === 'redis.bulk' ||
      (typeof kind === 'string' && kind.startsWith('redis.'))
    );
  }

  /** @internal */
  protected build(message: RedisOutput): Built {
    const open = this.#open.length === 0 ? undefined : this.#open.at(-1);
    if (this.#awaitsAttributedValue && message.kind === 'redis.aggregate-end') {
      throw outOfOrder('the value that the attributes are for', message.kind);
    }
    const encoded = this.#encode(message, open);
    this.#awaitsAttributedValue = message.kind === 'redis.aggregate-end' && open?.type === 'attributes';
    return open?.isMuted || this.#open.at(-1)?.isMuted ? [] : encoded;
  }

  #encode(message: RedisOutput, open: Open | undefined): Built {
    if (message.kind === 'redis.content') return this.#content(message.data, open);
    if (message.kind === 'redis.bulk-end' || message.kind === 'redis.aggregate-end')
      return this.#end(message.kind, open);
    if (open?.type === 'string') throw outOfOrder('content or a bulk end', message.kind);
    if (open && open.written === open.expected) throw outOfOrder('an aggregate end', message.kind);
    if (message.kind === 'redis.bulk-head') return this.#bulkHead(message, open);
    if (message.kind === 'redis.aggregate-head') return this.#aggregateHead(message, open);
    const out = wire();
    writeValue(out, message, this.#version === 2);
    if (open) open.written++;
    return out.end();
  }

  #bulkHead({ type, length, format }: RedisBulkHead, parent: Open | undefined): Built {
    const isResp2 = this.#version === 2;
    if (!Object.hasOwn(STRING_BYTE, type) || (isResp2 && type === 'bulk-error')) {
      throw invalid(`a type of string that RESP${this.#version} can write in parts`, type);
    }
    checkLength(length, type === 'bulk' && !isResp2);
    const out = wire();
    if (length === undefined) out.latin1('$?\r\n');
    else if (type === 'verbatim' && !isResp2) writeVerbatimHeader(out, format, length);
    else countLine(out, STRING_BYTE[isResp2 ? 'bulk' : type], length);
    this.#open.push({ type: 'string', expected: length, written: 0, isMuted: parent?.isMuted ?? false });
    return out.end();
  }

  #aggregateHead({ type, length }: RedisAggregateHead, parent: Open | undefined): Built {
    const isResp2 = this.#version === 2;
    if (!Object.hasOwn(AGGREGATE_BYTE, type)) throw invalid('a type of aggregate', type);
    checkLength(length, canStream(type) && !isResp2);
    const out = wire();
    if (length === undefined) out.byte(AGGREGATE_BYTE[type]).latin1('?\r\n');
    else writeAggregateHeader(out, type, length, isResp2);
    const expected = length !== undefined && holdsPairs(type) ? 2 * length : length;
    this.#open.push({
      type,
      expected,
      written: 0,
      isMuted: parent?.isMuted || (isResp2 && type === 'attributes'),
    });
    return out.end();
  }

  #content(data: Uint8Array, open: Open | undefined): Built {
    if (open?.type !== 'string') throw outOfOrder('a bulk head', 'content');
    if (data.length === 0) return [];
    if (open.expected === undefined)
      return countLine(wire(), STRING_PART, data.length).bytes(data).crlf().end();
    if (open.written + data.length > open.expected) throw this.#lengthMismatch(open, 'more');
    open.written += data.length;
    return data;
  }

  #end(kind: 'redis.bulk-end' | 'redis.aggregate-end', open: Open | undefined): Built {
    const isString = kind === 'redis.bulk-end';
    if (!open || isString !== (open.type === 'string')) throw outOfOrder('the head that it ends', kind);
    const isStreamed = open.expected === undefined;
    if (isStreamed && open.type === 'map' && open.written % 2 === 1)
      throw outOfOrder('the value of a key', kind);
    if (!isStreamed && open.written !== open.expected) throw this.#lengthMismatch(open, String(open.written));
    this.#open.pop();
    const parent = this.#open.at(-1);
    if (parent && open.type !== 'attributes') parent.written++;
    if (isString)
      return wire()
        .latin1(isStreamed ? ';0\r\n' : '\r\n')
        .end();
    return isStreamed ? wire().latin1('.\r\n').end() : [];
  }

  #lengthMismatch(open: Open, found: string): CodecError {
    const expected = count(open.expected as number, open.type === 'string' ? 'byte' : 'element');
    return malformed('redis.length-mismatch', `Expected ${expected}, as declared, found ${found}`);
  }
}
