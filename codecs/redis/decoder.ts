import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import type { Utf8Window } from '../../buffer/utf8-window.js';
import { type Context, mayMakeNoParts } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { type Options, oneOf, readOptions } from '../../support/options.js';
import { Content } from '../content.js';
import { REDIS_CLIENT_RULES } from './client-rules.js';
import { LIMITS, LONGEST_WHOLE_STRING, type RedisLimits, type RespSink } from './grammar.js';
import {
  AGGREGATE_END,
  type AggregateType,
  BULK_END,
  Bulk,
  type RedisPart,
  type RedisScalar,
  type StringType,
} from './messages.js';
import { RespReader } from './reader.js';
import { REDIS_RULES } from './rules.js';
import { RespScanner } from './scanner.js';

/** Options of `RedisDecoder`. */
export interface RedisDecoderOptions extends RedisLimits {
  /** `'reply'`, the default, reads what a server sends; `'command'` what a client sends, inline commands too. */
  mode?: 'reply' | 'command' | undefined;
}

const OPTIONS: Options<RedisDecoderOptions> = {
  ...LIMITS,
  mode: oneOf('reply', 'command'),
};

class PartSink implements RespSink {
  readonly #ctx: Context;
  readonly #mayJoin: boolean;

  constructor(ctx: Context, mayJoin: boolean) {
    this.#ctx = ctx;
    this.#mayJoin = mayJoin;
  }

  get takesArray(): boolean {
    return this.#mayJoin && this.#pastStrings().nextJoiner('redis.array', 0) !== undefined;
  }

  simple(value: string): RedisScalar {
    return { kind: 'redis.simple', value };
  }

  bulk(input: ByteBuffer, window: Utf8Window, start: number, end: number): RedisScalar {
    return new Bulk(input.range(start, end), window, start);
  }

  integer(value: number): RedisScalar {
    return { kind: 'redis.integer', value };
  }

  add(message: unknown): void {
    this.#ctx.emit(message);
  }

  addArray(items: unknown[]): void {
    this.add({ kind: 'redis.array', items });
  }

  scalar(message: RedisScalar): void {
    this.#ctx.emit(message);
  }

  stringHead(type: StringType, length: number | undefined, format: string | undefined): void {
    this.#ctx.emit({ kind: 'redis.bulk-head', type, length, ...(format !== undefined && { format }) });
  }

  stringPart(data: Uint8Array): void {
    this.#ctx.emit(new Content('redis.content', data));
  }

  stringEnd(): void {
    this.#ctx.emit(BULK_END);
  }

  aggregateHead(type: AggregateType, length: number | undefined): void {
    this.#ctx.emit({ kind: 'redis.aggregate-head', type, length });
  }

  aggregateEnd(): void {
    this.#ctx.emit(AGGREGATE_END);
  }

  #pastStrings(): Context {
    return this.#ctx.nextJoiner('redis.bulk', LONGEST_WHOLE_STRING) ?? this.#ctx;
  }
}

/**
 * Decodes RESP2 and RESP3 in constant memory: scalars and strings up to 16 KiB whole, longer strings and
 * aggregates in parts. For a client that wants plain values, `RedisValueDecoder` is simpler and faster.
 *
 * @example
 * pipeline()
 *   .add(new RedisDecoder({ mode: 'command' }))
 *   .add(new RedisBulkStringAggregator())
 *   .add(new RedisArrayAggregator());
 */
export class RedisDecoder extends RespReader<RedisPart> {
  override readonly name: string = 'RedisDecoder';
  override readonly protocolRules: ProtocolRules;
  readonly #settings: Required<RedisDecoderOptions>;

  constructor(options?: RedisDecoderOptions) {
    super();
    this.#settings = readOptions('RedisDecoder', OPTIONS, options);
    this.protocolRules = this.#settings.mode === 'reply' ? REDIS_CLIENT_RULES : REDIS_RULES;
  }

  /** @internal */
  protected makeScanner(ctx: Context): RespScanner {
    return new RespScanner(
      this.#settings,
      new PartSink(ctx, mayMakeNoParts(this, RespReader, ctx)),
      this.#settings.mode === 'command',
    );
  }
}
