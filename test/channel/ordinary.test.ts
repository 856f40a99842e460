import { AsyncLocalStorage } from 'node:async_hooks';
import { PassThrough } from 'node:stream';
import * as fw from 'framewright';
import { attach, connect } from 'framewright/node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { collect, deferred, harness, latin1, sleep, tick } from '../support/helpers.js';
import { manualTime } from '../support/memory-hosts.js';
import { dial, exchange, lines, serve, until } from '../support/network.js';

const texts = () => lines().add(new fw.StringDecoder());

describe('AsyncLocalStorage', () => {
  const storage = new AsyncLocalStorage();
  const inContext = (name, ctx) => storage.run(name, () => ctx.emit(name));

  test.each([1, 3])(
    'a request that waits is served in the context that emitted it, with a concurrency of %i',
    async (concurrency) => {
      const respond = async () => sleep(1).then(() => storage.getStore());
      const { port } = await serve(() =>
        texts().add(inContext).add(new fw.DispatchHandler(respond, { concurrency })),
      );
      expect(await exchange(port, 'a\nb\nc\nd\ne\n')).toBe('a\nb\nc\nd\ne\n');
    },
  );

  test("a read never runs in the context of another connection's code that lets it go on", async () => {
    const [paused, seen] = [deferred(), []];
    const { port } = await serve(() =>
      texts().add((line, ctx) => {
        seen.push(`${line} ${storage.getStore()}`);
        if (line === 'wait') paused.resolve(ctx, ctx.pause());
      }),
    );
    (await dial(port)).write('wait\nlater\n');
    const ctx = await paused.promise;
    storage.run('other', () => ctx.resume());
    await until(() => seen.length === 2);
    expect(seen).toEqual(['wait undefined', 'later undefined']);
  });
});

describe('a handler that leaves the pipeline', () => {
  test.each([
    ['before', true],
    ['after', false],
  ])('%s its work keeps its reply ahead of those of its successor', async (_, isEarly) => {
    async function login(_line, ctx) {
      const leave = () => ctx.pipeline.replace('login', new fw.DispatchHandler((line) => `value of ${line}`));
      if (isEarly) leave();
      await sleep(20);
      if (!isEarly) leave();
      return 'welcome';
    }
    const { port } = await serve(() => texts().add(new fw.DispatchHandler(login), 'login'));
    expect(await exchange(port, 'AUTH\na\nb\n')).toBe('welcome\nvalue of a\nvalue of b\n');
  });

  test('writes and emits through the handlers that have come since', async () => {
    const seen = harness(async (message, ctx) => {
      ctx.pipeline.remove(ctx.name);
      await tick();
      ctx.pipeline.addFirst({ onWrite: (text, own) => own.write(`sealed ${text}`) });
      ctx.pipeline.addBefore('app', (text, own) => own.emit(`opened ${text}`));
      ctx.write('key');
      ctx.emit(latin1(message));
    });
    seen.feed('name');
    await sleep(10);
    expect([seen.channel.outboundMessages, seen.messages]).toEqual([['sealed key'], ['opened name']]);
  });
});

describe('a channel that nobody iterates', () => {
  test('sees its peer close, and keeps its messages for a loop that starts late', async () => {
    const { port } = await serve(() => texts().add(new fw.DispatchHandler((line) => line)));
    const channel = await connect({ port, onError() {} }, texts());
    const sent = Array.from({ length: 500 }, (_, index) => `${index}`);
    for (const line of sent) channel.write(line);
    channel.end();
    expect([await channel.closed, await collect(channel)]).toEqual([undefined, sent]);
  });

  test('stops reading at a bound', async () => {
    const channels = [];
    const { port } = await serve(texts, { onConnection: (channel) => void channels.push(channel) });
    (await dial(port)).write('a\n'.repeat(2_000_000));
    await until(() => channels[0]?.bytesRead > 100_000);
    await sleep(200);
    expect(channels[0].bytesRead).toBeLessThan(500_000);
  });
});

test('a handler that awaits the close holds it for lingerTimeout at most', async () => {
  const left = deferred();
  const { port } = await serve(() => texts().add(async (_, ctx) => left.resolve(await ctx.channel.closed)), {
    lingerTimeout: 50,
  });
  await exchange(port, 'ann\n');
  expect(await left.promise).toBeUndefined();
});

test('a promise that holds an ending for seconds is reported once, by name', async () => {
  const [time, errors] = [manualTime(), []];
  onTestFinished(() => time.restore());
  const readable = new PassThrough().end('a');
  const stuck = fw.pipeline().add({ name: 'Slow', onRead: () => new Promise(() => {}) });
  attach({ readable, writable: new PassThrough() }, stuck, { onError: (error) => errors.push(error) });
  await time.advance(30_000);
  expect(errors).toMatchObject([{ code: 'channel.slow-ending', message: expect.stringContaining('Slow') }]);
});

test("a server that closes as a connection starts keeps the close's deadline", async () => {
  const closed = deferred();
  const server = await serve(() =>
    lines().add({ onActive: () => void server.close({ timeout: 50 }).then(closed.resolve), onEvent() {} }),
  );
  await dial(server.port);
  await closed.promise;
  expect(server.connections).toBe(0);
});
