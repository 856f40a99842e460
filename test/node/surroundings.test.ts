import { once } from 'node:events';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import * as fw from 'framewright';
import { HttpCompressor, installLazyFetchGlobals, toNodeTransform } from 'framewright/node';
import { expect, onTestFinished, test } from 'vitest';
import { collect, latin1, tick } from '../support/helpers.js';
import { echoLines, serve, serveWith } from '../support/network.js';

const serveFetch = (application) =>
  serve(() => fw.pipeline().add(new fw.HttpServerCodec()).add(new fw.FetchHandler(application)));

test('a 304 has the ETag of the compressed 200', async () => {
  const headers = { ETag: '"v7"', 'Content-Type': 'text/plain' };
  const respond = ({ headers: given }) =>
    fw.httpResponse(
      given.has('if-none-match') ? { status: 304, headers } : { headers, body: 'tea '.repeat(999) },
    );
  const { url } = await serve(() =>
    fw
      .pipeline()
      .add(new fw.HttpServerCodec())
      .add(new HttpCompressor())
      .add(new fw.HttpObjectAggregator())
      .add(new fw.DispatchHandler(respond)),
  );
  const etag = (await fetch(url)).headers.get('etag');
  expect([etag, (await fetch(url, { headers: { 'If-None-Match': etag } })).headers.get('etag')]).toEqual([
    'W/"v7"',
    'W/"v7"',
  ]);
});

test('a fetched response is passed on without the fields that its Connection names', async () => {
  const origin = await serveWith(
    http.createServer((_, response) =>
      response.writeHead(200, { Connection: 'X-Hop', 'X-Hop': 'a', 'X-End': 'b' }).end(),
    ),
  );
  const [{ headers }] = await once(
    http.get((await serveFetch(() => fetch(`http://127.0.0.1:${origin}`))).url, { agent: false }),
    'response',
  );
  expect([headers['x-hop'], headers['x-end']]).toEqual([undefined, 'b']);
});

test("a lazy request's text and JSON are those of Node's own, and its body is then used", async () => {
  const look = async (request) => {
    const read = await request[request.headers.get('x-way')]().catch(({ name }) => name);
    return Response.json([read, request.bodyUsed, await request.text().catch(({ name }) => name)]);
  };
  const { url } = await serveFetch(look);
  const cases = [
    ['text', '\ufeffé'],
    ['text', 'x'.repeat(500_000)],
    ['json', '\ufeff{"a":1}'],
    ['json', '{'],
    ['text', ''],
    ['text', Uint8Array.of(0xff)],
  ];
  const outcomes = () =>
    Promise.all(
      cases.map(async ([way, body]) =>
        (await fetch(url, { method: 'POST', headers: { 'X-Way': way }, body })).json(),
      ),
    );
  const own = await outcomes();
  onTestFinished(installLazyFetchGlobals());
  expect([await outcomes(), own[0]]).toEqual([own, ['é', true, 'TypeError']]);
});

test('undoing the lazy globals puts every member back', () => {
  const members = () => [
    Request,
    Response,
    fetch,
    ...[Request, Response].flatMap(({ prototype }) =>
      Object.values(Object.getOwnPropertyDescriptors(prototype)).map(({ get, value }) => get ?? value),
    ),
  ];
  const before = members();
  installLazyFetchGlobals()();
  expect(members().every((member, index) => member === before[index])).toBe(true);
});

test('text that a stream has decoded with loss is refused', async () => {
  const source = new PassThrough().setEncoding('utf8').end(Uint8Array.of(1, 200));
  const frames = source.pipe(
    toNodeTransform(new fw.FixedLengthFrameDecoder({ frameLength: 2 }), { onError() {} }),
  );
  await expect(collect(frames)).rejects.toThrow(TypeError);
});

test("a stream whose writable would close both halves, as Deno's does, is ended by closeWrite", async () => {
  const [calls, inbound] = [[], new TransformStream()];
  const writable = new WritableStream({ close: () => void calls.push('close') });
  const channel = fw.attachStreams(
    { readable: inbound.readable, writable, closeWrite: async () => void calls.push('closeWrite') },
    fw.pipeline(),
  );
  channel.end();
  await tick();
  expect(calls).toEqual(['closeWrite']);
  void new Blob(['late']).stream().pipeTo(inbound.writable);
  expect((await collect(channel)).map(latin1)).toEqual(['late']);
});

test('a WebSocket with no bufferedAmount goes on sending', async () => {
  const sent = [];
  const socket = Object.assign(new EventTarget(), {
    readyState: 1,
    send: (data) => sent.push(data),
    close() {},
  });
  const channel = fw.attachWebSocket(socket, echoLines());
  for (let message = 0; message < 5; message++)
    await tick(
      socket.dispatchEvent(Object.assign(new Event('message'), { data: `${'x'.repeat(99_999)}\n` })),
    );
  socket.dispatchEvent(Object.assign(new Event('close'), { code: 1000, reason: '', wasClean: true }));
  expect([await channel.closed, sent.length]).toEqual([undefined, 5]);
});
