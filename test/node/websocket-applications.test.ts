import http from 'node:http';
import net from 'node:net';
import * as fw from 'framewright';
import { acceptWebSocket, connect, connectWebSocket, perMessageDeflate } from 'framewright/node';
import { Hono } from 'hono';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, deferred, liveMemory, sleep } from '../support/helpers.js';
import { dial, exchange, serve, serveRaw, serveWith, until } from '../support/network.js';
import { client, echo, frame, handshake, messages, site } from '../support/websocket.js';
import { HOSTS } from '../support/websocket-hosts.js';

const open = (port, options, path = '/ws') => connectWebSocket(`ws://127.0.0.1:${port}${path}`, options);
const greeting = (text) =>
  messages('server').add({ onActive: (ctx) => ctx.write(fw.webSocketText(text)), onRead() {} });
const firstText = async (channel) => {
  for await (const message of channel) return message.text();
};

describe('connectWebSocket', () => {
  test('a URL gives the target and the login, and an explicit header wins', async () => {
    const { port } = await serve(
      site(({ target, headers }) => greeting(`${target} ${headers.get('authorization')}`)),
    );
    const url = `ws://me:p%40ss@127.0.0.1:${port}?x=1`;
    const channels = await Promise.all([
      connectWebSocket(url),
      connectWebSocket(new URL(url), { headers: { Authorization: 'Bearer t' } }),
    ]);
    expect(await Promise.all(channels.map(firstText))).toEqual([
      `/?x=1 Basic ${btoa('me:p@ss')}`,
      '/?x=1 Bearer t',
    ]);
  });

  test('a refusal has its status and its body', async () => {
    const { port } = await serve(
      site(echo, { checkHead: () => fw.httpResponse({ status: 401, body: 'expired' }) }),
    );
    const error = await open(port).catch((thrown) => thrown);
    expect([error.status, error.response.text()]).toEqual([401, 'expired']);
  });

  test('a handshake that is never answered ends by its timeout, its signal or a close', async () => {
    const sockets = [];
    const port = await serveRaw((socket) => sockets.push(socket.resume().on('end', () => socket.end())));
    await expect(open(port, { timeout: 30 })).rejects.toMatchObject({
      code: expect.stringContaining('timeout'),
    });
    await expect(open(port, { signal: AbortSignal.timeout(30) })).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    await (await connect({ port, onError() {} }, client({ timeout: 0 }))).close();
    await until(() => sockets.length === 3 && sockets.every(({ destroyed }) => destroyed));
  });

  test("a wss handshake is not sent in the clear to the URL's own port", async () => {
    let received = '';
    const port = await serveRaw((socket) =>
      socket.on('data', (data) => (received += data)).on('end', () => socket.end()),
    );
    const failure = await connect({ port, onError() {} }, client({ url: `wss://127.0.0.1:${port}/` })).then(
      ({ closed }) => closed,
      (thrown) => thrown,
    );
    expect([failure.code, received]).toEqual(['websocket.needs-tls', '']);
  });
});

describe.each(Object.keys(HOSTS))('inside %s', (host) => {
  test('pages are served beside it, and a frame that comes with the handshake is not lost', async () => {
    const port = await HOSTS[host](echo, { headers: { 'X-Own': 'a' } });
    const socket = await dial(port);
    socket.write(handshake({}, 'GET /ws HTTP/1.1') + frame(0x81, 'early'), 'latin1');
    await until(() => socket.text.includes('early'));
    expect([socket.text, await (await fetch(`http://127.0.0.1:${port}`)).text()]).toEqual([
      expect.stringMatching(/^HTTP\/1.1 101.*x-own: a/is),
      'page',
    ]);
  });

  test('a bad handshake is refused', async () => {
    const reply = await exchange(
      await HOSTS[host](echo),
      handshake({ 'Sec-WebSocket-Version': 8 }, 'GET /ws HTTP/1.1'),
    );
    expect(reply).toMatch(/^HTTP\/1.1 426/);
  });
});

test('acceptWebSocket gives the channel, with what checkHead has learnt and added, or else undefined', async () => {
  const outcomes = [];
  const checkHead = async ({ target }) =>
    target === '/ws' ? { headers: { 'Set-Cookie': 'a=b' }, result: 'ann' } : fw.httpResponse({ status: 403 });
  const options = { checkHead, pipeline: (_head, _protocol, user) => greeting(user) };
  const port = await serveWith(
    http
      .createServer()
      .on('upgrade', async (...given) => outcomes.push(await acceptWebSocket(...given, options))),
  );
  const pipeline = (response) =>
    messages('client').map((message) => ({
      text: () => `${message.text?.()} ${response.headers.get('set-cookie')}`,
    }));
  expect(await firstText(await open(port, { pipeline }))).toBe('ann a=b');
  await expect(open(port, {}, '/other')).rejects.toMatchObject({ status: 403 });
  await until(() => outcomes.length === 2);
  expect(outcomes.map((channel) => channel && channel.bytesWritten > 0)).toEqual([true, undefined]);
});

test("middleware decides whether a route's upgrade happens", async () => {
  const app = new Hono()
    .use(async (c, next) => {
      await next();
      if (!c.req.query('token')) c.res = new Response('no', { status: 401 });
    })
    .get('/ws', (c) => c.env.upgrade(greeting('hello')));
  const { port } = await serve(() =>
    fw.pipeline().add(new fw.HttpServerCodec()).add(new fw.FetchHandler(app.fetch)),
  );
  await expect(open(port)).rejects.toMatchObject({ status: 401 });
  expect(await firstText(await open(port, {}, '/ws?token=1'))).toBe('hello');
});

test("a server's own mistake closes with 1011, and a peer's with its code and a reason", async () => {
  const careless = () =>
    messages('server', {}, { maxContentLength: 5 }).add((_, ctx) =>
      ctx.write(fw.webSocketText(Uint8Array.of(0xff))),
    );
  const { port } = await serve(site(careless));
  const closeAfter = async (text) => {
    const channel = await open(port, { onError() {} });
    channel.write(fw.webSocketText(text));
    return (await collect(channel)).at(-1);
  };
  expect([await closeAfter('fine'), await closeAfter('too long')]).toMatchObject([
    { code: 1011 },
    { code: 1009, reason: expect.stringMatching(/\w/) },
  ]);
});

test('a broadcast to compressing clients takes no zlib context for each', async () => {
  const audience = [];
  const member = () => messages('server').add({ onActive: (ctx) => void audience.push(ctx) });
  const { port } = await serve(site(member, { deflate: perMessageDeflate() }));
  const sockets = await Promise.all(Array.from({ length: 200 }, () => dial(port)));
  for (const socket of sockets) socket.write(handshake({ 'Sec-WebSocket-Extensions': 'permessage-deflate' }));
  await until(() => audience.length === 200 && sockets.every(({ text }) => text.includes('deflate')));
  const external = () => process.memoryUsage(liveMemory()).external;
  const [before, news] = [external(), fw.webSocketText('news '.repeat(10_000))];
  for (const ctx of audience) ctx.write(news);
  expect(external() - before).toBeLessThan(10e6);
  await until(() => sockets.every(({ text }) => text.includes('\r\n\r\n\xc1')));
});

describe('live peers stay connected', () => {
  const watched = (pingInterval, onActive) => {
    const ended = deferred();
    const handler = { onActive, onRead() {}, onInactive: (_, error) => ended.resolve(error?.code) };
    return { ended: ended.promise, site: site(() => messages('server', { pingInterval }).add(handler)) };
  };
  const within = (delay, { ended }) => Promise.race([ended, sleep(delay).then(() => 'open')]);

  test('one that only sends, and never answers a ping; but not one that is silent', async () => {
    const server = watched(200);
    const socket = await dial((await serve(server.site)).port);
    socket.write(handshake());
    const talking = setInterval(() => socket.write(frame(0x81, 'a'), 'latin1'), 20);
    onTestFinished(() => clearInterval(talking));
    expect(await within(900, server)).toBe('open');
    clearInterval(talking);
    expect(await server.ended).toMatch(/timeout/);
  });

  test('one with no loop, which goes on answering pings', async () => {
    const server = watched(200, (ctx) =>
      Array.from({ length: 99 }, () => ctx.write(fw.webSocketText('unread'))),
    );
    await open((await serve(server.site)).port, { onError() {} });
    expect(await within(900, server)).toBe('open');
  });

  test('one that takes a download steadily', async () => {
    const server = watched(400, (ctx) => ctx.write(fw.webSocketBinary(new Uint8Array(2 ** 25))));
    const socket = net
      .connect((await serve(server.site, { maxPendingBytes: 2 ** 26 })).port, '127.0.0.1')
      .on('error', () => {});
    socket.write(handshake());
    const reading = setInterval(() => socket.read(), 10);
    onTestFinished(() => socket.destroy(clearInterval(reading)));
    expect(await within(1500, server)).toBe('open');
  });

  test('one whose input came while the event loop was blocked', async () => {
    const idle = [];
    const { port } = await serve(() =>
      fw
        .pipeline()
        .add(new fw.IdleStateHandler({ readTimeout: 300 }))
        .add({ onRead: () => void idle.push('read'), onEvent: ({ kind }) => void idle.push(kind) }),
    );
    const socket = await dial(port);
    await sleep(20);
    await new Promise((resolve) =>
      setImmediate(() =>
        resolve(socket.write('a'), Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500)),
      ),
    );
    await until(() => idle.length > 0);
    expect(idle[0]).toBe('read');
  });

  test('the first ping waits for the handshake', async () => {
    const { port } = await serve(site(() => greeting('late'), { checkHead: () => sleep(300) }));
    expect(
      await firstText(
        await connect({ port }, client({}, { pingInterval: 100 }).add(new fw.WebSocketFrameAggregator())),
      ),
    ).toBe('late');
  });
});
