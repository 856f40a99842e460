import { httpResponse } from 'framewright';
import { expect, test } from 'vitest';
import { readEvents, startEventServer } from '../../examples/event-stream.js';
import { startRpc } from '../../examples/json-rpc.js';
import { collect, deferred } from '../support/helpers.js';
import { closing, httpServer, serve } from '../support/network.js';

test('each event leaves through the compressor before the next is made', async () => {
  const [gates, isDone] = [[deferred(), deferred()], deferred()];
  const words = async function* () {
    try {
      yield '北\nline two';
      yield await gates[0].promise;
      yield await gates[1].promise;
    } finally {
      isDone.resolve();
    }
  };
  const url = `http://127.0.0.1:${closing(await startEventServer(0, words)).port}`;
  const seen = [];
  for await (const { data, lastEventId } of readEvents(url))
    gates[seen.push(`${lastEventId} ${data}`) - 1]?.resolve('next');
  await isDone.promise;
  expect(seen).toEqual(['1 北\nline two', '2 next', '3 next']);
  const response = await fetch(url);
  expect([response.headers.get('content-encoding'), await response.text()]).toEqual([
    expect.stringMatching(/gzip|br/),
    expect.stringContaining('event: done'),
  ]);
});

test('a reply that is no event stream is an error', async () => {
  const { url } = await serve(httpServer(() => httpResponse({ status: 404, body: '{"error":"gone"}' })));
  await expect(readEvents(url).next()).rejects.toThrow('404: {"error":"gone"}');
});

test.each([
  ['lines', ['json.bad-syntax']],
  ['headers', []],
])('JSON-RPC over %s: replies come out of order, and the peer may leave', async (framing, codes) => {
  const [errors, order] = [[], []];
  const { request, channel } = startRpc(
    framing,
    [process.execPath, 'test/support/rpc-server.mjs', framing],
    ({ code }) => errors.push(code),
  );
  const notifications = collect(channel);
  const ask = (delay, text) => request('wait', { delay, text }).finally(() => order.push(text));
  expect([await Promise.all([ask(400, 'é😀'), ask(0, 'b\n')]), order]).toEqual([
    ['é😀', 'b\n'],
    ['b\n', 'é😀'],
  ]);
  await expect(request('other')).rejects.toThrow('Unhandled method other');
  await expect(request('quit')).rejects.toMatchObject({ code: 'channel.closed' });
  expect(await notifications).toMatchObject([{ method: 'ready' }]);
  expect([await channel.closed, errors]).toEqual([undefined, codes]);
});
