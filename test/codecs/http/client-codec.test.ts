import {
  HttpClientCodec,
  HttpObjectAggregator,
  httpContent,
  httpEnd,
  httpRequest,
  httpRequestHead,
} from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, harness, kinds, thrownBy } from '../../support/helpers.js';

const client = (options) =>
  harness(new HttpClientCodec(options), new HttpObjectAggregator({ maxContentLength: 8 }));
const request = (method, headers, body) =>
  httpRequest({
    method,
    target: method === 'CONNECT' ? 'a:1' : '/',
    headers: { Host: 'a', ...headers },
    body,
  });
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n';
const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';
const EXPECT = { Expect: '100-continue' };

test('responses are paired with requests, and a 1xx uses none up', () => {
  const seen = client();
  seen.write(request('POST'), request('HEAD'), request('GET'));
  seen.feed(`${CONTINUE}${OK}ab${OK}${OK}cd`);
  seen.channel.finish();
  expect([seen.messages.map((response) => response.text()), seen.errors]).toEqual([['', 'ab', '', 'cd'], []]);
});

test.each([
  [[], `${OK}ab`, 'http.unexpected-response'],
  [['GET'], 'HTTP/1.1 101 Switching Protocols\r\n\r\n', 'http.unexpected-switch'],
  [['GET', 'GET'], `${OK}a`, 'http.truncated'],
  [['GET', 'GET'], `${OK}ab`, 'http.unanswered'],
  [['GET'], 'HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n', 'aggregator.too-long'],
])('after %j, %j is reported once as %s', (methods, input, code) => {
  const seen = client();
  seen.write(...methods.map((method) => request(method)));
  seen.feed(input);
  seen.channel.finish();
  expect([seen.errors, seen.channel.isOpen]).toMatchObject([[{ code, status: 502 }], false]);
});

test('a local close reports unanswered requests, and a failure only itself', () => {
  const [closed, failed] = [client(), client()];
  for (const seen of [closed, failed]) seen.write(request('GET'));
  closed.channel.close();
  failed.channel.destroy(Object.assign(new Error(), { code: 'ECONNRESET' }));
  expect([closed.codes(), failed.codes()]).toEqual([['http.unanswered'], ['ECONNRESET']]);
});

test.each(['HTTP/1.1 204 OK\r\nConnection: close\r\n\r\n', 'HTTP/1.0 204 OK\r\n\r\n'])(
  'nothing is delivered after %j',
  (last) => {
    const seen = client();
    seen.write(request('GET'), request('GET'));
    seen.feed(`${last}${OK}ab`);
    expect([seen.messages.length, seen.codes(), seen.channel.isOpen]).toEqual([
      1,
      ['http.unanswered'],
      false,
    ]);
  },
);

test('no request follows one that closes', () => {
  const seen = client();
  seen.write(request('GET', { Connection: 'close' }));
  expect(thrownBy(() => seen.write(request('GET'))).code).toBe('http.connection-done');
});

test.each([
  [request('GET', { Upgrade: 'x' }), 101],
  [request('CONNECT'), 200],
])('the early bytes of a switch are handed on', (offer, status) => {
  const seen = client();
  seen.write(offer);
  seen.output();
  seen.feed(`HTTP/1.1 ${status} OK\r\nContent-Length: 5\r\n\r\nearly`);
  seen.write(bytes('raw'));
  expect([seen.messages[1], kinds(seen.events), seen.output()]).toEqual([
    bytes('early'),
    ['http.switch'],
    'raw',
  ]);
});

describe('Expect: 100-continue', () => {
  const HEAD = 'PUT / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\n';

  test.each([
    ['the 100', (seen) => seen.feed(CONTINUE, CONTINUE)],
    ['the timeout', (seen) => seen.channel.advanceTime(1)],
  ])('holds the body, and what follows it, until %s', (_, release) => {
    const seen = client();
    seen.write(request('PUT', EXPECT, 'abc'), request('GET'));
    seen.feed('HTTP/1.1 103 Early Hints\r\n\r\n');
    seen.channel.advanceTime(999);
    expect([seen.output(), seen.held()]).toEqual([`${HEAD}Content-Length: 3\r\n\r\n`, 30]);
    release(seen);
    expect([seen.output(), seen.held()]).toEqual(['abcGET / HTTP/1.1\r\nHost: a\r\n\r\n', 0]);
  });

  test('each body waits for its own 100, and the end of output for the last', () => {
    const seen = client();
    seen.write(
      request('PUT', EXPECT, 'one'),
      httpRequest({ ...request('PUT', EXPECT, 'two'), trailers: { a: 'b' } }),
    );
    seen.ctx.end();
    seen.feed(`${CONTINUE}${OK}ab`);
    expect(seen.output()).toMatch(/one.*chunked\r\n\r\n$/s);
    seen.feed(CONTINUE);
    seen.channel.advanceTime(5000);
    seen.write(bytes('dropped'));
    expect(seen.output()).toBe('3\r\ntwo\r\n0\r\na: b\r\n\r\n');
  });

  test('a final status drops the body, also the parts still to be written, and ends the connection', () => {
    const seen = client();
    seen.write(
      httpRequestHead({ method: 'PUT', headers: { Host: 'a', ...EXPECT } }),
      httpContent(new Uint8Array(70_000)),
    );
    expect(seen.ctx.channel.isWritable).toBe(false);
    seen.feed('HTTP/1.1 413 No\r\nContent-Length: 1\r\n\r\n');
    seen.write(httpContent('more'), httpEnd());
    seen.channel.advanceTime(5000);
    seen.feed('x');
    expect([seen.output(), seen.messages[0].status, seen.errors, seen.channel.isOpen]).toEqual([
      `${HEAD}Transfer-Encoding: chunked\r\n\r\n`,
      413,
      [],
      false,
    ]);
  });

  test('a request with bad trailers is refused before its head is written', () => {
    const seen = client();
    expect(() => seen.write(httpRequest({ ...request('PUT', EXPECT, 'a'), trailers: { a: '\n' } }))).toThrow(
      'control',
    );
    seen.ctx.end();
    expect(seen.output()).toBe('');
  });
});

test.each([`${OK}no`, 'HTTP/1.1 302 Found\r\nX: '])(
  '%j, having come before a request was written, is not its response',
  (planted) => {
    const seen = client();
    seen.write(request('GET'));
    seen.onMessage = (_, ctx) => ctx.write(request('GET'));
    seen.feed(`${OK}ab${planted}`, `${OK}cd`);
    expect([seen.messages.length, seen.codes()]).toEqual([1, ['http.unexpected-response']]);
  },
);

test('no request follows a response that runs to the close', () => {
  const seen = client();
  seen.write(request('GET'));
  seen.feed('HTTP/1.1 200 OK\r\n\r\nabc');
  expect(thrownBy(() => seen.write(request('GET'))).code).toBe('http.connection-done');
});
