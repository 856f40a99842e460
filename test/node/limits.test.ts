import { once } from 'node:events';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import * as fw from 'framewright';
import { attach, connect, HttpDecompressor } from 'framewright/node';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Flood } from '../../node/flood.js';
import { bytes, collect, deferred, harness, latin1, liveMemory, sleep, tick } from '../support/helpers.js';
import { dial, echoLines, exchange, lines, serve, serveRaw, until } from '../support/network.js';

const codes = (errors) => errors.map(({ code }) => code);
const put = (fields) => `PUT / HTTP/1.1\r\nHost: a\r\n${fields}\r\n\r\n`;
const http = (...middle) =>
  [
    new fw.HttpServerCodec(),
    ...middle,
    new fw.HttpObjectAggregator(),
    new fw.DispatchHandler(() => fw.httpResponse()),
  ].reduce((built, each) => built.add(each), fw.pipeline());

describe('maxHeldBytes', () => {
  test('fails the connection that holds most, with a 503, and the others go on', async () => {
    const metrics = new fw.MetricsHandler();
    const server = await serve(() => http(metrics), { maxHeldBytes: 1_000_000 });
    const [large, small] = [await dial(server.port), await dial(server.port)];
    large.write(`${put('Content-Length: 900000')}${'x'.repeat(800_000)}`);
    await until(() => metrics.snapshot().heldBytes >= 800_000);
    small.write(`${put('Content-Length: 400000')}${'x'.repeat(400_000)}`);
    await until(() => large.text !== '' && small.text !== '');
    expect([
      large.text.slice(9, 12),
      small.text.slice(9, 12),
      server.errors,
      metrics.snapshot(),
    ]).toMatchObject([
      '503',
      '200',
      [{ kind: 'too-long', code: 'channel.memory-limit', option: 'maxHeldBytes' }],
      { connectionsShed: 1, heldBytes: 0 },
    ]);
  });

  test('does not count what a connection has let go in the same round of the event loop', async () => {
    const metrics = new fw.MetricsHandler();
    const server = await serve(() => http(metrics), { maxHeldBytes: 100_000 });
    const [first, done, next] = [await dial(server.port), await dial(server.port), await dial(server.port)];
    done.write(`${put('Content-Length: 60001')}${'x'.repeat(60_000)}`);
    await until(() => metrics.snapshot().heldBytes >= 60_000);
    first.write(put('Content-Length: 0'));
    done.write('x');
    next.write(`${put('Content-Length: 50001')}${'x'.repeat(50_000)}`);
    await until(() => done.text !== '' && metrics.snapshot().heldBytes >= 50_000);
    expect([done.text.match(/HTTP\/1.1 \d+/g), server.errors]).toEqual([['HTTP/1.1 200'], []]);
  });

  const waiting = (make) =>
    attach(
      new PassThrough(),
      fw.pipeline().add((read, ctx) => ctx.emit(make(read))),
      { maxHeldBytes: 50_000, onError() {} },
    );

  test.each([
    ['the read that a small view keeps alive', (read) => read.subarray(0, 10)],
    ['plain objects, however deep', (read) => ({ params: { rows: [latin1(read)] } })],
  ])('counts %s', async (_, make) => {
    const channel = waiting(make);
    channel.write(new Uint8Array(60_000));
    expect((await channel.closed).code).toBe('channel.memory-limit');
  });

  test.each([
    ['json', undefined],
    ['heldMemory', 'bad'],
  ])("a message's getter %s that throws is no uncaught exception", async (name, failure) => {
    const get = () => {
      throw new Error('bad');
    };
    const channel = waiting(() => Object.defineProperty({}, name, { get, enumerable: true }));
    channel.write(bytes('a'));
    await until(() => channel.bytesRead > 0);
    channel.destroy();
    expect((await channel.closed)?.message).toBe(failure);
  });

  test("counts brotli's window", async () => {
    const params = { [constants.BROTLI_PARAM_LGWIN]: 24, [constants.BROTLI_PARAM_QUALITY]: 4 };
    const bomb = latin1(brotliCompressSync(Buffer.alloc(2 ** 24), { params }));
    const bridge = new fw.FetchHandler(() => new Promise(() => {}));
    const server = await serve(
      () => fw.pipeline().add(new fw.HttpServerCodec()).add(new HttpDecompressor()).add(bridge),
      { maxHeldBytes: 2 ** 23 },
    );
    const socket = await dial(server.port);
    socket.write(put('Content-Encoding: br\r\nContent-Length: 999') + bomb, 'latin1');
    await until(() => server.errors.length > 0);
    expect(codes(server.errors)).toEqual(['channel.memory-limit']);
  });

  test('counts messages that wait for a loop, and keeps those that came before a large one', async () => {
    const open = (input) => {
      const channel = attach(new PassThrough(), fw.pipeline().add(new fw.RedisValueDecoder()), {
        maxHeldBytes: 100_000,
        onError() {},
      });
      channel.write(bytes(input));
      return channel;
    };
    const list = (length) => `*1000\r\n${'%0\r\n'.repeat(length)}`;
    expect((await open(list(1000).repeat(3)).closed).code).toBe('channel.memory-limit');
    const iterator = open(`+first\r\n${list(999)}`)[Symbol.asyncIterator]();
    await sleep(20);
    expect((await iterator.next()).value).toBe('first');
    await expect(iterator.next()).rejects.toMatchObject({ code: 'channel.memory-limit' });
  });

  test('that was set counts output for a peer that does not read', async () => {
    const channel = await connect(
      { port: await serveRaw(() => {}), maxHeldBytes: 2 ** 20, onError() {} },
      fw.pipeline(),
    );
    channel.write(new Uint8Array(2 ** 26));
    expect((await channel.closed).code).toBe('channel.memory-limit');
  });

  test('by default lets through two million elements, and a string of 500 MB', async () => {
    const block = Buffer.alloc(1e6, 'x');
    const port = await serveRaw(async (socket) => {
      socket.write(`*2000000\r\n${'$1\r\na\r\n'.repeat(2e6)}$500000000\r\n`);
      for (let count = 0; count < 500; count++) if (!socket.write(block)) await once(socket, 'drain');
      socket.end('\r\n');
    });
    const values = await collect(await connect({ port }, fw.pipeline().add(new fw.RedisValueDecoder())));
    expect(values.map(({ length }) => length)).toEqual([2e6, 5e8]);
  });
});

test('connections that are turned away are counted, and reported once and then as a sum', async () => {
  const metrics = new fw.MetricsHandler();
  const server = await serve(() => echoLines().add(metrics), { maxConnections: 1 });
  await dial(server.port);
  for (let count = 0; count < 5; count++) await exchange(server.port, '');
  expect([metrics.snapshot().connectionsRefused, codes(server.errors)]).toEqual([
    5,
    ['channel.too-many-connections'],
  ]);
  await server.close();
  expect(server.errors[1]).toMatchObject({ code: 'channel.too-many-connections', connections: 4 });
});

test('a sum of such errors comes every ten seconds', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const sums = [];
  const flood = new Flood((sum) => sums.push(sum.connections));
  const admit = (count) => Array.from({ length: count }, () => flood.admit(new Error('full')));
  expect(admit(3)).toEqual([true, false, false]);
  vi.advanceTimersByTime(9999);
  expect(sums).toEqual([]);
  vi.advanceTimersByTime(1);
  expect([sums, admit(2)]).toEqual([[2], [true, false]]);
  vi.advanceTimersByTime(10_000);
  expect(sums).toEqual([2, 1]);
});

describe('messageTimeout', () => {
  test('fails a peer that stalls inside a message, but not one that is idle, slow or paused', async () => {
    const slowly = () =>
      lines().add(new fw.DispatchHandler((line) => sleep(line.length === 1 ? 600 : 0).then(() => line)));
    const server = await serve(slowly, { messageTimeout: 400 });
    const [idle, slow, paused, stalled] = await Promise.all([0, 1, 2, 3].map(() => dial(server.port)));
    stalled.write('cut');
    paused.write('a\nbb\ncc\n');
    for (const byte of 'slowly but surely\n') await sleep(40, slow.write(byte));
    await stalled.gone;
    await until(() => slow.text !== '' && paused.text.length === 8);
    expect([idle.destroyed, codes(server.errors)]).toEqual([false, ['channel.message-timeout']]);
  });

  test('keeps the whole messages that wait for a loop', async () => {
    const port = await serveRaw((peer) => peer.write('a\nb\ncut'));
    const channel = await connect({ port, messageTimeout: 20, onError() {} }, lines());
    await channel.closed;
    const iterator = channel[Symbol.asyncIterator]();
    expect([(await iterator.next()).value, (await iterator.next()).value]).toEqual([bytes('a'), bytes('b')]);
    await expect(iterator.next()).rejects.toMatchObject({ code: 'channel.message-timeout' });
  });

  test('is answered with 408 by HTTP, and works on a client', async () => {
    const socket = await dial((await serve(http, { messageTimeout: 20 })).port);
    socket.write(put('Content-Length: 1'));
    await socket.gone;
    expect(socket.text).toMatch(/^HTTP\/1.1 408/);
    const port = await serveRaw((peer) => peer.write('*2\r\n:1\r\n'));
    const channel = await connect(
      { port, messageTimeout: 20 },
      fw.pipeline().add(new fw.RedisValueDecoder()),
    );
    await expect(collect(channel)).rejects.toMatchObject({ code: 'channel.message-timeout' });
  });
});

test('TCP keep-alive is on, at both ends', async () => {
  const accepted = deferred();
  const server = await serve(lines, { onConnection: accepted.resolve });
  const client = await connect({ port: server.port }, lines());
  // Node shows it only in a symbol of the socket.
  const isOn = ({ socket }) =>
    socket[Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'kSetKeepAlive')];
  expect([isOn(client), isOn(await accepted.promise)]).toEqual([true, true]);
});

test('output that waits takes about its own size, whatever goes to other peers', async () => {
  const channels = [];
  const server = await serve(() => fw.pipeline().add(new fw.RedisEncoder()), {
    onConnection: (channel) => channels.push(channel),
  });
  (await dial(server.port)).pause();
  await until(() => channels.length === 1);
  const reader = net
    .connect(server.port, '127.0.0.1')
    .on('error', () => {})
    .resume();
  await until(() => channels.length === 2);
  const [stalled, fast] = channels;
  while (stalled.pendingBytes === 0) await tick(stalled.write(new Uint8Array(16_000))).then(tick);
  const before = liveMemory();
  for (let count = 0; count < 1000; count++) {
    stalled.write(fw.redisCommand('tick'));
    stalled.write(new Uint8Array(65_536).subarray(0, 10));
    for (let each = 0; each < 32; each++) fast.write(fw.redisCommand('x'.repeat(1000)));
    await fast.whenWritable().then(tick);
  }
  await sleep(50, liveMemory());
  expect(liveMemory() - before).toBeLessThan(4_000_000);
  reader.destroy();
});

test.each([
  ['declared', (body) => put(`Content-Encoding: gzip\r\nContent-Length: ${body.length}`) + body],
  [
    'chunked',
    (body) =>
      `${put('Content-Encoding: gzip\r\nTransfer-Encoding: chunked')}${body.length.toString(16)}\r\n${body}`,
  ],
])('endless empty members get a 413: %s', async (_, request) => {
  const server = await serve(() => http(new HttpDecompressor({ maxContentLength: 1000 })));
  expect(await exchange(server.port, request(latin1(gzipSync('')).repeat(10_000)))).toMatch(/^HTTP\/1.1 413/);
  expect(server.errors[0].option).toBe('maxCompressedLength');
});

test.each(['~', '%'])('big numbers whose hashes collide are refused in a %s, and others are not', (type) => {
  const decode = (member) => {
    const seen = harness(new fw.RedisValueDecoder());
    const members = Array.from(
      { length: 1000 },
      (_, index) => `(${member(BigInt(index + 1))}\r\n${type === '%' ? '_\r\n' : ''}`,
    );
    seen.feed(`${type}1000\r\n${members.join('')}`);
    return seen.messages[0]?.size ?? seen.errors[0].kind;
  };
  expect([decode((n) => n << 64n), decode((n) => (n << 64n) + n), decode(() => 1n << 64n)]).toEqual([
    'too-long',
    1000,
    1,
  ]);
});
