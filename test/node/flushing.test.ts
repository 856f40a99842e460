import * as fw from 'framewright';
import { connect } from 'framewright/node';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { closing, dial, lines, serve, serveRaw, until } from '../support/network.js';
import { start } from '../support/programs.js';

const countWaiting = (channels) => channels.filter((channel) => channel.pendingBytes > 0).length;
const three = (make) => Promise.all([make(), make(), make()]);

/** Has a server read a line from each of three peers in one round. The first reply of a round never waits. */
async function busyServer(makePipeline, options) {
  const server = await serve(makePipeline, options);
  const sockets = await three(() => dial(server.port));
  await until(() => server.connections === 3);
  for (const socket of sockets) socket.write('a\n');
  return { server, sockets, allHeard: (check) => until(() => sockets.every(({ text }) => check(text))) };
}

describe('the replies of a busy server', () => {
  async function waitingBeforeEach(makeHandler) {
    const [channels, waiting] = [[], []];
    const watch = (line, ctx) => {
      waiting.push(countWaiting(channels));
      channels.push(ctx.channel);
      ctx.emit(line);
    };
    const { allHeard } = await busyServer(() => lines().add(watch).add(makeHandler()));
    await allHeard((text) => text.endsWith('\n'));
    return waiting;
  }

  test.each([
    ['at once', () => (line, ctx) => ctx.write(line)],
    ['after a promise', () => new fw.DispatchHandler(async (line) => line)],
  ])('leave together if they are written %s', async (_, makeHandler) => {
    expect(await waitingBeforeEach(makeHandler)).toEqual([0, 0, 1]);
  });

  test.each([
    ['flushed', (line, ctx) => void [ctx.write(line), ctx.flush()]],
    ['large', (_, ctx) => ctx.write('b'.repeat(17_000))],
    ['owed by nobody', (line, ctx) => void Promise.resolve().then(() => ctx.write(line))],
  ])('do not wait if they are %s', async (_, handler) => {
    expect(await waitingBeforeEach(() => handler)).toEqual([0, 0, 0]);
  });

  test.each(['close', 'end', 'destroy'])('leave before a later %s', async (ending) => {
    const [earlier, waiting] = [[], []];
    const handler = (line, ctx) => {
      waiting.push(countWaiting(earlier));
      for (const channel of earlier.splice(0, Infinity, ctx.channel)) channel[ending]();
      ctx.write(line);
    };
    const { allHeard } = await busyServer(() => lines().add(handler));
    await allHeard((text) => text === 'a\n');
    expect(waiting).toEqual([0, 0, 1]);
  });

  test('count against no limit while they wait', async () => {
    const [channels, text] = [[], 'b'.repeat(10_000)];
    const handler = (_, ctx) => {
      ctx.write(text);
      if (channels.push(ctx.channel) === 3) for (const more of [text, 'c']) channels[1].write(more);
    };
    const { server, sockets } = await busyServer(() => lines().add(handler), { maxPendingBytes: 16_384 });
    await until(() => server.errors.length > 0 || sockets.some((socket) => socket.text.endsWith('c\n')));
    expect(server.errors).toEqual([]);
  });

  test('leave before the process exits, even in a turn of their own channel', async () => {
    const program = `
      import { readSync, writeSync } from 'node:fs';
      import * as fw from 'framewright';
      import { listen } from 'framewright/node';
      const channels = [];
      const handler = () => ({
        onRead(bytes, ctx) {
          if (channels.push(ctx.channel) < 3) ctx.write(bytes);
          else channels[1].emitEvent({ kind: 'exit' });
        },
        onEvent: (_, ctx) => process.exit(ctx.channel.pendingBytes),
      });
      let count = 0;
      // It blocks until all three lines have been sent.
      const onConnection = () => ++count === 3 && writeSync(1, 'ready') && readSync(0, Buffer.alloc(1));
      const server = await listen({ port: 0, onConnection }, () => fw.pipeline().add(handler()));
      writeSync(1, server.port + '.');`;
    const child = start(process.execPath, ['--input-type=module', '-e', program]);
    onTestFinished(() => child.stop());
    const port = Number((await child.printed(/(\d+)\./))[1]);
    const sockets = await three(() => dial(port));
    await child.printed(/ready/);
    for (const socket of sockets) socket.write('a\n');
    child.stdin.end('.');
    const [waitingBytes] = await child.closed;
    await Promise.all(sockets.map(({ gone }) => gone));
    expect([waitingBytes, sockets.map(({ text }) => text).join('')]).toEqual([2, 'a\na\n']);
  });
});

test('replies that a busy server has put off still leave before a destroy', async () => {
  const channels = [];
  const server = await serve(() =>
    lines().add((line, ctx) => {
      for (const earlier of channels.splice(0, Infinity, ctx.channel)) earlier.destroy();
      ctx.write(line);
    }),
  );
  const sockets = await Promise.all(Array.from({ length: 50 }, () => dial(server.port)));
  await until(() => server.connections === 50);
  for (const socket of sockets) socket.write('a\n');
  await until(() => sockets.every(({ text }) => text === 'a\n'));
  expect(server.connections).toBe(1);
});

test("clients' writes leave within a tick, however many have just read", async () => {
  const port = await serveRaw((socket) => socket.write('a\n'));
  const channels = await three(() => connect({ port }, lines()));
  await Promise.all(channels.map((channel) => channel[Symbol.asyncIterator]().next()));
  for (const channel of channels) channel.write('b');
  await new Promise(process.nextTick);
  expect(countWaiting(channels)).toBe(0);
  for (const channel of channels) channel.destroy();
});

test('calls are answered under fake timers that were there before the import, even on Node 20.0', async () => {
  vi.useFakeTimers();
  vi.spyOn(process, 'getBuiltinModule').mockReturnValue(undefined);
  onTestFinished(() => void [vi.useRealTimers(), vi.restoreAllMocks()]);
  vi.resetModules();
  const node = await import('framewright/node');
  const { pipeline, LineEncoder, LineBasedFrameDecoder, CallHandler } = await import('framewright');
  const framed = () => pipeline().add(new LineEncoder()).add(new LineBasedFrameDecoder());
  const server = await node.listen({ port: 0 }, () => framed().add((line, ctx) => ctx.write(line)));
  const calls = new CallHandler();
  await node.connect({ port: server.port }, framed().add(calls));
  const replies = [];
  for (const line of ['a', 'bb', 'ccc']) replies.push((await calls.call(line)).length);
  vi.useRealTimers();
  closing(server);
  expect(replies).toEqual([1, 2, 3]);
}, 10_000);
