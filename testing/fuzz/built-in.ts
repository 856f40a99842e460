import fc from 'fast-check';
import { DELIMITER_OPTIONS, DelimiterFrameEncoder, LineEncoder } from '../../codecs/framing/delimited.js';
import { FixedLengthFrameEncoder } from '../../codecs/framing/fixed-length.js';
import { LENGTH_FIELD_OPTIONS, LengthFieldPrepender } from '../../codecs/framing/length-field.js';
import { VarintLengthPrepender } from '../../codecs/framing/varint.js';
import { HttpRequestEncoder, HttpResponseEncoder } from '../../codecs/http/encoders.js';
import { RedisEncoder } from '../../codecs/redis/encoder.js';
import { StompSubframeEncoder } from '../../codecs/stomp/encoder.js';
import { WebSocketCodec } from '../../codecs/websocket/codec.js';
import type { AnyHandler } from '../../pipeline/channel.js';
import type { CodecOptions } from '../../protocols/protocol.js';
import type { ProtocolName } from '../../protocols/table.js';
import { pickOptions } from '../../support/options.js';
import type { MessageRecord } from '../records.js';
import {
  delimiterSamples,
  fixedLengthSamples,
  lengthFieldSamples,
  lineSamples,
  markedSamples,
  varintSamples,
} from './framing.js';
import { requestSamples, responseRecords, responseSamples } from './http.js';
import { commandSamples, replySamples } from './redis.js';
import type { Sample } from './spelling.js';
import { frameSamples } from './stomp.js';
import { webSocketSamples } from './websocket.js';

type Conversation = { readonly options: CodecOptions; readonly expect: MessageRecord[] };

interface BuiltIn {
  readonly samples: fc.Arbitrary<Sample>;
  /** Streams that use the options which `samples` leave alone. */
  readonly moreSamples?: fc.Arbitrary<Sample>;
  /** What can be written and read back unchanged, where that is not the samples. */
  readonly writable?: fc.Arbitrary<Conversation>;
  /** Limits so tight that samples are often just under or over them. Their sum bounds the bytes held. */
  readonly limits: fc.Arbitrary<Record<string, number>>;
  /** What it may hold beyond them, where that is more than usual. */
  readonly allowance?: number;
  encoder(options: CodecOptions): AnyHandler;
}

function limits(ranges: Record<string, [min: number, max: number]>): fc.Arbitrary<Record<string, number>> {
  return fc.record(
    Object.fromEntries(Object.entries(ranges).map(([name, [min, max]]) => [name, fc.integer({ min, max })])),
  );
}

const httpLimits = limits({
  maxInitialLineLength: [8, 60],
  maxHeaderSize: [16, 240],
  maxHeaderCount: [0, 8],
  maxContentLength: [0, 40],
});
const respLimits = limits({
  maxLineLength: [1, 40],
  maxContentLength: [0, 40],
  maxDepth: [0, 5],
  maxElements: [0, 16],
  maxMessageLength: [1, 120],
});
const frameLimits = limits({ maxFrameLength: [0, 30] });

// A prepender is given what a decoder leaves when it strips the field alone.
const writableFrames = lengthFieldSamples({ everyOption: true }).map(({ options, expect }) => {
  const least = options.lengthAdjustment as number;
  const frames = expect.map((record) => ({
    ...record,
    data: (record as { data: string }).data.slice(0, 240).padEnd(least, '.'),
  }));
  return {
    options: {
      ...options,
      lengthFieldOffset: 0,
      magic: undefined,
      initialBytesToStrip: 0,
      stripHeader: true,
    },
    expect: frames,
  };
});

export const BUILT_IN: Readonly<Record<ProtocolName, BuiltIn>> = {
  'http-request': { samples: requestSamples, limits: httpLimits, encoder: () => new HttpRequestEncoder() },
  'http-response': {
    samples: responseSamples,
    writable: fc.array(responseRecords, { maxLength: 3 }).map((expect) => ({ options: {}, expect })),
    limits: httpLimits,
    encoder: () => new HttpResponseEncoder(),
  },
  resp: { samples: replySamples(3), limits: respLimits, encoder: () => new RedisEncoder() },
  'resp-command': { samples: commandSamples, limits: respLimits, encoder: () => new RedisEncoder() },
  stomp: {
    samples: frameSamples,
    limits: limits({ maxHeaderSize: [1, 120], maxHeaderCount: [0, 6], maxContentLength: [0, 30] }),
    encoder: ({ version }) => new StompSubframeEncoder({ version } as never),
  },
  'length-field': {
    samples: lengthFieldSamples(),
    moreSamples: lengthFieldSamples({ everyOption: true }),
    writable: writableFrames,
    limits: limits({ maxFrameLength: [12, 40] }),
    encoder: (options) => new LengthFieldPrepender(pickOptions(LENGTH_FIELD_OPTIONS, options)),
  },
  varint: { samples: varintSamples, limits: frameLimits, encoder: () => new VarintLengthPrepender() },
  line: { samples: lineSamples, limits: frameLimits, encoder: () => new LineEncoder() },
  delimiter: {
    samples: delimiterSamples,
    moreSamples: markedSamples,
    writable: fc.oneof(
      delimiterSamples,
      markedSamples.filter(({ options }) => !options.keepDelimiter),
    ),
    limits: frameLimits,
    encoder: (options) => new DelimiterFrameEncoder(pickOptions(DELIMITER_OPTIONS, options) as never),
  },
  'fixed-length': {
    samples: fixedLengthSamples,
    limits: limits({}),
    encoder: (options) => new FixedLengthFrameEncoder(options as never),
  },
  websocket: {
    samples: webSocketSamples,
    limits: limits({ maxContentLength: [0, 40] }),
    // A control frame is read whole.
    allowance: 131,
    encoder: ({ role }) => new WebSocketCodec({ role: role === 'client' ? 'server' : 'client' }),
  },
};

export function allSamples(protocol: ProtocolName): fc.Arbitrary<Sample> {
  const { samples, moreSamples } = BUILT_IN[protocol];
  return moreSamples ? fc.oneof(samples, moreSamples) : samples;
}
