import fc from 'fast-check';
import { fromByteString } from '../../buffer/byte-string.js';
import { readLatin1 } from '../../buffer/text.js';
import type { HttpRequest, HttpResponse } from '../../codecs/http/messages.js';
import type { RedisCommand, RedisMessage } from '../../codecs/redis/messages.js';
import { type StompVersion, VERSION } from '../../codecs/stomp/grammar.js';
import type { StompFrame } from '../../codecs/stomp/messages.js';
import type { SseEvent } from '../../codecs/text/sse-messages.js';
import type { WebSocketMessage } from '../../codecs/websocket/messages.js';
import { isProtocolName, type ProtocolName } from '../../protocols/table.js';
import { type Options, oneOf, readOptions, show } from '../../support/options.js';
import type { Fixture } from '../fixture-format.js';
import { fromRecord } from '../records.js';
import { allSamples, BUILT_IN } from './built-in.js';
import { COVERAGE, type Coverage } from './framing.js';
import { requestRecords, responseRecords } from './http.js';
import { commandRecords, replyRecords, replySamples } from './redis.js';
import { frameRecords } from './stomp.js';
import { events } from './text.js';
import { messageRecords } from './websocket.js';

const RESP_VERSION: Options<{ version?: 2 | 3 }> = { version: oneOf(3, 2) };

/** Valid whole requests, with and without bodies and trailers. */
export function httpRequests(): fc.Arbitrary<HttpRequest> {
  return requestRecords.map(fromRecord<HttpRequest>);
}

/** Valid whole responses to GET. */
export function httpResponses(): fc.Arbitrary<HttpResponse> {
  return responseRecords.map(fromRecord<HttpResponse>);
}

/** Valid RESP values, nested up to three deep: of every RESP3 type, or with `version: 2` of RESP2's. */
export function redisMessages(options?: { version?: 2 | 3 | undefined }): fc.Arbitrary<RedisMessage> {
  return replyRecords(readOptions('redisMessages', RESP_VERSION, options).version).map(
    fromRecord<RedisMessage>,
  );
}

/** Valid RESP commands, with arguments of any bytes. */
export function redisCommands(): fc.Arbitrary<RedisCommand> {
  return commandRecords.map(fromRecord<RedisCommand>);
}

/** Valid frames of one version of STOMP, by default 1.2. */
export function stompFrames(options?: { version?: StompVersion | undefined }): fc.Arbitrary<StompFrame> {
  return frameRecords(readOptions('stompFrames', { version: VERSION }, options).version).map(
    fromRecord<StompFrame>,
  );
}

/** Valid text and binary messages, pings and pongs. */
export function webSocketMessages(): fc.Arbitrary<WebSocketMessage> {
  return messageRecords.map(fromRecord<WebSocketMessage>);
}

/** Valid server-sent events, as they are read. `SseEncoder` writes them too. */
export function sseEvents(): fc.Arbitrary<SseEvent> {
  return events;
}

/** Valid streams in awkward but legal spellings, written without the encoders, as fixtures. `'resp2'` keeps to RESP2. */
export function wireFixtures(
  protocol: ProtocolName | 'resp2',
  options?: Coverage,
): fc.Arbitrary<Required<Pick<Fixture, 'options' | 'expect'>> & Fixture> {
  if (protocol !== 'resp2' && !isProtocolName(protocol))
    throw new TypeError(`${show(protocol)} is not a built-in protocol`);
  const { everyOption } = readOptions('wireFixtures', COVERAGE, options);
  const samples =
    protocol === 'resp2' ? replySamples(2) : everyOption ? allSamples(protocol) : BUILT_IN[protocol].samples;
  return samples.map((sample) => ({
    name: 'generated',
    protocol: protocol === 'resp2' ? 'resp' : protocol,
    ...sample,
  }));
}

/** Ways to cut a stream, as sizes for `cutInto`. They shrink toward one whole read. */
export function cuts(): fc.Arbitrary<number[]> {
  return fc.array(fc.oneof(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 120 })), {
    maxLength: 5,
  });
}

const SPLINTERS = [
  '\r',
  '\n',
  '\r\n',
  '\0',
  ' ',
  '\t',
  ':',
  ';',
  '-',
  '0',
  '9',
  '?',
  '.',
  '"',
  '\\',
  '\x7f',
  '\x80',
  '\xff',
  '\xff\xff\xff\xff',
  '99999999999999999999',
];

const edits = fc.array(
  fc.record({
    at: fc.nat(2 ** 20),
    removed: fc.constantFrom(0, 1, 1, 2, 7, Number.POSITIVE_INFINITY),
    inserted: fc.oneof(
      fc.constant(''),
      fc.constantFrom(...SPLINTERS),
      fc.nat(255).map(String.fromCharCode),
      fc.integer({ min: 1, max: 40 }),
    ),
  }),
  { minLength: 1, maxLength: 3 },
);

/** Damages the `input` of each value. A number among the edits repeats that many of the bytes before it. */
export function withDamage<Value extends { input: string }>(
  values: fc.Arbitrary<Value>,
): fc.Arbitrary<Value> {
  return fc.tuple(values, edits).map(([value, changes]) => {
    let { input } = value;
    for (const { at, removed, inserted } of changes) {
      const index = at % (input.length + 1);
      const text =
        typeof inserted === 'string' ? inserted : input.slice(Math.max(0, index - inserted), index);
      input = input.slice(0, index) + text + input.slice(index + removed);
    }
    return { ...value, input };
  });
}

/** The given bytes, with up to three changes: bytes replaced, removed, inserted or repeated, or the end cut off. */
export function damaged(valid: fc.Arbitrary<Uint8Array>): fc.Arbitrary<Uint8Array> {
  return withDamage(valid.map((bytes) => ({ input: readLatin1(bytes) }))).map(({ input }) =>
    fromByteString(input),
  );
}
