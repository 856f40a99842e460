import http from 'node:http';
import { join } from 'node:path';
import { checkFixture, loadFixtures } from 'framewright/testing';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { dial, exchange, freePort, scratchFolder, serveRaw, serveWith, until } from '../support/network.js';
import { startTap } from '../support/programs.js';

test('bytes are forwarded unchanged when decoding fails, through a half-close', async () => {
  const tap = await startTap('stomp', await serveRaw((socket) => socket.pipe(socket)));
  const input = `CONNECT\npasscode:s3cret\n\n\0not stomp\xff\x1b${'x'.repeat(3_000_000)}`;
  expect((await exchange(tap.port, input)) === input).toBe(true);
  await tap.printed(/1 - closed\n/);
  expect(tap.output).toMatch(
    /1 > CONNECT\n1 > passcode: \[hidden\]\n.*1 > malformed input at offset 26.*not decoded/s,
  );
  expect(tap.output).toContain('1 < CONNECT');
});

test('each direction learns from the other, and connections still open are recorded on Ctrl-C', async () => {
  const replies = ['HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n', 'HTTP/1.1 101 OK\r\n\r\n', 'pong'];
  const file = join(scratchFolder(), 'traffic.jsonl');
  const tap = await startTap(
    'http',
    await serveRaw((socket) => socket.on('data', () => socket.write(replies.shift()))),
    '--record',
    file,
  );
  const socket = await dial(tap.port);
  for (const request of [
    'HEAD / HTTP/1.1\r\nHost: a\r\n\r\n',
    'GET / HTTP/1.1\r\nHost: a\r\nUpgrade: x\r\n\r\n',
    'ping',
  ]) {
    const before = socket.text;
    socket.write(request);
    await until(() => socket.text !== before);
  }
  await tap.printed(/pong/);
  await tap.stop('SIGINT');
  const fixtures = loadFixtures(file);
  for (const fixture of fixtures) checkFixture(fixture);
  expect(fixtures).toMatchObject([
    { expect: [{ method: 'HEAD' }, { method: 'GET' }] },
    { options: { methods: ['HEAD', 'GET'] }, expect: [{ status: 200 }, { status: 101 }, { data: 'pong' }] },
  ]);
  expect([tap.output.includes('malformed'), tap.exitCode]).toEqual([false, 0]);
});

test('a target that is down closes that connection only', async () => {
  const tap = await startTap('resp', await freePort());
  expect([await exchange(tap.port, 'PING\r\n'), await exchange(tap.port, '')]).toEqual(['', '']);
  await tap.printed(/2 - closed: connect ECONNREFUSED/);
});

test('a reset is passed on as one', async () => {
  const reset = (socket) =>
    socket.once('data', () => socket.write('part') && setTimeout(() => socket.resetAndDestroy(), 50));
  const socket = await dial((await startTap('line', await serveRaw(reset))).port);
  socket.write('a');
  await socket.gone;
  expect([socket.text, socket.failure?.code]).toEqual(['part', 'ECONNRESET']);
});

test('an upgrade is followed into WebSocket, compressed, and into STOMP inside it', async () => {
  const file = join(scratchFolder(), 'traffic.jsonl');
  const server = http.createServer();
  new WebSocketServer({ server, perMessageDeflate: { threshold: 0 } }).on('connection', (socket) =>
    socket.on('message', () => socket.send('CONNECTED\nversion:1.2\n\n\0', () => socket.close(1000))),
  );
  const tap = await startTap('http', await serveWith(server), '--record', file, '--lenient');
  const socket = new WebSocket(`ws://127.0.0.1:${tap.port}/`, { perMessageDeflate: { threshold: 0 } });
  socket.on('open', () => socket.send('CONNECT\npasscode:s3cret\n\n\0'));
  await tap.printed(/1 - closed/);
  expect(tap.output).toMatch(
    /< HTTP\/1.1 101.*> CONNECT\n1 > passcode: \[hidden\].*< CONNECTED.*> websocket.close 1000/s,
  );
  const fixtures = loadFixtures(file);
  for (const fixture of fixtures) checkFixture(fixture);
  expect(fixtures.map(({ protocol, expect, error }) => `${protocol} ${error ?? expect.length}`)).toEqual([
    'http-request 1',
    'http-response 1',
    'websocket 2',
    'websocket 2',
    'stomp 1',
    'stomp 1',
  ]);
});
