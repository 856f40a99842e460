import fc from 'fast-check';
import * as fw from 'framewright';
import { connectWebSocket } from 'framewright/node';
import { expect, test, vi } from 'vitest';
import { latin1, SEED, tick } from '../support/helpers.js';
import { dial, lines, serve, until } from '../support/network.js';
import { messages, site } from '../support/websocket.js';

const step = fc.record({
  client: fc.nat(3),
  length: fc.constantFrom(1, 100, 3000, 9000, 16_000, 40_000),
  times: fc.constantFrom(1, 1, 2, 150),
  after: fc.constantFrom('nothing', 'nothing', 'tick', 'tick', 'stall', 'read', 'reset'),
});

test('no reply is overwritten while it waits, on slow and failing sockets', async () => {
  const contexts = [];
  const server = await serve(
    () =>
      fw
        .pipeline()
        .add(new fw.RedisEncoder())
        .add({ onAdded: (ctx) => void contexts.push(ctx) }),
    { maxPendingBytes: 2 ** 28 },
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 5, maxLength: 25 }), async (steps) => {
    const clients = [];
    while (clients.length < 4) {
      const socket = await dial(server.port);
      clients.push({ socket, ctx: await until(() => contexts.shift()), sent: '' });
    }
    for (const [index, { client, length, times, after }] of steps.entries()) {
      const { socket, ctx } = clients[client];
      const text = String.fromCharCode(65 + index).repeat(length);
      for (let time = 0; time < times; time++) ctx.write(fw.redisBulk(text));
      clients[client].sent += `$${length}\r\n${text}\r\n`.repeat(times);
      await { tick, stall: () => socket.pause(), read: () => socket.resume(), reset: () => socket.destroy() }[
        after
      ]?.();
    }
    for (const { socket, ctx, sent } of clients) {
      const wasReset = socket.destroyed;
      ctx.close();
      await socket.resume().gone;
      expect(socket.text === (wasReset ? sent.slice(0, socket.text.length) : sent)).toBe(true);
    }
  });
  await fc.assert(property, { ...SEED, numRuns: 25 });
});

test('what a spy on the socket has seen stays as it was', async () => {
  const spies = [];
  const { port } = await serve((socket) => {
    spies.push(vi.spyOn(socket, 'write'));
    return lines().add((line, ctx) => ctx.write(line));
  });
  const socket = await dial(port);
  for (const line of ['one\n', 'two\n', 'six\n']) {
    socket.write(line);
    await until(() => socket.text.endsWith(line));
  }
  expect(spies[0].mock.calls.map(([sent]) => latin1(sent))).toEqual(['one\n', 'two\n', 'six\n']);
});

test('texts that are written to many clients reach each whole, however they alternate', async () => {
  const audience = [];
  const { port } = await serve(
    site(() => messages('server').add({ onAdded: (ctx) => void audience.push(ctx) })),
  );
  const readers = [];
  while (readers.length < 3)
    readers.push(
      (await connectWebSocket(`ws://127.0.0.1:${port}`, { onError() {} }))[Symbol.asyncIterator](),
    );
  for (const letters of ['a', 'a', 'ab', 'b', 'ba']) {
    const texts = [...letters].map((letter) => letter.repeat(1000));
    for (const text of texts) {
      for (const ctx of audience) {
        ctx.write(fw.webSocketText(text));
        if (text[0] === 'b') ctx.flush();
      }
    }
    for (const reader of readers)
      for (const text of texts) expect((await reader.next()).value.text()).toBe(text);
  }
});
