import * as fw from 'framewright';
import { CallHandler, DispatchHandler, EmbeddedChannel, httpResponse, SerialHandler } from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, deferred, harness, kinds, sleep, tick, written } from '../support/helpers.js';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const http = (...parameters) =>
  harness(new fw.HttpServerCodec(), new fw.HttpObjectAggregator(), new DispatchHandler(...parameters));
const statuses = (seen) => seen.output().match(/(?<=HTTP\/1\.1 )\d+/g);
const boom = () => {
  throw new Error('boom');
};

describe('SerialHandler', () => {
  test('lets the next message through once the reply is written, or declared absent', () => {
    const serial = new SerialHandler({ expectsReply: (message) => message !== 'notice' });
    const seen = harness(serial);
    seen.channel.writeInbound('a', 'notice', 'b', 'c');
    seen.channel.finish();
    seen.write(fw.redisPush([]));
    expect(seen.messages).toEqual(['a']);
    seen.write('reply');
    expect(seen.messages).toEqual(['a', 'notice', 'b']);
    serial.skipReply();
    expect([seen.channel.isOpen, seen.messages.at(-1)]).toEqual([true, 'c']);
    seen.write('reply');
    expect(seen.channel.isOpen).toBe(false);
  });

  test('a heart-beat and a MESSAGE are no reply', () => {
    const seen = harness(new fw.StompCodec(), new fw.StompSubframeAggregator(), new SerialHandler());
    seen.feed('SEND\n\n\0ACK\n\n\0');
    seen.write({ kind: 'stomp.heart-beat' }, fw.stompFrame({ command: 'MESSAGE' }));
    expect(seen.messages).toHaveLength(1);
    seen.write(fw.stompFrame({ command: 'RECEIPT' }));
    expect(seen.messages).toHaveLength(2);
  });

  test('a streamed request gets through, and a streamed reply counts at its end', () => {
    const seen = harness(new fw.HttpResponseEncoder(), new fw.HttpRequestDecoder(), new SerialHandler());
    seen.feed(`PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\nx${GET}`);
    seen.write(
      fw.httpResponseHead({ status: 100 }),
      fw.httpEnd(),
      fw.httpResponseHead(),
      fw.httpContent('a'),
    );
    expect(kinds(seen.messages)).toEqual(['http.request-head', 'http.content', 'http.end']);
    seen.write(fw.httpEnd());
    expect(seen.messages).toHaveLength(5);
  });
});

describe('DispatchHandler', () => {
  test('a sync function is answered within the read', () => {
    const channel = new EmbeddedChannel(
      new DispatchHandler((number) => (number > 0 ? number * 2 : undefined)),
    );
    channel.writeInbound(1, 0, 2);
    expect(channel.outboundMessages).toEqual([2, 4]);
  });

  test('in HTTP, no reply is a failure', () => {
    const seen = http(() => undefined);
    seen.feed(GET);
    expect([statuses(seen), seen.errors]).toMatchObject([
      ['500'],
      [{ message: expect.stringContaining('no response') }],
    ]);
  });

  test('replies keep their order, and a decoding error waits behind them', async () => {
    const seen = harness(
      new fw.RedisEncoder(),
      new fw.RedisDecoder(),
      new DispatchHandler(async (message) => sleep(message.value).then(() => message)),
    );
    seen.feed(':20\r\n:0\r\n?');
    expect(seen.errors).toEqual([]);
    await expect.poll(seen.codes).toEqual(['redis.bad-type']);
    expect(seen.output()).toBe(':20\r\n:0\r\n');
  });

  test.each([
    ['throws', boom],
    ['rejects', async () => boom()],
    ['returns nothing', () => {}],
    ['returns an invalid response', () => httpResponse({ status: 1 })],
  ])('an HTTP function that %s gives 500, is reported, and the connection goes on', async (_, respond) => {
    const seen = http(respond);
    seen.feed(GET + GET);
    await tick();
    expect([statuses(seen), seen.errors.length, seen.channel.isOpen]).toEqual([['500', '500'], 2, true]);
  });

  test('the failure hook makes the reply, and without one another protocol closes', () => {
    const hooked = harness(
      new DispatchHandler(boom, { failureReply: (error, request) => `${request}: ${error.message}` }),
    );
    const plain = harness(new DispatchHandler(boom));
    for (const seen of [hooked, plain]) seen.channel.writeInbound('a', 'b');
    expect([hooked.channel.outboundMessages, hooked.errors]).toEqual([['a: boom', 'b: boom'], []]);
    expect([plain.errors.length, plain.channel.isOpen]).toEqual([1, false]);
  });

  test('a failure halfway through a response closes', () => {
    const seen = http((_, ctx) => [ctx.write(fw.httpResponseHead()), boom()]);
    seen.feed(GET);
    expect([statuses(seen), seen.errors.length, seen.channel.isOpen]).toEqual([['200'], 1, false]);
  });

  test('closeAfter closes once the reply is written', () => {
    const channel = new EmbeddedChannel(
      new DispatchHandler((word) => word, { closeAfter: (_, word) => word === 'quit' }),
    );
    channel.writeInbound('a', 'quit', 'b');
    expect([channel.outboundMessages, channel.isOpen]).toEqual([['a', 'quit'], false]);
  });

  test('the idle timeout runs between requests only', async () => {
    const { promise, resolve } = deferred();
    const channel = new EmbeddedChannel(new DispatchHandler(() => promise, { idleTimeout: 100 }));
    channel.writeInbound('a');
    channel.advanceTime(500);
    resolve('reply');
    await tick();
    channel.advanceTime(99);
    expect(channel.isOpen).toBe(true);
    channel.advanceTime(1);
    expect(channel.isOpen).toBe(false);
  });

  test.each([
    ['destroy', {}, true],
    ['finish', {}, true],
    ['finish', { abortOnHalfClose: false }, false],
  ])('on %s with %j, the signal aborts: %s', async (method, options, aborts) => {
    const { promise, resolve } = deferred();
    const signals = [];
    const seen = http((_, { signal }) => signals.push(signal) && promise, options);
    seen.feed(GET);
    seen.channel[method]();
    resolve(httpResponse());
    await tick();
    expect([signals[0].aborted, statuses(seen), seen.errors]).toEqual([
      aborts,
      method === 'finish' ? ['200'] : null,
      [],
    ]);
  });

  test('work that stops on its signal is no failure', async () => {
    const seen = http(
      (_, { signal }) =>
        new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason))),
    );
    seen.feed(GET);
    seen.channel.finish();
    await tick();
    expect([seen.output(), seen.errors, seen.channel.isOpen]).toEqual(['', [], false]);
  });

  test('requests wait while replies pile up, and a shutdown waits for their replies', async () => {
    const channel = new EmbeddedChannel(new DispatchHandler(async (word) => word));
    channel.setWritable(false);
    channel.writeInbound('a', 'b');
    await tick();
    expect(channel.outboundMessages).toEqual([]);
    channel.setWritable(true);
    channel.emitEvent({ kind: 'shutdown' });
    await tick();
    expect([channel.outboundMessages, channel.isOpen]).toEqual([['a', 'b'], false]);
  });
});

describe('CallHandler', () => {
  function redis(options) {
    const calls = new CallHandler(options);
    const seen = harness(new fw.RedisEncoder(), new fw.RedisValueDecoder(), calls);
    return Object.assign(seen, { calls, ping: (settings) => calls.call(fw.redisCommand('PING'), settings) });
  }

  test('pipelines calls, and keeps pushes apart', async () => {
    const seen = redis();
    const replies = Promise.all([seen.ping(), seen.ping()]);
    expect([seen.output().match(/PING/g).length, seen.calls.pendingCalls]).toEqual([2, 2]);
    seen.feed('>1\r\n:0\r\n_\r\n:2\r\n:3\r\n');
    expect([await replies, seen.messages]).toEqual([
      [null, 2],
      [{ kind: 'redis.push-value', items: [0] }, 3],
    ]);
  });

  test('keeps 1xx apart', async () => {
    const calls = new CallHandler();
    const channel = new EmbeddedChannel(new fw.HttpClientCodec(), new fw.HttpObjectAggregator(), calls);
    const interim = [];
    const reply = calls.call(fw.httpRequest({ headers: { Host: 'a' } }), {
      onInterim: ({ status }) => interim.push(status),
    });
    channel.writeInbound(bytes('HTTP/1.1 103 X\r\n\r\nHTTP/1.1 204 X\r\n\r\n'));
    expect([(await reply).status, interim, written(channel)]).toEqual([204, [103], GET]);
  });

  test.each([
    ['finish', (seen) => seen.channel.finish(), 'channel.closed'],
    ['close', (seen) => seen.channel.close(), 'channel.closed'],
    ['bad input', (seen) => seen.feed('?'), 'redis.bad-type'],
  ])('rejects every pending call on %s', async (_, end, code) => {
    const seen = redis();
    const results = Promise.allSettled([seen.ping(), seen.ping()]);
    end(seen);
    expect((await results).map(({ reason }) => reason.code)).toEqual([code, code]);
    await expect(seen.ping()).rejects.toMatchObject({ code: 'channel.closed' });
  });

  test('an aborted or refused call leaves the others their replies', async () => {
    const seen = redis({ maxPendingCalls: 2 });
    const controller = new AbortController();
    const results = Promise.allSettled([
      seen.ping({ signal: controller.signal }),
      seen.calls.call(fw.redisSimple('\n')),
      seen.ping({ signal: AbortSignal.abort() }),
      seen.ping(),
      seen.ping(),
    ]);
    controller.abort();
    seen.feed(':1\r\n:2\r\n');
    expect((await results).map(({ value, reason }) => value ?? reason.name)).toEqual([
      'AbortError',
      'CodecError',
      'AbortError',
      2,
      'Error',
    ]);
  });

  test('a skipped reply fails its own call only', async () => {
    const calls = new CallHandler();
    const seen = harness(new fw.LineEncoder(), new fw.LineBasedFrameDecoder({ maxFrameLength: 1 }), calls);
    const results = Promise.allSettled([calls.call('a'), calls.call('b')]);
    seen.feed('long\nb\n');
    expect(await results).toMatchObject([{ reason: { kind: 'too-long' } }, { value: bytes('b') }]);
  });

  test('needs a channel', () => expect(new CallHandler().call('a')).rejects.toThrow('connect first'));
});

describe('calls and pushes', () => {
  function flooded(pushes) {
    const calls = new CallHandler();
    const channel = new EmbeddedChannel(new fw.RedisEncoder(), new fw.RedisValueDecoder(), calls);
    const iterator = channel[Symbol.asyncIterator]();
    channel.writeInbound(bytes(`${'>0\r\n'.repeat(pushes)}+PONG\r\n`));
    return { iterator, reply: calls.call(fw.redisCommand('PING')) };
  }

  test('pushes that wait for the iterator do not hold up a reply', async () => {
    const { iterator, reply } = flooded(40);
    expect([await reply, (await iterator.next()).value.kind]).toEqual(['PONG', 'redis.push-value']);
  });

  test('up to a limit', () =>
    expect(flooded(70_000).reply).rejects.toMatchObject({ code: 'channel.input-overflow' }));
});

test('an aborted HTTP call that returns nothing closes its connection', async () => {
  const seen = http(() => sleep(1));
  seen.feed(GET);
  seen.channel.finish();
  await expect.poll(() => seen.channel.isOpen).toBe(false);
  expect(seen.errors).toEqual([]);
});

test('the idle timeout does not cut a request that is arriving', () => {
  const seen = http(() => httpResponse(), { idleTimeout: 100 });
  for (const byte of GET) {
    seen.channel.advanceTime(90);
    seen.feed(byte);
  }
  expect(statuses(seen)).toEqual(['200']);
});

test('no async hook can leave a rejection unhandled', async () => {
  const rejects = async () => boom();
  const subclass = (Base, method) => Object.assign(new (class extends Base {})(), { [method]: rejects });
  const inbound = [
    subclass(fw.ByteToMessageDecoder, 'decode'),
    new DispatchHandler(boom, { failureReply: rejects }),
    new DispatchHandler(() => 1, { closeAfter: rejects }),
  ];
  for (const seen of inbound.map((handler) => harness(handler))) {
    seen.feed('a');
    expect(seen.errors.at(-1).message).toContain('must be synchronous');
  }
  for (const Base of [fw.MessageToByteEncoder, fw.MessageToMessageEncoder])
    expect(() => harness(subclass(Base, 'encode')).write(1)).toThrow('must be synchronous');
  const writer = harness({ onWrite: rejects });
  writer.write(1);
  await tick();
  expect(writer.errors).toMatchObject([{ message: 'boom' }]);
});
