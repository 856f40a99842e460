import * as fw from 'framewright';
import { httpContent, httpEnd, httpResponse, httpResponseHead } from 'framewright';
import { describe, expect, test, vi } from 'vitest';
import { bytes, deferred, harness, kinds, latin1, thrownBy, tick } from '../../support/helpers.js';

const head = (line, ...fields) =>
  `${line} HTTP/1.1\r\nHost: a\r\n${fields.map((field) => `${field}\r\n`).join('')}\r\n`;
const GET = head('GET /');
const EXPECT = 'Expect: 100-Continue';
const statuses = (text) => [...text.matchAll(/HTTP\/1\.1 (\d+)/g)].map((match) => Number(match[1]));

function server({ checkHead, ...options } = {}) {
  return harness(
    new fw.HttpServerCodec({ addDate: false, ...options }),
    new fw.HttpObjectAggregator({ maxContentLength: 8, checkHead }),
  );
}

function echoServer(options) {
  const seen = server(options);
  seen.onMessage = (request, ctx) => ctx.write(httpResponse({ body: request.body }));
  return seen;
}

describe('expectations', () => {
  test('a body that fits gets one 100, and is then aggregated', () => {
    const seen = echoServer();
    seen.feed(head('PUT /', EXPECT, 'Content-Length: 8'));
    expect(seen.output()).toBe('HTTP/1.1 100 Continue\r\n\r\n');
    seen.feed('1234', '5678');
    expect([seen.output(), seen.channel.isOpen]).toEqual([
      'HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\n12345678',
      true,
    ]);
  });

  test('a body of unknown length gets a 100, and may still end in 413', () => {
    const seen = echoServer();
    seen.feed(
      head('PUT /', EXPECT, 'Transfer-Encoding: chunked'),
      '5\r\n12345\r\n',
      '5\r\n12345\r\n0\r\n\r\n',
    );
    expect([statuses(seen.output()), seen.channel.isOpen]).toEqual([[100, 413], false]);
  });

  test.each([
    ['sends its body anyway', GET],
    ['never does', ''],
  ])('over the limit gets 413 and no 100, when the client %s', (_, body) => {
    const seen = echoServer();
    seen.feed(head('PUT /', EXPECT, `Content-Length: ${GET.length}`) + body, GET);
    seen.channel.finish();
    expect(seen.output()).toBe(
      'HTTP/1.1 413 Content Too Large\r\nConnection: close\r\nContent-Length: 0\r\n\r\n',
    );
    expect([seen.messages, seen.channel.isOpen]).toEqual([[], false]);
    expect(seen.errors).toMatchObject([{ kind: 'too-long', status: 413, recoverable: false }]);
  });

  test.each([
    ['Content-Length: 0', [417, 200], true],
    ['Content-Length: 1', [417], false],
  ])('another expectation gets 417 (%s)', (length, expected, isOpen) => {
    const seen = echoServer();
    seen.feed(head('PUT /', 'Expect: 100-continue, tea', length) + GET);
    expect([statuses(seen.output()), seen.channel.isOpen]).toEqual([expected, isOpen]);
  });

  test.each([
    'PUT / HTTP/1.0\r\nExpect: 100-continue',
    'PUT / HTTP/1.0\r\nExpect: tea',
    'PUT / HTTP/1.1\r\nHost: a\r\nExpect:',
  ])('%j is ignored', (start) => {
    const seen = echoServer();
    seen.feed(`${start}\r\nContent-Length: 1\r\n\r\nx`);
    expect(statuses(seen.output())).toEqual([200]);
  });

  test('a POST with Expect does not move the next HEAD onto its reply', () => {
    const seen = server();
    seen.onMessage = (_, ctx) => ctx.write(httpResponse({ body: 'abc' }));
    seen.feed(`${head('POST /', EXPECT, 'Content-Length: 1')}x${head('HEAD /')}`);
    const ok = 'HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n';
    expect(seen.output()).toBe(`HTTP/1.1 100 Continue\r\n\r\n${ok}abc${ok}`);
  });

  test('the hook refuses on the head, and closes only if a body was declared', () => {
    const seen = echoServer({
      checkHead: ({ target }) => (target === '/' ? undefined : httpResponse({ status: 401 })),
    });
    seen.feed(head('GET /private') + GET + head('PUT /private', EXPECT, 'Content-Length: 1') + GET);
    const output = seen.output();
    expect([
      statuses(output),
      output.match(/Connection: close/g).length,
      seen.channel.isOpen,
      seen.errors,
    ]).toEqual([[401, 200, 401], 1, false, []]);
  });

  test.each([
    [undefined, [100, 200]],
    [httpResponse({ status: 403 }), [403]],
  ])('an async hook holds the request back', async (verdict, expected) => {
    const { promise, resolve } = deferred();
    const seen = echoServer({ checkHead: () => promise });
    seen.feed(`${head('PUT /', EXPECT, 'Content-Length: 1')}x`);
    expect(seen.output()).toBe('');
    resolve(verdict);
    await tick();
    expect(statuses(seen.output())).toEqual(expected);
  });

  test.each([() => JSON.parse(''), async () => JSON.parse('')])(
    'a hook that fails gives 500: %s',
    async (checkHead) => {
      const seen = echoServer({ checkHead });
      seen.feed(GET);
      await tick();
      expect([statuses(seen.output()), seen.errors.length, seen.channel.isOpen]).toEqual([[500], 1, false]);
    },
  );

  test('the hook is never skipped', () => {
    const refusing = () => new fw.HttpObjectAggregator({ checkHead: () => httpResponse({ status: 401 }) });
    const [capture, late] = [
      harness(new fw.HttpRequestDecoder(), refusing()),
      harness(new fw.HttpRequestDecoder(), new fw.HttpObjectAggregator(), refusing()),
    ];
    for (const seen of [capture, late]) seen.feed(`${head('PUT /', 'Content-Length: 1')}x`);
    expect([
      capture.messages,
      capture.output(),
      capture.channel.isOpen,
      late.messages,
      late.errors.length,
    ]).toEqual([[], '', true, [], 1]);
  });

  test('a final reply with no 100 closes, since the body is in doubt', () => {
    const seen = harness(new fw.HttpServerCodec());
    seen.feed(head('PUT /', EXPECT, 'Content-Length: 1'));
    seen.write(httpResponse({ status: 403 }));
    expect([seen.output(), seen.channel.isOpen]).toEqual([
      expect.stringContaining('Connection: close'),
      false,
    ]);
  });

  test('a separate decoder and encoder answer too; a decoder alone only raises errors', () => {
    const input = `${head('PUT /', EXPECT, 'Content-Length: 1')}x${head('PUT /', 'Content-Length: 2')}xx${GET}`;
    const pair = harness(
      new fw.HttpResponseEncoder(),
      new fw.HttpRequestDecoder(),
      new fw.HttpObjectAggregator({ maxContentLength: 1 }),
    );
    const alone = harness(new fw.HttpRequestDecoder(), new fw.HttpObjectAggregator({ maxContentLength: 1 }));
    pair.feed(input);
    alone.feed(input);
    expect([statuses(pair.output()), pair.messages.length, pair.channel.isOpen]).toEqual([
      [100, 413],
      1,
      false,
    ]);
    expect([alone.output(), alone.messages.length, alone.codes()]).toEqual(['', 2, ['aggregator.too-long']]);
  });
});

describe('refusals', () => {
  test.each([
    [400, 'GET / HTTP/1.1\r\nHost : a\r\n\r\n'],
    [400, `${head('PUT /', 'Transfer-Encoding: chunked')}x\r\n`],
    [413, head('PUT /', `Content-Length: ${'9'.repeat(20)}`)],
    [414, `GET /${'a'.repeat(9000)}`],
    [431, head('GET /', `X: ${'a'.repeat(17_000)}`)],
    [505, 'GET / HTTP/2.0\r\n\r\n'],
  ])('%i, after the replies that were owed', (status, input) => {
    const seen = echoServer();
    seen.feed(GET + input, GET);
    const output = seen.output();
    expect([statuses(output), seen.errors.map((error) => error.status), seen.channel.isOpen]).toEqual([
      [200, status],
      [status],
      false,
    ]);
    expect(output).toMatch(/Connection: close\r\nContent-Length: 0\r\n\r\n$/);
  });

  test('a slow GET and an oversized POST in one read give 200 and then 413', () => {
    const seen = server();
    seen.feed(GET + head('POST /', 'Content-Length: 9'));
    expect([seen.output(), seen.errors]).toEqual(['', []]);
    seen.write(httpResponse());
    expect(statuses(seen.output())).toEqual([200, 413]);
  });

  test('a bad body after the response has begun only closes', () => {
    const seen = harness(new fw.HttpServerCodec());
    seen.feed(head('PUT /', 'Transfer-Encoding: chunked'));
    seen.write(httpResponseHead());
    seen.feed('x\r\n');
    seen.ctx.write(httpEnd());
    expect([statuses(seen.output()), seen.channel.isOpen]).toEqual([[200], false]);
  });

  test('a response that nobody is waiting for, or an invalid one, is thrown back', () => {
    const seen = harness(new fw.HttpServerCodec());
    expect(thrownBy(() => seen.write(httpResponse())).code).toBe('http.unexpected-response');
    seen.feed(head('PUT /', 'Content-Length: 1'));
    expect(thrownBy(() => seen.write(httpResponse({ status: 101 }))).code).toBe('http.unexpected-switch');
    expect(thrownBy(() => seen.write(httpResponse({ headers: { a: '\n' } }))).code).toBe(
      'http.bad-header-value',
    );
    seen.write(httpResponse());
    expect(thrownBy(() => seen.write(httpResponse())).code).toBe('http.unexpected-response');
    expect(statuses(seen.output())).toEqual([200]);
  });
});

describe('persistence', () => {
  test('one request is delivered at a time, and the socket waits', () => {
    const seen = server();
    seen.feed(GET + GET);
    seen.write(httpResponse({ status: 103 }), httpResponseHead(), httpContent('a'));
    expect([seen.messages.length, seen.channel.isReading]).toEqual([1, false]);
    seen.write(httpEnd());
    expect(seen.messages).toHaveLength(2);
  });

  test('an early reply leaves the body to be read before the next request', () => {
    const seen = harness(new fw.HttpServerCodec());
    seen.feed(head('PUT /', 'Content-Length: 1'));
    seen.write(httpResponse());
    seen.feed(`x${GET}`);
    expect(kinds(seen.messages)).toEqual([
      'http.request-head',
      'http.content',
      'http.end',
      'http.request-head',
      'http.end',
    ]);
  });

  test('a half-close cancels no reply that is owed', () => {
    const seen = server();
    seen.feed(GET + GET);
    seen.channel.finish();
    seen.write(httpResponse());
    expect(seen.channel.isOpen).toBe(true);
    seen.write(httpResponse());
    expect([statuses(seen.output()), seen.channel.isOpen, seen.errors]).toEqual([[200, 200], false, []]);
  });

  test.each([
    [head('GET /', 'Connection: a, Close'), {}, 'Content-Length: 0\r\nConnection: close', false],
    [
      head('GET /', 'Connection: close'),
      { Connection: 'keep-alive' },
      'Content-Length: 0\r\nConnection: close',
      false,
    ],
    [GET, { connection: 'close' }, 'connection: close\r\nContent-Length: 0', false],
    ['GET / HTTP/1.0\r\n\r\n', {}, 'Content-Length: 0\r\nConnection: close', false],
    [
      'GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n',
      {},
      'Content-Length: 0\r\nConnection: keep-alive',
      true,
    ],
  ])('%j with a response of %j', (request, headers, fields, persists) => {
    const seen = server();
    seen.feed(request + GET);
    seen.write(httpResponse({ headers }));
    expect([seen.output(), seen.channel.isOpen, seen.messages.length]).toEqual([
      `HTTP/1.1 200 OK\r\n${fields}\r\n\r\n`,
      persists,
      persists ? 2 : 1,
    ]);
  });

  test('HTTP/1.0 gets no chunks and no 1xx', () => {
    const seen = server();
    seen.feed('GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n');
    seen.write(
      httpResponse({ status: 103 }),
      httpResponseHead({ status: 102 }),
      httpContent('x'),
      httpEnd(),
      httpResponseHead(),
      httpContent('a'),
      httpEnd({ b: 'c' }),
    );
    expect([seen.output(), seen.channel.isOpen]).toEqual([
      'HTTP/1.1 200 OK\r\nConnection: close\r\n\r\na',
      false,
    ]);
  });

  test('no request is started while replies pile up', () => {
    const seen = echoServer();
    seen.channel.setWritable(false);
    seen.feed(GET + GET);
    expect(seen.messages).toHaveLength(0);
    seen.channel.setWritable(true);
    expect(seen.messages).toHaveLength(2);
  });

  test.each([
    ['', []],
    [GET, [200]],
    ['GET / HT', [200]],
  ])('a shutdown after %j lets that request finish', (before, expected) => {
    const seen = server();
    seen.feed(before);
    seen.channel.emitEvent({ kind: 'shutdown' });
    seen.feed(GET.slice(before.length) + GET);
    seen.write(httpResponse());
    expect([statuses(seen.output()), seen.channel.isOpen]).toEqual([expected, false]);
  });
});

test('a response gets a Date unless it has one, and no framing where it may have none', () => {
  vi.useFakeTimers({ toFake: ['Date'], now: 86_400_000 });
  const seen = server({ addDate: true });
  seen.feed(GET + GET + head('HEAD /'));
  seen.write(
    httpResponse({ status: 204, headers: { 'Content-Length': 0 } }),
    httpResponse({ status: 304, headers: { date: 'mine', 'Content-Length': 9 } }),
    httpResponseHead({ headers: { date: 'mine' } }),
    httpContent('a'),
    httpEnd(),
  );
  vi.useRealTimers();
  expect(seen.output()).toBe(
    'HTTP/1.1 204 No Content\r\nDate: Fri, 02 Jan 1970 00:00:00 GMT\r\n\r\nHTTP/1.1 304 Not Modified\r\ndate: mine\r\nContent-Length: 9\r\n\r\nHTTP/1.1 200 OK\r\ndate: mine\r\n\r\n',
  );
});

describe('switching', () => {
  const UPGRADE = head('GET /', 'Connection: Upgrade', 'Upgrade: websocket');
  const FRAME = '\x81\x02hi';

  test('a WebSocket frame in the same read as its upgrade reaches the next protocol', () => {
    const seen = server();
    seen.feed(UPGRADE + FRAME);
    seen.ctx.write(httpResponse({ status: 101, headers: { Upgrade: 'websocket' } }));
    seen.ctx.pipeline
      .remove('HttpObjectAggregator')
      .replace(
        'HttpServerCodec',
        new fw.LengthFieldBasedFrameDecoder({ lengthFieldOffset: 1, lengthFieldLength: 1 }),
      );
    expect(seen.output()).toBe('HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n\r\n');
    expect(seen.messages.slice(1)).toEqual([bytes(FRAME)]);
  });

  test('a tunnel passes bytes both ways through a codec that stays', () => {
    const seen = server();
    seen.feed(`CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n${GET}`);
    seen.write(httpResponse(), bytes('raw'));
    seen.channel.advanceTime(1e6);
    expect([seen.output(), latin1(seen.messages[1]), kinds(seen.events), seen.channel.isOpen]).toEqual([
      'HTTP/1.1 200 OK\r\n\r\nraw',
      GET,
      ['http.switch'],
      true,
    ]);
  });

  test("a refused tunnel's early bytes are never read as a request", () => {
    const seen = server();
    seen.feed(`CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n${GET}`);
    seen.write(httpResponse({ status: 403 }));
    expect([seen.messages.length, seen.channel.isOpen]).toEqual([1, false]);
  });

  test('a shutdown that came first is passed on to the new protocol', () => {
    const seen = server();
    seen.feed(UPGRADE);
    seen.channel.emitEvent({ kind: 'shutdown' });
    seen.write(httpResponse({ status: 101 }));
    expect([statuses(seen.output()), kinds(seen.events)]).toEqual([[101], ['http.switch', 'shutdown']]);
  });

  test('a declined offer leaves the next bytes to HTTP', () => {
    const seen = echoServer();
    seen.feed(UPGRADE + GET);
    expect(statuses(seen.output())).toEqual([200, 200]);
  });
});

describe('deadlines', () => {
  test('a head that drips gets 408, counted from its first byte', () => {
    const seen = echoServer();
    seen.channel.advanceTime(60_000);
    for (const byte of `GET /${'a'.repeat(24)}`) {
      seen.feed(byte);
      seen.channel.advanceTime(1000);
    }
    expect(seen.channel.isOpen).toBe(true);
    seen.channel.advanceTime(1000);
    expect([statuses(seen.output()), seen.errors]).toMatchObject([
      [408],
      [{ code: 'http.timeout', option: 'headTimeout' }],
    ]);
  });

  test('a long upload lives, and one that drips does not', () => {
    const seen = harness(new fw.HttpServerCodec());
    seen.feed(head('PUT /', 'Content-Length: 1000000'));
    for (const size of [16_384, 16_384, 16_384, 1, 1]) {
      seen.channel.advanceTime(50_000);
      expect(seen.channel.isOpen).toBe(seen.messages.length < 5);
      seen.feed('x'.repeat(size));
    }
    expect([statuses(seen.output()), seen.errors[0].option]).toEqual([[408], 'bodyTimeout']);
  });

  test('empty lines earn no time, and Expect does not excuse a body that has begun', () => {
    const [blank, stalled] = [server(), harness(new fw.HttpServerCodec())];
    for (const byte of '\r\n') {
      blank.feed(byte);
      blank.channel.advanceTime(29_000);
    }
    stalled.feed(`${head('PUT /', EXPECT, 'Content-Length: 9')}abc`);
    stalled.channel.advanceTime(60_000);
    expect([blank.channel.isOpen, statuses(stalled.output())]).toEqual([false, [408]]);
  });

  test('the client is not blamed for a slow handler, a pause or a 100 not yet sent', () => {
    const seen = harness(new fw.HttpServerCodec());
    const wait = () => seen.channel.advanceTime(1e6);
    seen.feed(head('PUT /', EXPECT, 'Content-Length: 2'));
    wait();
    seen.write(httpResponse({ status: 100 }));
    seen.ctx.pause();
    wait();
    seen.ctx.resume();
    seen.feed('xx');
    wait();
    seen.write(httpResponse());
    expect([statuses(seen.output()), seen.channel.isOpen]).toEqual([[100, 200], true]);
  });

  test('an idle connection closes in silence, unless the timeout is 0', () => {
    const [seen, patient] = [echoServer(), echoServer({ idleTimeout: 0 })];
    for (const input of [GET, GET]) {
      seen.channel.advanceTime(74_000);
      seen.feed(input);
    }
    seen.channel.advanceTime(74_000);
    seen.feed('\r\n');
    seen.channel.advanceTime(1000);
    patient.channel.advanceTime(1e9);
    expect([statuses(seen.output()), seen.channel.isOpen, seen.errors, patient.channel.isOpen]).toEqual([
      [200, 200],
      false,
      [],
      true,
    ]);
  });
});

test.each([
  [1, /^HTTP\/1.1 200 OK\r\n(?!.*Connection).*0\r\n\r\n$/s],
  [3, /0\r\n\r\nHTTP\/1.1 204 No Content\r\n[^\n]*\nConnection: close\r\n\r\n$/],
])(
  'a shutdown after a head has gone says close in the next response, of %d requests',
  (requests, pattern) => {
    const seen = harness(new fw.HttpServerCodec(), new fw.HttpObjectAggregator());
    seen.feed('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(requests));
    seen.write(fw.httpResponseHead());
    seen.channel.emitEvent({ kind: 'shutdown' });
    seen.onMessage = (_, ctx) => ctx.write(fw.httpResponse({ status: 204 }));
    seen.write(fw.httpEnd());
    expect([seen.output(), seen.channel.isOpen]).toEqual([expect.stringMatching(pattern), false]);
  },
);
