import { HttpObjectAggregator } from '../aggregators/http-object-aggregator.js';
import { AGGREGATOR_OPTIONS } from '../aggregators/message-aggregator.js';
import { RedisArrayAggregator } from '../aggregators/redis-array-aggregator.js';
import { RedisBulkStringAggregator } from '../aggregators/redis-bulk-string-aggregator.js';
import { StompSubframeAggregator } from '../aggregators/stomp-subframe-aggregator.js';
import {
  DELIMITER_DECODER_OPTIONS,
  DelimiterBasedFrameDecoder,
  LINE_DECODER_OPTIONS,
  LineBasedFrameDecoder,
} from '../codecs/framing/delimited.js';
import { FIXED_LENGTH_OPTIONS, FixedLengthFrameDecoder } from '../codecs/framing/fixed-length.js';
import { FRAME_LIMIT } from '../codecs/framing/frame.js';
import {
  LENGTH_FIELD_DECODER_OPTIONS,
  LengthFieldBasedFrameDecoder,
} from '../codecs/framing/length-field.js';
import { VarintFrameDecoder } from '../codecs/framing/varint.js';
import { REQUEST_DECODER_OPTIONS, RESPONSE_DECODER_OPTIONS } from '../codecs/http/options.js';
import { HttpRequestDecoder } from '../codecs/http/request-decoder.js';
import { HttpResponseDecoder } from '../codecs/http/response-decoder.js';
import { HTTP_RULES } from '../codecs/http/rules.js';
import { RedisDecoder } from '../codecs/redis/decoder.js';
import { LIMITS } from '../codecs/redis/grammar.js';
import { REDIS_RULES } from '../codecs/redis/rules.js';
import { DECODER_OPTIONS, StompSubframeDecoder } from '../codecs/stomp/decoder.js';
import { STOMP_RULES } from '../codecs/stomp/rules.js';
import type { AnyHandler } from '../pipeline/channel.js';
import { kindOf } from '../pipeline/handler.js';
import { type PipelineOf, pipelineOf } from '../pipeline/pipeline.js';
import { ownsKind, type ProtocolRules } from '../pipeline/protocol-rules.js';
import { type Option, pickOptions, readOptions, show } from '../support/options.js';

/** The name of a built-in protocol, in fixtures and on the command line. */
export type ProtocolName =
  | 'http-request'
  | 'http-response'
  | 'resp'
  | 'resp-command'
  | 'stomp'
  | 'length-field'
  | 'varint'
  | 'line'
  | 'delimiter'
  | 'fixed-length';

/** The options of a protocol's decoder and aggregators together. */
export type CodecOptions = Readonly<Record<string, unknown>>;

/** Makes a new pipeline of decoders and aggregators, from a fixture's options. */
export type PipelineFactory = (options: never) => PipelineOf;

export type Rules = Readonly<Record<string, Option<unknown>>>;

interface Protocol {
  readonly options: Rules;
  handlers(options: CodecOptions): AnyHandler[];
}

type Stage = readonly [make: (options: never) => AnyHandler, rules: Rules];

function protocol(...stages: Stage[]): Protocol {
  return {
    options: Object.assign({}, ...stages.map(([, rules]) => rules)),
    handlers: (options) => stages.map(([make, rules]) => make(pickOptions(rules, options) as never)),
  };
}

function stage(Class: new (options: never) => AnyHandler, rules: Rules): Stage {
  return [(options) => new Class(options), rules];
}

function resp(mode: 'reply' | 'command'): Protocol {
  return protocol(
    [(limits: object) => new RedisDecoder({ ...limits, mode }), LIMITS],
    stage(RedisBulkStringAggregator, { maxContentLength: LIMITS.maxContentLength }),
    stage(RedisArrayAggregator, {}),
  );
}

export const PROTOCOLS: Readonly<Record<ProtocolName, Protocol>> = {
  'http-request': protocol(
    stage(HttpRequestDecoder, REQUEST_DECODER_OPTIONS),
    stage(HttpObjectAggregator, AGGREGATOR_OPTIONS),
  ),
  'http-response': protocol(
    stage(HttpResponseDecoder, RESPONSE_DECODER_OPTIONS),
    stage(HttpObjectAggregator, AGGREGATOR_OPTIONS),
  ),
  resp: resp('reply'),
  'resp-command': resp('command'),
  stomp: protocol(
    stage(StompSubframeDecoder, DECODER_OPTIONS),
    stage(StompSubframeAggregator, AGGREGATOR_OPTIONS),
  ),
  'length-field': protocol(stage(LengthFieldBasedFrameDecoder, LENGTH_FIELD_DECODER_OPTIONS)),
  varint: protocol(stage(VarintFrameDecoder, FRAME_LIMIT)),
  line: protocol(stage(LineBasedFrameDecoder, LINE_DECODER_OPTIONS)),
  delimiter: protocol(stage(DelimiterBasedFrameDecoder, DELIMITER_DECODER_OPTIONS)),
  'fixed-length': protocol(stage(FixedLengthFrameDecoder, FIXED_LENGTH_OPTIONS)),
};

export function rulesFor(message: unknown): ProtocolRules | undefined {
  return [HTTP_RULES, REDIS_RULES, STOMP_RULES].find((rules) => ownsKind(rules, kindOf(message)));
}

export function isProtocolName(name: unknown): name is ProtocolName {
  return typeof name === 'string' && Object.hasOwn(PROTOCOLS, name);
}

/** A new pipeline for a built-in protocol, or from a user's factory. */
export function makePipeline(codec: string | PipelineFactory, options: CodecOptions = {}): PipelineOf {
  if (typeof codec === 'function') return codec(options as never);
  if (!isProtocolName(codec)) {
    throw new TypeError(
      `${show(codec)} is not one of ${Object.keys(PROTOCOLS).join(', ')}; for your own protocol, give its pipeline`,
    );
  }
  readOptions(codec, PROTOCOLS[codec].options, options);
  return pipelineOf(PROTOCOLS[codec].handlers(options));
}
