import { execFile } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { join } from 'node:path';
import { Duplex, PassThrough } from 'node:stream';
import { promisify } from 'node:util';
import * as fw from 'framewright';
import { attach, connect, listen } from 'framewright/node';
import { describe, expect, test, vi } from 'vitest';
import { collect, deferred, latin1, sleep, tick } from '../support/helpers.js';
import {
  dial,
  echoLines,
  exchange,
  freePort,
  httpServer,
  lines,
  scratchFolder,
  serve,
  serveRaw,
  until,
} from '../support/network.js';

async function echoed(channel) {
  channel.write('hi');
  channel.end();
  return (await collect(channel)).map(latin1);
}

describe('transports', () => {
  test('TCP, on loopback by default, with a half-close', async () => {
    const addresses = [];
    const server = await serve(echoLines, {
      onConnection: (channel) => addresses.push(channel.localAddress, channel.remoteAddress),
    });
    const channel = await connect({ port: server.port }, lines());
    const own = [channel.remoteAddress, channel.localAddress];
    expect([await echoed(channel), addresses, await channel.closed]).toEqual([['hi'], own, undefined]);
    // Another loopback address would reach a server that was bound to every interface.
    if (process.platform === 'linux')
      await expect(connect({ port: server.port, host: '127.0.0.2' }, lines())).rejects.toMatchObject({
        code: 'ECONNREFUSED',
      });
  });

  test('a Unix socket', async () => {
    const path = join(scratchFolder(), 'socket');
    await serve(echoLines, { path });
    const channel = await connect({ path }, lines());
    expect([channel.remoteAddress, await echoed(channel)]).toEqual([path, ['hi']]);
  });

  test('any Duplex', async () => {
    const [up, down] = [new PassThrough(), new PassThrough()];
    const server = attach(Duplex.from({ readable: up, writable: down }), echoLines());
    expect([
      await echoed(attach(Duplex.from({ readable: down, writable: up }), lines())),
      await server.closed,
    ]).toEqual([['hi'], undefined]);
  });

  test('the workers of a cluster share a port', async () => {
    const { stdout } = await promisify(execFile)(process.execPath, ['test/support/cluster.mjs']);
    expect(stdout.trim()).toBe('1 2');
  });

  test('a stream that gives text, or is destroyed under the channel, fails it', async () => {
    const onError = () => {};
    const [text, doomed] = [new PassThrough({ encoding: 'utf8' }), new PassThrough()];
    const closed = Promise.all([text, doomed].map((stream) => attach(stream, lines(), { onError }).closed));
    text.write('a');
    doomed.destroy();
    expect(await closed).toMatchObject([
      { message: expect.stringContaining('must give bytes') },
      { code: 'channel.closed' },
    ]);
  });
});

describe('output', () => {
  function recorder() {
    const writes = [];
    return Object.assign(
      new Duplex({ read() {}, write: (chunk, _, done) => done(void writes.push(latin1(chunk))) }),
      { writes },
    );
  }

  test('the writes of one read leave together, also those of async replies', async () => {
    for (const built of [echoLines(), lines().add(new fw.DispatchHandler(async (line) => line))]) {
      const stream = recorder();
      attach(stream, built);
      stream.push('a\nb\nc\n');
      await until(() => stream.writes.join('').length === 6);
      expect(stream.writes).toEqual(['a\nb\nc\n']);
    }
  });

  test('a pause reaches the stream, once it has read on to its bound', async () => {
    const stream = recorder();
    const channel = attach(
      stream,
      lines().add((_, ctx) => ctx.channel.pause()),
    );
    stream.push('a\n');
    await tick();
    expect(stream.isPaused()).toBe(false);
    stream.push('b'.repeat(2 ** 20));
    await until(() => stream.isPaused());
    channel.resume();
    await until(() => !stream.isPaused());
  });

  test('send waits for a peer that is not reading, and the event tells of both changes', async () => {
    const peer = deferred();
    const changes = [];
    const watcher = { onWritabilityChanged: (ctx) => changes.push(ctx.channel.isWritable) };
    const channel = await connect({ port: await serveRaw(peer.resolve) }, fw.pipeline().add(watcher));
    const sent = channel.send(new Uint8Array(2 ** 26)).then(() => 'sent');
    expect(await Promise.race([sent, sleep(200)])).toBeUndefined();
    (await peer.promise).resume();
    await sent;
    expect([changes, channel.pendingBytes <= 32_768]).toEqual([[false, true], true]);
    channel.destroy();
  });

  test('a writer that ignores writability is stopped at maxPendingBytes', async () => {
    const channel = await connect(
      { port: await serveRaw(() => {}), maxPendingBytes: 100_000, onError: () => {} },
      fw.pipeline(),
    );
    for (let count = 0; count < 5; count++) channel.write(new Uint8Array(60_000));
    expect([(await channel.closed).code, channel.pendingBytes]).toEqual(['channel.output-overflow', 0]);
  });

  test('allowHalfOpen keeps writing possible after the peer has ended', async () => {
    const onEnd = (ctx) => {
      ctx.emitEnd();
      setTimeout(() => [ctx.write('late'), ctx.end()], 20);
    };
    const server = await serve(() => lines().add({ onEnd }), { allowHalfOpen: true });
    expect(await exchange(server.port, '')).toBe('late\n');
    await until(() => server.connections === 0);
  });
});

describe('connect', () => {
  test('rejects when it is refused, aborted or out of time', async () => {
    const port = await freePort();
    await expect(connect({ port }, lines())).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    await expect(connect({ port, signal: AbortSignal.abort() }, lines())).rejects.toMatchObject({
      name: 'AbortError',
    });
    // A socket that never starts to connect stands for a host that does not answer.
    const stall = vi.spyOn(net.Socket.prototype, 'connect').mockReturnThis();
    await expect(connect({ port, connectTimeout: 20 }, lines())).rejects.toMatchObject({
      code: 'channel.connect-timeout',
    });
    await expect(connect({ port, signal: AbortSignal.timeout(20) }, lines())).rejects.toMatchObject({
      name: 'TimeoutError',
    });
    stall.mockRestore();
  });

  test('its signal destroys the channel later', async () => {
    const [server, controller] = [await serve(echoLines), new AbortController()];
    const channel = await connect({ port: server.port, signal: controller.signal }, lines());
    const messages = collect(channel);
    controller.abort();
    await expect(messages).rejects.toMatchObject({ name: 'AbortError' });
    await until(() => server.connections === 0);
  });

  test.each([
    [{}, 'either a port'],
    [{ port: 1, path: 'a' }, 'either a port'],
    [{ port: 70_000 }, 'port must be'],
    [{ port: 1, highWaterMark: 1, lowWaterMark: 2 }, 'lowWaterMark'],
  ])('%j is refused', (options, message) => expect(connect(options, lines())).rejects.toThrow(message));
});

describe('listen', () => {
  test('drops connections past its limit', async () => {
    const server = await serve(echoLines, { maxConnections: 1 });
    const first = await dial(server.port);
    expect(await exchange(server.port, 'a\n')).toBe('');
    await first.end().gone;
    await until(() => server.connections === 0);
    expect(await exchange(server.port, 'a\n')).toBe('a\n');
  });

  test('survives a factory that throws, and rejects a port that is taken', async () => {
    const server = await serve(() => JSON.parse(''));
    expect([await exchange(server.port, ''), server.errors.length]).toEqual(['', 1]);
    await expect(listen({ port: server.port }, lines)).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await expect(listen({ port: 0 }, lines())).rejects.toThrow('a function that makes a pipeline');
  });

  test('close lets replies finish, closes idle connections, and destroys the rest at its deadline', async () => {
    const requests = [];
    const server = await serve(
      httpServer(
        ({ target }) =>
          requests.push(target) &&
          (target === '/slow' ? sleep(100).then(() => fw.httpResponse()) : new Promise(() => {})),
      ),
    );
    const [idle, slow, stuck] = [await dial(server.port), await dial(server.port), await dial(server.port)];
    slow.write('GET /slow HTTP/1.1\r\nHost: a\r\n\r\n');
    stuck.write('GET /stuck HTTP/1.1\r\nHost: a\r\n\r\n');
    await until(() => requests.length === 2);
    const order = [];
    for (const [name, socket] of Object.entries({ idle, slow, stuck }))
      socket.gone.then(() => order.push(name));
    await server.close({ timeout: 1000 });
    await stuck.gone;
    expect([order, slow.text, server.connections]).toEqual([
      ['idle', 'slow', 'stuck'],
      expect.stringMatching(/200 OK.*Connection: close/s),
      0,
    ]);
    await expect(dial(server.port)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('its signal closes everything at once', async () => {
    const controller = new AbortController();
    const server = await serve(
      httpServer(() => new Promise(() => {})),
      { signal: controller.signal },
    );
    const socket = await dial(server.port);
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await sleep(20);
    controller.abort();
    await socket.gone;
    expect(server.connections).toBe(0);
  });

  test('a close gives up on a peer that takes no output, or never closes', async () => {
    const sizes = [2 ** 26, 1];
    const onConnection = (channel) => [channel.write(new Uint8Array(sizes.shift())), channel.close()];
    const server = await serve(fw.pipeline, { onConnection, closeTimeout: 100, lingerTimeout: 50 });
    (await dial(server.port)).pause();
    await once(await dial(server.port, { allowHalfOpen: true }), 'end');
    await tick();
    await until(() => server.connections === 0);
    expect(server.errors.map(({ code }) => code)).toEqual(['channel.close-timeout']);
  });
});
