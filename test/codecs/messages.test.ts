import { inspect } from 'node:util';
import * as fw from 'framewright';
import { describe, expect, test, vi } from 'vitest';
import { encode, harness, thrownBy } from '../support/helpers.js';

const MESSAGES = [
  ['a response', (body) => fw.httpResponse({ body }), 'body', () => new fw.HttpResponseEncoder()],
  [
    'a frame',
    (body) => fw.stompFrame({ command: 'SEND', body }),
    'body',
    () => new fw.StompSubframeEncoder(),
  ],
  ['a bulk string', fw.redisBulk, 'value', () => new fw.RedisEncoder()],
  ['a text', fw.webSocketText, 'data', () => new fw.WebSocketFrameEncoder({ role: 'server' })],
];
const VIEWS = [
  (message) => new Proxy(message, {}),
  (message) => Object.create(message),
  (message) => ({ ...message }),
  (message) => Object.create(Object.getPrototypeOf(message), Object.getOwnPropertyDescriptors(message)),
];

describe.each(MESSAGES)('%s', (_, make, field, encoder) => {
  describe.each([10, 200, 10_000, 20_000])('of %i characters', (length) => {
    const text = 'é'.repeat(length);
    const wire = encode(encoder(), make(new TextEncoder().encode(text)));

    test('is the same through a proxy, an heir, a spread and a copy of its descriptors', () => {
      for (const view of VIEWS)
        expect([encode(encoder(), view(make(text))) === wire, view(make(text))[field].length]).toEqual([
          true,
          2 * length,
        ]);
    });

    test('is written as it has been changed', () => {
      const message = make(text);
      message[field].fill(0x61);
      expect(encode(encoder(), message).includes('a'.repeat(2 * length))).toBe(true);
    });

    test('can be printed by Node and by a test runner', () => {
      const spy = vi.fn();
      spy(make(text));
      expect(inspect(make(text))).toContain('Uint8Array');
      expect(thrownBy(() => expect(spy).toHaveBeenCalledWith(make('other'))).name).toBe('AssertionError');
    });
  });
});

test('secrets stay out of type names, and out of logs in any container', () => {
  const request = fw.httpRequest({ headers: { Authorization: 'Bearer made-up' } });
  const frame = fw.stompFrame({ command: 'CONNECT', headers: { passcode: 'made-up' } });
  const logged = [];
  const { channel } = harness(
    new fw.LoggingHandler({ logger: { debug: (...words) => logged.push(words.join(' ')) } }),
  );
  for (const message of [request, frame]) {
    const { headers } = message;
    logged.push(Object.prototype.toString.call(headers));
    channel.writeInbound([message], { inner: { headers } }, new Map([['key', message]]), new Set([headers]));
  }
  expect([logged.length > 9, logged.filter((line) => line.includes('made-up'))]).toEqual([true, []]);
});
