import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { constants, deflateRawSync } from 'node:zlib';
import { Client } from '@stomp/stompjs';
import * as fw from 'framewright';
import { connect, perMessageDeflate } from 'framewright/node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { publish } from '../../examples/stomp.js';
import { startBroker } from '../../examples/stomp-broker.js';
import { startEchoServer } from '../../examples/websocket-echo.js';
import { ca, localhost } from '../support/certificates.js';
import { bytes, collect, latin1, sleep, thrownBy } from '../support/helpers.js';
import { closing, dial, freePort, lines, plateau, serve, serveWith, until } from '../support/network.js';
import { client, closeFrame, echo, frame, handshake, messages, site, summary } from '../support/websocket.js';

const MIB = 2 ** 20;
const PAYLOADS = [
  '',
  'é',
  'chat '.repeat(100),
  'chat '.repeat(100),
  Buffer.alloc(0),
  randomBytes(70_000),
  '€'.repeat(MIB),
  'last',
];
const toMessage = (payload) =>
  typeof payload === 'string' ? fw.webSocketText(payload) : fw.webSocketBinary(payload);
const digest = (data, isBinary) => `${isBinary} ${Buffer.from(data).toString('base64')}`;
const EXPECTED = PAYLOADS.map((payload) => digest(payload, typeof payload !== 'string')).join();

function wsClient(url, options) {
  const socket = Object.assign(new WebSocket(url, options), { received: [] });
  onTestFinished(() => socket.on('error', () => {}).terminate());
  return socket.on('message', (...message) => socket.received.push(digest(...message)));
}

async function wsServer(onSocket, options = {}, server = http.createServer()) {
  new WebSocketServer({ server, ...options }).on('connection', onSocket);
  return serveWith(server);
}

describe.each([
  [false, false],
  [true, false],
  [true, true],
])('with ws, deflate %s and TLS %s', (isCompressed, isSecure) => {
  const theirs = { perMessageDeflate: isCompressed && { threshold: 0 } };

  test('as the client', async () => {
    const errors = [];
    const { port } = closing(
      await startEchoServer({
        port: 0,
        tls: isSecure ? localhost : undefined,
        onError: (error) => errors.push(error),
      }),
    );
    const socket = wsClient(`${isSecure ? 'wss' : 'ws'}://127.0.0.1:${port}/`, { ...theirs, ca });
    await once(socket, 'open');
    for (const payload of PAYLOADS) socket.send(payload);
    socket.close(4000);
    expect([(await once(socket, 'close'))[0], socket.extensions, errors]).toEqual([
      4000,
      isCompressed ? 'permessage-deflate' : '',
      [],
    ]);
    expect(socket.received.join() === EXPECTED).toBe(true);
  });

  test('as the server', async () => {
    const port = await wsServer(
      (socket) =>
        socket.on('message', (data, binary) =>
          socket.send(data, { binary }, () => String(data) === 'last' && socket.close(1000)),
        ),
      theirs,
      isSecure ? https.createServer(localhost) : undefined,
    );
    const built = client({ deflate: perMessageDeflate() }).add(new fw.WebSocketFrameAggregator());
    const channel = await connect({ port, tls: isSecure ? { ca } : undefined }, built);
    await channel.pipeline.get('WebSocketClientHandshake').opened;
    for (const payload of PAYLOADS) channel.write(toMessage(payload));
    const received = await collect(channel);
    expect([received.pop(), await channel.closed]).toEqual([fw.webSocketClose(1000), undefined]);
    expect(
      received.map(({ kind, data }) => digest(data, kind === 'websocket.binary')).join() === EXPECTED,
    ).toBe(true);
  });
});

test('what is written before the handshake leaves before an early close()', async () => {
  const seen = [];
  const port = await wsServer((socket) =>
    socket.on('message', (data) => seen.push(String(data))).on('close', (code) => seen.push(code)),
  );
  const channel = await connect({ port }, client());
  channel.write(fw.webSocketText('only'));
  await channel.close();
  await until(() => seen.length === 2);
  expect([seen, await channel.closed]).toEqual([['only', 1000], undefined]);
});

test('a server says 1001 as it closes, and a client that vanishes is in closed alone', async () => {
  const ends = [];
  const server = await serve(site(echo), {
    onConnection: (channel) => void channel.closed.then((error) => ends.push(error?.closeCode)),
  });
  const [staying, leaving] = [wsClient(server.url), wsClient(server.url)];
  await Promise.all([once(staying, 'open'), once(leaving, 'open')]);
  leaving.terminate();
  await until(() => ends.length === 1);
  const [[code]] = await Promise.all([once(staying, 'close'), server.close()]);
  expect([code, ends, server.errors]).toEqual([1001, [1006, undefined], []]);
});

test('a handler that throws closes with 1011, and a limit of the channel with 1009', async () => {
  const failing = () => messages('server').add(() => Promise.reject(new Error('bug')));
  const server = await serve(site(failing), { maxHeldBytes: MIB });
  for (const [payload, code] of [
    ['a', 1011],
    [Buffer.alloc(4 * MIB), 1009],
  ]) {
    const socket = wsClient(server.url);
    await once(socket, 'open');
    socket.send(payload);
    expect((await once(socket, 'close'))[0]).toBe(code);
  }
  expect(server.errors.map((error) => error.code ?? error.message)).toEqual(['bug', 'channel.memory-limit']);
});

test('a client that does not read stops the echo, and then its own sending', async () => {
  const opened = [];
  const server = await serve(site(echo), { onConnection: (channel) => void opened.push(channel) });
  const socket = wsClient(server.url);
  await once(socket, 'open');
  const [channel] = opened;
  socket.pause();
  for (let sent = 0; sent < 1000; sent++) socket.send(Buffer.alloc(64 * 1024));
  expect(await plateau(() => channel.bytesRead)).toBeLessThan(40 * MIB);
  expect(channel.pendingBytes).toBeLessThan(MIB);
});

describe('deflate', () => {
  const flushed = (data, options) =>
    deflateRawSync(data, { finishFlush: constants.Z_SYNC_FLUSH, ...options }).subarray(0, -4);
  const compressed = (data, type = 'binary') =>
    latin1(
      fw.encodeAll(
        messages('client'),
        { kind: 'websocket.head', type, isCompressed: true },
        { kind: 'websocket.content', data },
        { kind: 'websocket.end' },
      ),
    );
  async function talk(input, makePipeline = echo) {
    const server = await serve(site(makePipeline, { deflate: perMessageDeflate() }));
    const socket = await dial(server.port);
    socket.write(
      handshake({ 'Sec-WebSocket-Extensions': 'permessage-deflate' }) + input + closeFrame(1000),
      'latin1',
    );
    await socket.gone;
    const output = socket.text.slice(socket.text.indexOf('\r\n\r\n') + 4);
    return {
      output,
      sent: summary(output, 'client', { deflate: true }),
      codes: server.errors.map(({ code }) => code),
    };
  }
  const noise = randomBytes(40_000);

  test.each([
    ['a bomb', compressed(flushed(Buffer.alloc(200 * MIB))), 1009, 'aggregator.too-long'],
    ['long bad text', compressed(flushed(noise), 'text'), 1007, 'websocket.bad-utf8'],
    [
      'a long message that is cut',
      compressed(flushed(noise).subarray(0, 30_000)),
      1002,
      'websocket.bad-deflate',
    ],
  ])('%s gives one error', async (_, input, code, name) => {
    expect(await talk(frame(0x81, 'a') + input)).toMatchObject({
      sent: ['text a', `close ${code}`],
      codes: [name],
    });
  });

  test('the window outlives last blocks, in long messages and short', async () => {
    const tail = noise.subarray(-500);
    const again = () => deflateRawSync(tail, { dictionary: tail });
    const inputs = [
      Buffer.concat([deflateRawSync(noise), again(), Buffer.alloc(1)]),
      again(),
      Buffer.concat(Array.from({ length: 6 }, again)),
      deflateRawSync(noise),
    ];
    const { sent } = await talk(inputs.map((input) => compressed(input)).join(''));
    const expected = [latin1(noise) + latin1(tail), latin1(tail), latin1(tail).repeat(6), latin1(noise)];
    expect(sent).toEqual([...expected.map((data) => `binary ${data}`), 'close 1000']);
  });

  test('parts stream through in order, and a refusal reaches the writer at once', async () => {
    const refusals = [];
    const streaming = () =>
      fw
        .pipeline()
        .add(new fw.WebSocketCodec({ role: 'server' }))
        .add((part, ctx) => {
          ctx.write(part);
          if (part.kind === 'websocket.end')
            refusals.push(thrownBy(() => ctx.write(fw.webSocketText(bytes('\xff')))).code);
        });
    const text = 'stream '.repeat(300_000);
    const { sent, output } = await talk(compressed(flushed(text), 'text') + frame(0x81, 'b'), streaming);
    expect([sent.join() === `text ${text},text b,close 1000`, output.length < 50_000, refusals[0]]).toEqual([
      true,
      true,
      'websocket.bad-utf8',
    ]);
  });
});

describe('attachWebSocket', () => {
  const attach = (port, options) =>
    fw.attachWebSocket(new WebSocket(`ws://127.0.0.1:${port}`), lines(), options);

  test('writes before the socket opens leave as one message each, before the close', async () => {
    const seen = [];
    const port = await wsServer((socket) =>
      socket
        .on('message', (data, isBinary) => seen.push([data.length, isBinary]))
        .on('close', (code) => seen.push(code)),
    );
    const channel = attach(port, { splitAt: 8000 });
    for (const line of ['a', 'b', bytes('\xff'), 'x'.repeat(9000)]) channel.write(line);
    await channel.close();
    await until(() => seen.length === 6);
    expect([seen, await channel.closed]).toEqual([
      [[2, false], [2, false], [2, true], [8000, false], [1001, false], 1000],
      undefined,
    ]);
  });

  test.each([
    [(socket) => socket.close(1000), undefined],
    [(socket) => socket.close(4003, 'banned'), { closeCode: 4003, reason: 'banned' }],
    [(socket) => socket.terminate(), { closeCode: 1006, reason: '' }],
  ])('messages come before the ending, which is an error unless it is normal', async (end, failure) => {
    const channel = attach(
      await wsServer((socket) =>
        socket.send('a\nb', () => socket.send(Buffer.from('c\n'), () => end(socket))),
      ),
    );
    const seen = [];
    const outcome = await (async () => {
      for await (const line of channel) seen.push(latin1(line));
    })().catch((error) => error);
    expect([
      seen,
      outcome && { closeCode: outcome.closeCode, reason: outcome.reason },
      await channel.closed,
    ]).toEqual([['a', 'bc'], failure, outcome]);
  });

  test('a socket that cannot connect fails the channel with its cause, and so does one that is closed', async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${await freePort()}`);
    const channel = fw.attachWebSocket(socket, lines(), { onError: () => {}, messageType: 'text' });
    expect(() => channel.write(bytes('\xff'))).toThrow('not UTF-8');
    expect(await channel.closed).toMatchObject({ closeCode: 1006, cause: { code: 'ECONNREFUSED' } });
    expect(await fw.attachWebSocket(socket, lines(), { onError: () => {} }).closed).toMatchObject({
      code: 'channel.closed',
    });
    expect(() => fw.attachWebSocket('ws://a', lines())).toThrow('takes a WebSocket');
  });

  test('backpressure follows bufferedAmount', async () => {
    const peers = [];
    let received = 0;
    const channel = attach(
      await wsServer((socket) => {
        peers.push(socket.on('message', () => received++));
        socket.pause();
      }),
    );
    let sent = 0;
    const sending = (async () => {
      for (; sent < 400; sent++) await channel.send('x'.repeat(100_000));
      await channel.close();
    })();
    await until(() => peers.length);
    expect(await plateau(() => sent)).toBeLessThan(300);
    peers[0].resume();
    await sending;
    expect([received, await channel.closed]).toEqual([400, undefined]);
  });

  /** The standard's members alone. */
  function standardSocket() {
    const socket = Object.assign(new EventTarget(), {
      readyState: 1,
      bufferedAmount: 0,
      send() {},
      close: (code) => Object.assign(socket, { code }),
    });
    return Object.assign(socket, {
      fire: (type, fields) => socket.dispatchEvent(Object.assign(new Event(type), fields)),
    });
  }

  test('a socket that cannot be paused is bounded by maxHeldBytes', async () => {
    const socket = standardSocket();
    const channel = fw.attachWebSocket(socket, lines(), { maxHeldBytes: MIB, onError: () => {} });
    channel.pause();
    for (let count = 0; count < 20; count++) socket.fire('message', { data: `${'x'.repeat(100_000)}\n` });
    expect([(await channel.closed).code, socket.code]).toEqual(['channel.memory-limit', 4000]);
  });

  test.each([{ bufferedAmount: 1 }, { readyState: 2 }])(
    'output that a socket with %o never sent is an error',
    async (state) => {
      const socket = Object.assign(standardSocket(), state);
      const channel = fw.attachWebSocket(socket, lines(), { onError: () => {} });
      channel.write('a');
      await sleep(5);
      socket.fire('close', { code: 1000 });
      expect(await channel.closed).toMatchObject({ code: 'channel.output-lost' });
    },
  );
});

test('stompjs over WebSocket and our client over TCP meet at the example broker', async () => {
  const [web, tcp] = (await startBroker({ port: 0 }, { port: 0 })).map(closing);
  const stomp = new Client({
    webSocketFactory: () => new WebSocket(`ws://127.0.0.1:${web.port}/`, ['v11.stomp', 'v12.stomp']),
    splitLargeFrames: true,
  });
  onTestFinished(() => stomp.deactivate());
  await new Promise((onConnect) => Object.assign(stomp, { onConnect }).activate());
  const seen = [];
  stomp.subscribe('/topic/a', ({ binaryBody, headers }) => seen.push([latin1(binaryBody), headers.note]));
  stomp.subscribe('/topic/a', () => seen.push('unsubscribed')).unsubscribe();
  stomp.publish({ destination: '/topic/a', body: 'x'.repeat(20_000), headers: { note: 'a:b' } });
  await until(() => seen.length === 1);
  await publish(tcp.port, '/topic/a', bytes('\0\xff'));
  await until(() => seen.length === 2);
  expect(seen).toEqual([
    ['x'.repeat(20_000), 'a:b'],
    ['\0\xff', undefined],
  ]);
});

test("a peer's Close is echoed, and closes, even with allowHalfOpen", async () => {
  const server = await serve(site(echo), { allowHalfOpen: true });
  const socket = await dial(server.port);
  socket.write(handshake() + closeFrame(1000), 'latin1');
  await socket.gone;
  await until(() => server.connections === 0);
  expect(summary(socket.text.split('\r\n\r\n')[1])).toEqual(['close 1000']);
});

test('at a shutdown, each request is answered or else reported, and none is run in vain', async () => {
  let [run, answered] = [0, 0];
  const respond = (message) => sleep(1).then(() => ++run && message);
  const server = await serve(site(() => messages('server').add(new fw.DispatchHandler(respond))));
  const socket = wsClient(server.url).on('message', () => answered++);
  await once(socket, 'open');
  for (let sent = 0; sent < 300; sent++) socket.send('x'.repeat(1000));
  await until(() => run > 0);
  await Promise.all([once(socket, 'close'), server.close()]);
  expect([answered, server.errors]).toMatchObject([
    run,
    [{ code: 'channel.input-lost', messages: 300 - run }],
  ]);
});

test('a message in parts may begin before compression is agreed', async () => {
  const server = await serve(site(echo, { deflate: perMessageDeflate() }));
  const opening = new fw.WebSocketClientHandshake({ url: server.url, deflate: perMessageDeflate() });
  const channel = await connect(
    { port: server.port },
    fw
      .pipeline()
      .add(opening)
      .add(new fw.WebSocketCodec({ role: 'client' }))
      .add(new fw.WebSocketFrameAggregator()),
  );
  const begin = () => {
    channel.write({ kind: 'websocket.head', type: 'text' });
    channel.write({ kind: 'websocket.content', data: bytes('a') });
  };
  const finish = () => {
    channel.write({ kind: 'websocket.content', data: bytes('b') });
    channel.write({ kind: 'websocket.end' });
  };
  begin();
  await opening.opened;
  for (const step of [finish, begin, finish]) step();
  channel.end();
  expect((await collect(channel)).slice(0, 2).map((message) => message.text())).toEqual(['ab', 'ab']);
});
