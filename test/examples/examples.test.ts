import { once } from 'node:events';
import http from 'node:http';
import { gzipSync } from 'node:zlib';
import * as fw from 'framewright';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { expect, test, vi } from 'vitest';
import { startSite } from '../../examples/hono/server.js';
import { placeOrders, startOrderService } from '../../examples/orders/service.js';
import { startMetricsServer } from '../../examples/prometheus.js';
import { connectRedis } from '../../examples/redis-client.js';
import { startStore } from '../../examples/redis-server.js';
import { startProxy } from '../../examples/reverse-proxy.js';
import { publish, subscribe } from '../../examples/stomp.js';
import { startUploadServer } from '../../examples/upload-server.js';
import { deferred } from '../support/helpers.js';
import { closing, dial, exchange, freePort, plateau, serve, serveWith } from '../support/network.js';

const quiet = { port: 0, onError: () => {} };
const authorized = { Authorization: 'Bearer demo' };
const urlOf = (server) => `http://127.0.0.1:${closing(server).port}`;

test('the upload server', async () => {
  const url = urlOf(await startUploadServer(quiet));
  const put = (body, headers) => fetch(url, { method: 'PUT', body, headers });
  expect(await (await put('abc', authorized)).text()).toMatch(/^3 bytes, sha256 ba7816bf/);
  expect([(await put('abc')).status, (await put(new Uint8Array(2 ** 21), authorized)).status]).toEqual([
    401, 413,
  ]);
});

test('the reverse proxy streams both ways, and says when the upstream is down', async () => {
  const upstream = await serveWith(
    http.createServer((request, response) =>
      request.pipe(response.setHeader('X-Saw', `${request.method} ${request.url}`)),
    ),
  );
  const url = urlOf(await startProxy(0, upstream));
  const body = 'x'.repeat(5_000_000);
  for (const init of [{ method: 'PUT', body }, { method: 'HEAD' }, { method: 'GET' }]) {
    const response = await fetch(`${url}/a`, init);
    expect([response.headers.get('x-saw'), (await response.text()).length]).toEqual([
      `${init.method} /a`,
      init.body?.length ?? 0,
    ]);
  }
  expect(await exchange(Number(new URL(url).port), 'GET / HTTP/1.1\r\nHost: a\r\n\r\n')).toMatch(
    /^HTTP\/1.1 200/,
  );
  expect((await fetch(urlOf(await startProxy(0, await freePort())))).status).toBe(502);
});

test.each(['1.0', '1.1'])(
  'the reverse proxy speaks for itself, and does not pass a cut body to HTTP/%s as whole',
  async (version) => {
    const seen = [];
    const cut = (request, response) => {
      seen.push(request.httpVersion, request.headers.via);
      response.write('part', () => setTimeout(() => response.socket.end(), 20));
    };
    const print = vi.spyOn(console, 'error').mockImplementation(() => {});
    const socket = await dial(closing(await startProxy(0, await serveWith(http.createServer(cut)))).port);
    socket.write(`GET / HTTP/${version}\r\n${version === '1.1' ? 'Host: a\r\n' : ''}\r\n`);
    await socket.gone;
    print.mockRestore();
    expect([seen, socket.failure?.code]).toEqual([
      ['1.1', `${version} framewright`],
      version === '1.0' ? 'ECONNRESET' : undefined,
    ]);
    expect(socket.text).toMatch(/Via: 1.1 framewright.*part(\r\n)?$/s);
  },
);

test('the reverse proxy slows the upstream to its reader, and drops it when the reader leaves', async () => {
  const started = deferred();
  const endless = (_, response) => {
    const fill = () => {
      while (response.write(Buffer.alloc(65_536)));
    };
    started.resolve(response.on('drain', fill));
    fill();
  };
  const proxy = closing(await startProxy(0, await serveWith(http.createServer(endless))));
  const socket = (await dial(proxy.port)).pause();
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  const response = await started.promise;
  expect(await plateau(() => response.socket.bytesWritten)).toBeLessThan(2 ** 26);
  socket.destroy();
  await once(response, 'close');
});

test('the Redis client and server', async () => {
  const { port } = closing(await startStore(0));
  const redis = await connectRedis(port);
  expect(
    await Promise.all([
      redis.send('SET', 'k', 'é\r\n'),
      redis.send('get', 'k'),
      redis.send('DEL', 'k', 'x'),
      redis.send('GET', 'k'),
    ]),
  ).toEqual(['OK', 'é\r\n', 1, null]);
  await expect(redis.send('NO\r\nPE')).rejects.toMatchObject({ code: 'ERR' });
  await redis.close();
  expect(await exchange(port, 'PING\r\n*1\r\n:1\r\n')).toMatch(
    /^\+PONG\r\n-ERR Protocol error: Expected a bulk string.*\r\n$/,
  );
});

test('the Redis server works with ioredis and node-redis as they come, and publishes', async () => {
  const { port } = closing(await startStore(0));
  const [io, ioSubscriber] = [new Redis(port, '127.0.0.1'), new Redis(port, '127.0.0.1')];
  const node = await createClient({ socket: { port, host: '127.0.0.1' } }).connect();
  const ours = await connectRedis(port);
  const [viaIo, viaNode] = [once(ioSubscriber, 'message'), deferred()];
  expect([await io.set('k', 'v'), await node.get('k'), await node.get('missing')]).toEqual(['OK', 'v', null]);
  await Promise.all([
    ioSubscriber.subscribe('news'),
    node.subscribe('news', viaNode.resolve),
    ours.send('SUBSCRIBE', 'news'),
  ]);
  expect([
    await io.publish('news', 'hi'),
    await viaIo,
    await viaNode.promise,
    await ours.send('PING'),
  ]).toEqual([3, ['news', 'hi'], 'hi', ['pong', '']]);
  expect((await ours.pushes[Symbol.asyncIterator]().next()).value).toEqual(['message', 'news', 'hi']);
  await ours.close();
  await Promise.all([ioSubscriber.unsubscribe(), node.unsubscribe()]);
  await expect.poll(() => io.publish('news', 'hi')).toBe(0);
  await Promise.all([io.quit(), ioSubscriber.quit(), node.close()]);
});

test('the STOMP publisher and subscriber', async () => {
  const subscribers = [];
  const broker = ({ command, headers, body }, { channel }) => {
    if (command === 'CONNECT') return fw.stompFrame({ command: 'CONNECTED', headers: { version: '1.2' } });
    if (command === 'SUBSCRIBE') subscribers.push(channel);
    if (command === 'SEND')
      for (const subscriber of subscribers) subscriber.write(fw.stompFrame({ command: 'MESSAGE', body }));
    return fw.stompFrame({ command: 'RECEIPT', headers: { 'receipt-id': headers.get('receipt') } });
  };
  const { port } = await serve(() =>
    fw
      .pipeline()
      .add(new fw.StompCodec())
      .add(new fw.StompSubframeAggregator())
      .add(new fw.DispatchHandler(broker)),
  );
  const frames = (await subscribe(port, '/queue/a'))[Symbol.asyncIterator]();
  await publish(port, '/queue/a', 'hello');
  expect((await frames.next()).value.text()).toBe('hello');
  await frames.return();
});

test('the order service', async () => {
  const { port } = closing(await startOrderService(0, new Map([['tea', 3]])));
  const order = { sku: 'tea', quantity: 2 };
  expect(await placeOrders(port, [order, order, null])).toEqual([
    { type: 'accepted', id: 0, body: { left: 1 } },
    { type: 'rejected', id: 1, body: 'out of stock' },
    { type: 'rejected', id: 2, body: 'not an order' },
  ]);
});

test('metrics through prom-client', async () => {
  const server = await startMetricsServer(quiet);
  await exchange(server.port, 'BAD\r\n');
  const text = await (await fetch(`${urlOf(server)}/metrics`)).text();
  for (const line of [
    'framewright_connections_total 2',
    'framewright_messages_read_total 1',
    'framewright_errors_total{kind="malformed"} 1',
    '# TYPE framewright_connections_open gauge',
  ])
    expect(text).toContain(`${line}\n`);
});

test('the Hono application', async () => {
  const { server, deploy } = await startSite(quiet);
  const url = urlOf(server);
  const post = (path, body, headers = authorized) => fetch(url + path, { method: 'POST', body, headers });
  const text = 'note '.repeat(1000);
  expect(
    await (
      await post('/api/notes', gzipSync(JSON.stringify({ text })), {
        ...authorized,
        'Content-Encoding': 'gzip',
      })
    ).json(),
  ).toEqual({ id: 0 });
  const note = await fetch(`${url}/api/notes/0`);
  expect([
    await note.json(),
    note.headers.get('content-encoding'),
    note.headers.get('access-control-allow-origin'),
  ]).toEqual([{ id: 0, text }, 'gzip', '*']);
  const responses = [
    await fetch(`${url}/api/notes/7`),
    await fetch(`${url}/api/notes/x`),
    await post('/api/notes', '{}', {}),
    await post('/api/notes', '{'),
    await fetch(`${url}/api/notes`, { method: 'OPTIONS' }),
  ];
  expect(responses.map(({ status }) => status)).toEqual([404, 404, 401, 400, 204]);

  const form = new FormData();
  form.set('file', new Blob([new Uint8Array(300_000)]), 'zeros.bin');
  expect(await (await post('/api/files', form)).json()).toEqual({ name: 'zeros.bin', size: 300_000 });
  expect(await (await fetch(url)).text()).toContain('<title>Notes</title>');
  deploy('second');
  expect(await (await fetch(`${url}/api/release`)).text()).toBe('second');
});
