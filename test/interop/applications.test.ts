import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import * as fw from 'framewright';
import { connectWebSocket, perMessageDeflate } from 'framewright/node';
import { describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startEventServer } from '../../examples/event-stream.js';
import { openPage } from '../support/browser.js';
import { ca, localhost } from '../support/certificates.js';
import { deferred } from '../support/helpers.js';
import { closing, serveWith } from '../support/network.js';
import { echo } from '../support/websocket.js';
import { HOSTS } from '../support/websocket-hosts.js';

const TEXT = 'Grüße '.repeat(50_000);

describe.each(['', 's'])('ws%s://', (s) => {
  const tls = s ? localhost : undefined;
  const options = () => ({ protocols: ['v2', 'v1'], deflate: perMessageDeflate() });

  test('connectWebSocket talks to ws', async () => {
    const server = tls ? https.createServer(tls) : http.createServer();
    new WebSocketServer({ server, perMessageDeflate: true }).on('connection', (socket) =>
      socket.on('message', (data) => socket.send(String(data), () => socket.close(4001, 'enough'))),
    );
    const channel = await connectWebSocket(`ws${s}://127.0.0.1:${await serveWith(server)}`, {
      ...options(),
      tls: tls && { ca },
    });
    channel.write(fw.webSocketText(TEXT));
    const seen = [];
    for await (const message of channel) seen.push(message.code ?? message.text() === TEXT);
    expect([channel.protocol, seen, await channel.closed]).toEqual(['v2', [true, 4001], undefined]);
  });

  describe.each(Object.keys(HOSTS))('inside %s', (host) => {
    test('ws is served', async () => {
      const socket = new WebSocket(
        `ws${s}://127.0.0.1:${await HOSTS[host](echo, options(), tls)}/ws`,
        ['v1'],
        { ca },
      );
      await once(socket, 'open');
      socket.send(TEXT);
      const [data] = await once(socket, 'message');
      socket.close(1000);
      expect([
        String(data) === TEXT,
        socket.protocol,
        socket.extensions,
        (await once(socket, 'close'))[0],
      ]).toEqual([true, 'v1', 'permessage-deflate', 1000]);
    });

    test('Chromium is served', async () => {
      const port = await HOSTS[host](echo, options(), tls);
      const page = await openPage(`http${s}://127.0.0.1:${port}/`, { ignoreHTTPSErrors: true });
      const talk = (text) =>
        new Promise((resolve) => {
          const socket = new globalThis.WebSocket(`${location.href.replace('http', 'ws')}ws`, ['v1']);
          socket.onopen = () => socket.send(text);
          socket.onmessage = ({ data }) => socket.close(data === text ? 1000 : 4000);
          socket.onclose = ({ code, wasClean }) =>
            resolve([code, wasClean, socket.protocol, socket.extensions.split(';')[0]]);
        });
      expect(await page.evaluate(talk, TEXT)).toEqual([1000, true, 'v1', 'permessage-deflate']);
    });
  });
});

test("Chromium's EventSource gets each event at once, through the compressor", async () => {
  const isFirstSeen = deferred();
  const { port } = closing(
    await startEventServer(0, async function* () {
      yield ' 北\nline two';
      yield await isFirstSeen.promise;
    }),
  );
  const page = await openPage();
  await page.route('**/page', (route) => route.fulfill({ contentType: 'text/html', body: 'page' }));
  await page.exposeFunction('tell', isFirstSeen.resolve);
  await page.goto(`http://127.0.0.1:${port}/page`);
  const listen = () =>
    new Promise((resolve) => {
      const [source, seen] = [new EventSource('/events'), []];
      source.onmessage = ({ data, lastEventId }) => tell('next', seen.push(`${lastEventId}:${data}`));
      source.addEventListener('done', () => resolve(seen, source.close()));
    });
  expect(await page.evaluate(listen)).toEqual(['1: 北\nline two', '2:next']);
});
