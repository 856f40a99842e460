import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { Duplex, PassThrough, Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import * as fw from 'framewright';
import { attach, connect, HttpDecompressor, startTls, toNodeTransform } from 'framewright/node';
import { describe, expect, test } from 'vitest';
import { ca, localhost } from '../support/certificates.js';
import { bytes, collect, deferred, harness, latin1, sleep, tick } from '../support/helpers.js';
import { dial, exchange, httpServer, lines, serve, serveRaw, until } from '../support/network.js';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const codes = (errors) => errors.map(({ code }) => code);
const streaming = (respond) => () =>
  fw
    .pipeline()
    .add(new fw.HttpServerCodec())
    .add(new fw.HttpStreamHandler())
    .add(new fw.DispatchHandler(respond));
const decoderOf = (decode) => Object.assign(new (class extends fw.MessageToMessageDecoder {})(), { decode });

describe('async handlers', () => {
  test('an async decode keeps its order, and holds the decoders back', async () => {
    const seen = harness(
      new fw.LineBasedFrameDecoder(),
      decoderOf((line, ctx) => sleep(Number(latin1(line))).then(() => ctx.emit(latin1(line)))),
    );
    seen.feed('30\n0\n10\n');
    seen.channel.finish();
    expect([seen.channel.isReading, seen.held()]).toEqual([false, 5]);
    await until(() => !seen.channel.isOpen);
    expect(seen.messages).toEqual(['30', '0', '10']);
  });

  test('its rejection is an error in its place, and a fatal one ends the decoding', async () => {
    const bad = new fw.CodecError({ kind: 'malformed', code: 'my.bad', message: 'Bad' });
    const seen = harness(
      decoderOf(async (word, ctx) => (word === '!' ? Promise.reject(bad) : ctx.emit(word))),
    );
    seen.channel.writeInbound('a', '!', 'b');
    await tick();
    expect([seen.messages, seen.errors]).toEqual([['a'], [bad]]);
  });

  test('an end or a close waits for an async onWrite', async () => {
    const slow = { onWrite: (text, ctx) => sleep(5).then(() => ctx.write(text)) };
    const encoder = toNodeTransform(lines().add(slow), { direction: 'encode' });
    expect((await collect(Readable.from(['a', 'b']).pipe(encoder))).map(latin1).join('')).toBe('a\nb\n');
  });

  test('but not for ever', async () => {
    const stuck = { onWrite: () => new Promise(() => {}) };
    const channel = attach(new PassThrough(), lines().add(stuck), { closeTimeout: 10, onError() {} });
    channel.write('a');
    await channel.close();
    expect((await channel.closed).code).toBe('channel.output-lost');
  });

  test("a promise that awaits the close holds a client's end, or an error, only until a deadline", async () => {
    for (const [input, code] of [
      ['a\n', 'channel.half-close-timeout'],
      ['a\ncut', 'frame.truncated'],
    ]) {
      const options = { halfCloseTimeout: 20, closeTimeout: 20, lingerTimeout: 20, onError() {} };
      const port = await serveRaw((socket) => socket.end(input));
      const channel = await connect(
        { port, ...options },
        lines().add((_, ctx) => ctx.channel.closed),
      );
      expect((await channel.closed).code).toBe(code);
    }
  });

  test("a handler's own onEnd is not held back, since its promises may be waiting for that", async () => {
    const ended = deferred();
    const seen = harness({
      onRead: (word, ctx) => ended.promise.then(() => ctx.emit(word)),
      onEnd: (ctx) => [ended.resolve(), ctx.emitEnd()],
    });
    seen.channel.writeInbound('a');
    seen.channel.finish();
    await tick();
    expect([seen.messages, seen.channel.isOpen]).toEqual([['a'], false]);
  });

  test('a loop that is started by onActive sees the end', async () => {
    const onActive = async ({ channel }) => {
      for await (const line of channel) channel.write(line);
    };
    expect(await exchange((await serve(() => lines().add({ onActive }))).port, 'a\n')).toBe('a\n');
  });

  test('work that stops on its signal is reported if requests are lost with it', async () => {
    const wait = (_, { signal }) => sleep(5).then(() => signal.throwIfAborted());
    const seen = harness(new fw.DispatchHandler(wait));
    seen.channel.writeInbound('a', 'b');
    seen.channel.finish();
    await until(() => !seen.channel.isOpen);
    expect(seen.codes()).toEqual(['channel.peer-gone']);
  });
});

describe('server.close', () => {
  test.each([undefined, localhost])('delivers what was read (TLS: %#)', async (tls) => {
    let stored = 0;
    const server = await serve(
      () => lines().add(new fw.DispatchHandler(() => tick().then(() => void stored++))),
      { tls },
    );
    const client = await connect({ port: server.port, tls: tls && { ca } }, fw.pipeline());
    client.write(bytes('line\n'.repeat(500)));
    await until(() => stored > 0);
    await server.close();
    expect([stored, server.errors]).toEqual([500, []]);
  });

  test('reports once what is left at its deadline', async () => {
    const started = deferred();
    const server = await serve(() => lines().add(new fw.DispatchHandler(() => new Promise(started.resolve))));
    (await dial(server.port)).write('a\nb\nc\n');
    await started.promise;
    await server.close({ timeout: 10 });
    expect(server.errors).toMatchObject([{ code: 'channel.input-lost', messages: 1, bytes: 2 }]);
  });

  test('is not kept waiting by a peer that goes on sending, whose input is reported', async () => {
    let stored = 0;
    const server = await serve(() =>
      lines().add(new fw.DispatchHandler(() => tick().then(() => void stored++))),
    );
    (await dial(server.port)).write(`${'x'.repeat(999)}\n`.repeat(20_000));
    await until(() => stored > 0);
    await server.close({ timeout: 50_000 });
    expect([stored < 20_000, codes(server.errors)]).toEqual([true, ['channel.input-lost']]);
  });
});

describe('loops', () => {
  test('one that starts late on a server gets everything, and can answer a peer that has ended', async () => {
    const onConnection = async (channel) => {
      await until(() => server.errors.length > 0);
      for await (const line of channel) channel.write(line);
    };
    const server = await serve(lines, { onConnection });
    expect([await exchange(server.port, 'a\nb\n'), codes(server.errors)]).toEqual([
      'a\nb\n',
      ['channel.unhandled-message'],
    ]);
  });

  test('leaving one sends what was written to a peer that is slow and talks', async () => {
    const peer = deferred();
    const channel = await connect({ port: await serveRaw(peer.resolve) }, lines());
    const socket = await peer.promise;
    const beats = setInterval(() => socket.write('beat\n'), 5);
    for await (const _ of channel) {
      channel.write('x'.repeat(2 ** 20));
      break;
    }
    await sleep(50);
    expect(Buffer.concat(await socket.toArray().finally(() => clearInterval(beats))).length).toBe(
      2 ** 20 + 1,
    );
  });
});

describe('a child process that exits', () => {
  const start = (count) =>
    spawn(process.execPath, ['-e', `process.stdout.write('${'x'.repeat(99)}\\n'.repeat(${count}))`]);
  async function readSlowly(streams) {
    const channel = attach(streams, lines());
    let count = 0;
    try {
      for await (const _ of channel) if (++count % 200 === 1) await sleep(5);
    } catch (error) {
      return { count, error };
    }
    return { count, error: await channel.closed };
  }

  test('has all its output read, and ends cleanly', async () => {
    const { stdout, stdin } = start(30_000);
    expect(await readSlowly({ readable: stdout, writable: stdin })).toEqual({
      count: 30_000,
      error: undefined,
    });
  });

  test('also behind Duplex.from, as far as the channel reads on', async () => {
    const { stdout, stdin } = start(5000);
    expect((await readSlowly(Duplex.from({ readable: stdout, writable: stdin }))).count).toBe(5000);
  });

  test('fails the channel if something is written to it afterwards', async () => {
    const child = start(40);
    const channel = attach({ readable: child.stdout, writable: child.stdin }, lines());
    const iterator = channel[Symbol.asyncIterator]();
    await once(child, 'close');
    channel.write('too late');
    expect((await channel.closed).code).toBe('channel.closed');
    for (let count = 0; count < 40; count++) expect((await iterator.next()).done).toBe(false);
    await expect(iterator.next()).rejects.toMatchObject({ code: 'channel.closed' });
  });
});

describe('a streamed body that is never sent', () => {
  test.each([import.meta.filename, 'no-such-file'])(
    'is closed when its client has gone: %#',
    async (path) => {
      const file = deferred();
      const respond = async (_, { channel }) => {
        await channel.closed;
        const body = createReadStream(path);
        file.resolve(body);
        return fw.httpResponseStream({ body });
      };
      const server = await serve(streaming(respond));
      const socket = await dial(server.port);
      socket.write(GET);
      await sleep(20);
      socket.resetAndDestroy();
      const body = await file.promise;
      await until(() => body.closed);
      expect(codes(server.errors)).toEqual(['ECONNRESET']);
    },
  );

  test('cannot end the process by failing to open for a HEAD', async () => {
    const server = await serve(
      streaming(() => fw.httpResponseStream({ body: createReadStream('no-such-file') })),
    );
    expect(await exchange(server.port, GET.replace('GET', 'HEAD'))).toMatch(/^HTTP\/1.1 200/);
    await sleep(20);
  });

  test('is released if it waits behind another, or its head is refused', async () => {
    const bodies = [0, 1, 2].map(() => new Readable({ read() {} }));
    const seen = harness(new fw.HttpClientCodec(), new fw.HttpStreamHandler());
    for (const body of bodies.slice(1))
      seen.write(fw.httpRequestStream({ method: 'PUT', headers: { Host: 'a' }, body }));
    expect(() => fw.httpRequestStream({ heders: {}, body: bodies[0] })).toThrow('no option');
    seen.channel.destroy();
    await tick();
    expect(bodies.map(({ destroyed }) => destroyed)).toEqual([true, true, true]);
  });
});

describe('a reset', () => {
  test('comes after a response that zlib was still inflating', async () => {
    const body = gzipSync('too large '.repeat(200));
    const head = `HTTP/1.1 413 No\r\nContent-Encoding: gzip\r\nContent-Length: ${body.length}\r\n\r\n`;
    const port = await serveRaw((socket) =>
      socket.once('data', () =>
        socket.pause().write(Buffer.concat([bytes(head), body]), () => socket.destroy()),
      ),
    );
    const calls = new fw.CallHandler();
    const client = fw
      .pipeline()
      .add(new fw.HttpClientCodec())
      .add(new HttpDecompressor())
      .add(new fw.HttpObjectAggregator());
    await connect({ port, onError() {} }, client.add(calls));
    const request = fw.httpRequest({ method: 'POST', headers: { Host: 'a' }, body: new Uint8Array(8e6) });
    expect((await calls.call(request)).body.length).toBe(2000);
  });

  test('is seen during a pause, and what that holds is reported', async () => {
    const paused = deferred();
    const server = await serve(() => lines().add((_, ctx) => paused.resolve(ctx.pause())));
    const socket = await dial(server.port);
    socket.write('a\nb\n');
    await paused.promise;
    socket.write('c\n');
    await sleep(20);
    socket.resetAndDestroy();
    await until(() => server.connections === 0);
    expect(server.errors).toMatchObject([{ code: 'channel.input-lost', bytes: 4 }, { code: 'ECONNRESET' }]);
  });
});

test('a client that sends more during a long poll and then leaves aborts the signal', async () => {
  const server = await serve(httpServer((_, { signal }) => once(signal, 'abort').then(() => {})));
  const socket = await dial(server.port);
  for (const text of [GET, '\r\n']) await sleep(20, socket.write(text));
  socket.destroy();
  await until(() => server.connections === 0);
  expect(server.errors).toEqual([]);
});

test('a handshake that arrives during a pause is kept for startTls', async () => {
  const onConnection = async (channel) => {
    channel.pause();
    await until(() => channel.socket.bytesRead > 0);
    await startTls(channel, { role: 'server', tls: localhost });
    channel.resume();
  };
  const server = await serve(() => lines().add((line, ctx) => ctx.write(line)), { onConnection });
  const channel = await connect({ port: server.port, tls: { ca } }, lines());
  channel.write('a');
  channel.end();
  expect((await collect(channel)).map(latin1)).toEqual(['a']);
});

test('a frozen error is passed on as it is', async () => {
  const frozen = Object.freeze(new fw.CodecError({ kind: 'malformed', code: 'my.bad', message: 'Bad' }));
  const seen = harness(new fw.DispatchHandler(() => Promise.reject(frozen)));
  seen.channel.writeInbound('a');
  await tick();
  expect(seen.errors).toEqual([frozen]);
});

test('a decoder that removes itself at the end of input hands on its bytes', () => {
  const sniffer = Object.assign(new (class extends fw.ByteToMessageDecoder {})(), {
    decode() {},
    decodeLast: (_, ctx) => ctx.pipeline.remove(sniffer),
  });
  const seen = harness(sniffer, new fw.LineBasedFrameDecoder());
  seen.feed('hi\n');
  seen.channel.finish();
  expect([seen.messages.map(latin1), seen.channel.isOpen]).toEqual([['hi'], false]);
});

describe('the event loop gets its turn', () => {
  // Each of these would go on for ever if the timer never ran.
  const eager = () => new Duplex({ read() {}, write: (_, __, done) => done() });
  function flag() {
    const state = { isRaised: false };
    setTimeout(() => Object.assign(state, { isRaised: true }));
    return state;
  }

  test.each([10, 100_000])('from a writer of %d bytes at a time whose peer keeps up', async (size) => {
    const [channel, state] = [attach(eager(), fw.pipeline()), flag()];
    while (!state.isRaised) await channel.send(new Uint8Array(size));
    expect(channel.bytesWritten).toBeGreaterThan(0);
    channel.destroy();
  });

  test('from a source that is always ready', async () => {
    const state = flag();
    const readable = new ReadableStream({
      pull: (source) => (state.isRaised ? source.close() : source.enqueue(bytes('a\n'))),
    });
    const channel = fw.attachStreams(
      { readable, writable: new WritableStream() },
      lines().add(() => {}),
    );
    expect(await channel.closed).toBeUndefined();
  });
});

test('a stream whose write throws fails the channel', async () => {
  const write = () => {
    throw new Error('refused');
  };
  const channel = attach(new Duplex({ read() {}, write }), lines(), { onError() {} });
  channel.write('a');
  expect((await channel.closed).message).toBe('refused');
});

test('a close with an error lets later handlers finish what came before it', async () => {
  const errors = [];
  const client = fw
    .pipeline()
    .add(new fw.RedisValueDecoder())
    .add(new fw.CallHandler())
    .add((value, ctx) => sleep(20).then(() => ctx.emit(value)));
  const channel = attach(new PassThrough(), client, { onError: (error) => errors.push(error) });
  channel.write(bytes('+a\r\n+b\r\n?'));
  const values = [];
  const loop = async () => {
    for await (const value of channel) values.push(value);
  };
  await expect(loop()).rejects.toMatchObject({ code: 'redis.bad-type' });
  expect([values, errors]).toEqual([['a', 'b'], []]);
});

test.each([
  ['closes later', 30_000, undefined],
  ['never closes', 500, 'channel.close-timeout'],
])(
  'after much output, the linger goes on for a peer that still sends, and %s',
  async (_, closeTimeout, code) => {
    const accepted = deferred();
    const port = await serveRaw((socket) => accepted.resolve(socket.resume()));
    const channel = await connect({ port, lingerTimeout: 250, closeTimeout, onError() {} }, fw.pipeline());
    const peer = await accepted.promise;
    const beats = setInterval(() => peer.write('\n'), 5);
    channel.write(new Uint8Array(100_000));
    const closing = channel.close();
    if (!code) {
      await sleep(800);
      expect(channel.socket.destroyed).toBe(false);
      peer.end();
    }
    await closing.finally(() => clearInterval(beats));
    expect((await channel.closed)?.code).toBe(code);
  },
);

test('while a close waits for later handlers, nothing more passes the one that closed', async () => {
  const seen = harness(
    (text, ctx) => {
      for (const word of latin1(text)) ctx.emit(word);
    },
    (word, ctx) => (word === '!' ? ctx.close(new Error('refused')) : ctx.emit(word)),
    (word, ctx) => sleep(5).then(() => ctx.emit(word)),
  );
  seen.feed('a!bc');
  expect([(await seen.ctx.channel.closed).message, seen.messages]).toEqual(['refused', ['a']]);
});

test('with allowHalfOpen, a promise that awaits the end of input holds it only for a time', async () => {
  const ended = deferred();
  const waiting = () =>
    lines()
      .add((line, ctx) => ended.promise.then(() => [ctx.write(line), ctx.close()]))
      .add({ onEnd: () => ended.resolve() });
  const server = await serve(waiting, { allowHalfOpen: true, halfCloseTimeout: 20 });
  expect(await exchange(server.port, 'a\n')).toBe('a\n');
});

test("a server's loop that starts after a message was dropped gets the later ones", async () => {
  const opened = deferred();
  const server = await serve(() => lines().add({ onActive: (ctx) => opened.resolve(ctx.channel) }));
  const socket = await dial(server.port);
  socket.write('early\n'.repeat(100));
  const channel = await opened.promise;
  await until(() => channel.bytesRead === 600 && channel.heldBytes === 0);
  const later = collect(channel);
  socket.end('later\n');
  expect([(await later).map(latin1), codes(server.errors)]).toEqual([
    ['later'],
    ['channel.unhandled-message'],
  ]);
});

test("a server's deadline that cuts the linger of a peer that still sends says that output may be lost", async () => {
  const opened = deferred();
  const server = await serve(() => fw.pipeline().add(() => {}), { onConnection: opened.resolve });
  const socket = await dial(server.port, { allowHalfOpen: true });
  const channel = await opened.promise;
  channel.write(new Uint8Array(100_000));
  void channel.close();
  await once(socket, 'end');
  socket.write('\n');
  await server.close({ timeout: 200 });
  expect((await channel.closed).code).toBe('channel.output-lost');
});
