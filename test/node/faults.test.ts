import { once } from 'node:events';
import net from 'node:net';
import * as fw from 'framewright';
import { connect } from 'framewright/node';
import { describe, expect, test, vi } from 'vitest';
import { deferred, liveMemory, sleep } from '../support/helpers.js';
import { dial, exchange, httpServer, lines, plateau, serve, serveRaw, until } from '../support/network.js';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const REQUEST = 'PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nA: b\r\n\r\n';
const RESPONSE = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi';

async function call(port, request = fw.httpRequest({ headers: { Host: 'a' } })) {
  const calls = new fw.CallHandler();
  const channel = await connect(
    { port, onError: () => {} },
    fw.pipeline().add(new fw.HttpClientCodec()).add(new fw.HttpObjectAggregator()).add(calls),
  );
  return calls.call(request).finally(() => channel.destroy());
}

describe.each(['end', 'resetAndDestroy'])('%s at every byte', (leave) => {
  test('of a request delivers it only when it is whole, and leaves nothing held', async () => {
    const [channels, bodies] = [[], []];
    const server = await serve(
      httpServer((request) => bodies.push(request.text()) && fw.httpResponse()),
      { onConnection: (channel) => channels.push(channel) },
    );
    for (let length = 0; length <= REQUEST.length; length++) {
      const socket = await dial(server.port);
      socket.write(REQUEST.slice(0, length));
      await until(() => channels[length]?.socket.bytesRead === length);
      socket[leave]();
      await channels[length].closed;
    }
    expect(bodies).toEqual(['hi']);
    expect(
      channels.flatMap((channel) => channel.pipeline.describe()).filter(({ heldBytes }) => heldBytes > 0),
    ).toEqual([]);
    expect([...new Set(server.errors.map(({ code }) => code))]).toEqual([
      leave === 'end' ? 'http.truncated' : 'ECONNRESET',
    ]);
  });

  test('of a response rejects the call until it is whole', async () => {
    let length = 0;
    const port = await serveRaw((socket) =>
      socket.once('data', () => socket.write(RESPONSE.slice(0, length), () => socket[leave]())),
    );
    for (; length < RESPONSE.length; length++)
      await expect(call(port)).rejects.toMatchObject({
        code: expect.stringMatching(/^(http\.(truncated|unanswered)|ECONNRESET|EPIPE)$/),
      });
    expect((await call(port)).text()).toBe('hi');
  });
});

test('a close completes a body that runs to it, and a reset does not', async () => {
  const serveUntil = (leave) =>
    serveRaw((socket) =>
      socket.once('data', () => socket.write('HTTP/1.1 200 OK\r\n\r\npart', () => socket[leave]())),
    );
  expect((await call(await serveUntil('end'))).text()).toBe('part');
  await expect(call(await serveUntil('resetAndDestroy'))).rejects.toMatchObject({
    code: expect.stringMatching(/ECONNRESET|EPIPE/),
  });
});

test.each([
  ['HTTP', (reply) => httpServer(() => fw.httpResponse({ body: reply() })), GET],
  ['a plain handler', (reply) => () => lines().add((_, ctx) => ctx.write(reply())), 'a\n'],
])('a peer that never reads keeps memory bounded: %s', async (_, makeServer, request) => {
  const channel = deferred();
  let replies = 0;
  const server = await serve(
    makeServer(() => new Uint8Array(50_000).fill(++replies && 97)),
    { onConnection: channel.resolve },
  );
  (await dial(server.port)).pause().write(request.repeat(2_000_000));
  expect(await plateau(() => replies)).toBeLessThan(1000);
  const { pendingBytes, pipeline } = await channel.promise;
  expect(pendingBytes + pipeline.describe().reduce((sum, { heldBytes }) => sum + heldBytes, 0)).toBeLessThan(
    400_000,
  );
});

test('a peer that sends a byte a second gets 408 at the deadline', async () => {
  const server = await serve(httpServer(() => fw.httpResponse(), { headTimeout: 1500 }));
  const socket = await dial(server.port);
  for (const byte of GET)
    if (socket.writable) await Promise.race([socket.write(byte) && sleep(1000), socket.gone]);
  expect([socket.text, socket.bytesWritten < 5]).toEqual([expect.stringMatching(/^HTTP\/1.1 408/), true]);
});

test.each([
  ['throws', () => JSON.parse('')],
  ['rejects', async () => JSON.parse('')],
])('a handler that %s ends its own connection, after what it wrote, and is reported', async (_, failure) => {
  const server = await serve(() =>
    lines().add((line, ctx) => (line.length > 0 ? ctx.write(line) : failure())),
  );
  const [bystander, victim] = [await dial(server.port), await dial(server.port)];
  victim.write('a\n\n');
  await victim.gone;
  await bystander.end('b\n').gone;
  expect([victim.text, bystander.text, server.errors]).toMatchObject([
    'a\n',
    'b\n',
    [{ name: 'SyntaxError' }],
  ]);
});

test('an oversized line is reported, and the connection goes on', async () => {
  const server = await serve(() =>
    fw
      .pipeline()
      .add(new fw.LineBasedFrameDecoder({ maxFrameLength: 1 }))
      .add((line, ctx) => ctx.write(line)),
  );
  expect([await exchange(server.port, 'a\nlong\nb\n'), server.errors.length]).toEqual(['ab', 1]);
});

test('a client that is still uploading when refused gets to read its 413', async () => {
  const server = await serve(httpServer(() => fw.httpResponse()));
  const socket = (await dial(server.port)).pause();
  socket.write(`PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: ${2 ** 25}\r\n\r\n`);
  await new Promise((resolve) => socket.write(Buffer.alloc(2 ** 25), resolve));
  await socket.resume().gone;
  expect([socket.text, socket.failure]).toEqual([expect.stringMatching(/^HTTP\/1.1 413/), undefined]);
});

test('what is discarded after a refusal is capped', async () => {
  const channel = deferred();
  const server = await serve(
    httpServer(() => fw.httpResponse()),
    { maxLingerBytes: 100_000, lingerTimeout: 200, onConnection: channel.resolve },
  );
  const socket = await dial(server.port, { allowHalfOpen: true });
  socket.write(`BAD\r\n${'x'.repeat(2 ** 26)}`);
  await socket.gone;
  expect((await channel.promise).socket.bytesRead).toBeLessThan(1_000_000);
});

test('our client reads an early 413 although its upload then fails', async () => {
  const port = await serveRaw((socket) =>
    socket.once('data', () =>
      socket.pause().write('HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n', () => socket.resetAndDestroy()),
    ),
  );
  for (let attempt = 0; attempt < 10; attempt++) {
    expect(
      (
        await call(
          port,
          fw.httpRequest({ method: 'PUT', headers: { Host: 'a' }, body: new Uint8Array(2 ** 25) }),
        )
      ).status,
    ).toBe(413);
  }
});

test('1,000 connections that are opened and dropped leave no socket, timer or buffer', async () => {
  const references = [];
  const make = () =>
    httpServer(() => fw.httpResponse())().add(new fw.IdleStateHandler({ readTimeout: 60_000 }));
  const server = await serve(make, {
    onError: () => {},
    onConnection: (channel) => references.push(new WeakRef(channel)),
  });
  const resources = () =>
    process.getActiveResourcesInfo().filter((name) => /TCPSocket|Timeout/.test(name)).length;
  const [before, memory] = [resources(), liveMemory()];
  for (let batch = 1; batch <= 10; batch++) {
    await Promise.all(
      Array.from({ length: 100 }, async (_, index) => {
        const socket = net.connect(server.port, '127.0.0.1').on('error', () => {});
        socket.write(`${GET}GET / HTTP/1.1\r\nX: ${'a'.repeat(15_000)}`);
        await once(socket, 'data');
        socket[index % 2 ? 'destroy' : 'resetAndDestroy']();
      }),
    );
  }
  await until(() => server.connections === 0);
  await sleep(50);
  expect(resources()).toBeLessThanOrEqual(before);
  expect(liveMemory() - memory).toBeLessThan(4_000_000);
  expect([references.length, references.filter((reference) => reference.deref()).length]).toEqual([1000, 0]);
});

test('a connection whose peer has gone is not kept for a reply that never comes', async () => {
  const server = await serve(
    httpServer(() => new Promise(() => {})),
    { halfCloseTimeout: 50 },
  );
  await exchange(server.port, GET);
  expect([server.connections, server.errors]).toMatchObject([0, [{ code: 'channel.half-close-timeout' }]]);
});

test('a reset comes after the messages that a lagging iterator had not taken', async () => {
  const peer = deferred();
  const channel = await connect({ port: await serveRaw(peer.resolve) }, lines());
  const iterator = channel[Symbol.asyncIterator]();
  (await peer.promise).write('a\n'.repeat(100));
  await iterator.next();
  (await peer.promise).resetAndDestroy();
  await channel.closed;
  for (let count = 1; count < 100; count++) expect((await iterator.next()).done).toBe(false);
  await expect(iterator.next()).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test("the console hears of an application's ECONNRESET, but not of the peer's", async () => {
  const print = vi.spyOn(console, 'error').mockImplementation(() => {});
  const server = await serve(
    httpServer(() => Promise.reject(Object.assign(new Error('database'), { code: 'ECONNRESET' }))),
    { onError: undefined },
  );
  const socket = await dial(server.port);
  socket.write(GET);
  await once(socket, 'data');
  socket.resetAndDestroy();
  await until(() => server.connections === 0);
  const printed = print.mock.calls.map(([, text]) => text);
  print.mockRestore();
  expect(printed).toEqual([expect.stringContaining('database')]);
});
