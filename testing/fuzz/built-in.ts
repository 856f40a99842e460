import fc from 'fast-check';
import { HttpRequestEncoder, HttpResponseEncoder } from '../../codecs/http/encoders.js';
import { RedisEncoder } from '../../codecs/redis/encoder.js';
import { StompSubframeEncoder } from '../../codecs/stomp/encoder.js';
import { WebSocketCodec } from '../../codecs/websocket/codec.js';
import type { ProtocolName } from '../../protocols/table.js';
import { FRAMING_BUILT_IN } from './framing-built-in.js';
import { requestSamples, responseRecords, responseSamples } from './http.js';
import { commandSamples, replySamples } from './redis.js';
import type { Sample } from './spelling.js';
import { frameSamples } from './stomp.js';
import { type BuiltIn, limits } from './subject.js';
import { TEXT_BUILT_IN } from './text.js';
import { webSocketSamples } from './websocket.js';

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
  ...FRAMING_BUILT_IN,
  websocket: {
    samples: webSocketSamples,
    limits: limits({ maxContentLength: [0, 40] }),
    // A control frame is read whole.
    allowance: 131,
    encoder: ({ role }) => new WebSocketCodec({ role: role === 'client' ? 'server' : 'client' }),
  },
  ...TEXT_BUILT_IN,
};

export function allSamples(protocol: ProtocolName): fc.Arbitrary<Sample> {
  const { samples, moreSamples } = BUILT_IN[protocol];
  return moreSamples ? fc.oneof(samples, moreSamples) : samples;
}
