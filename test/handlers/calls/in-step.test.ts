import { getEventListeners } from 'node:events';
import * as fw from 'framewright';
import { connect } from 'framewright/node';
import { describe, expect, test } from 'vitest';
import { harness, tick } from '../../support/helpers.js';
import { serve } from '../../support/network.js';

const lines = (maxFrameLength) => [
  new fw.LineEncoder(),
  new fw.LineBasedFrameDecoder({ maxFrameLength }),
  new fw.StringDecoder(),
];

function client(handlers, options) {
  const calls = new fw.CallHandler(options);
  const call = (...given) =>
    calls.call(...given).catch((error) => `! ${error.name === 'AbortError' ? 'aborted' : error.code}`);
  return Object.assign(harness(...handlers, calls), { calls, call });
}

function abandoned(seen, request) {
  const controller = new AbortController();
  const reply = seen.call(request, { signal: controller.signal });
  controller.abort();
  return reply;
}

test('a request that the server skips does not get the next answer', async () => {
  const over = (handlers) => handlers.reduce((built, handler) => built.add(handler), fw.pipeline());
  const { port } = await serve(() => over([...lines(5), new fw.DispatchHandler((line) => line)]));
  const calls = new fw.CallHandler();
  await connect({ port, onError() {} }, over([...lines(), calls]));
  const outcomes = await Promise.allSettled(['a', 'too long', 'b'].map((line) => calls.call(line)));
  expect(outcomes.map(({ value }) => value)).toEqual(['a', undefined, undefined]);
});

test('a list that is too long, whose items the rules cannot place, gives no call the next reply', async () => {
  const Rows = class extends fw.ListAggregator {
    protocolRules = { name: 'db', roleOf: ({ kind }) => (kind === 'db.result' ? 'reply' : 'push') };
    roleOf = (line) => (line === 'END' ? 'end' : 'item');
    lengthOf = (line) => line.length;
    assemble = (rows) => ({ kind: 'db.result', rows });
  };
  const seen = client([...lines(), new Rows({ maxItems: 1 })]);
  const replies = Promise.all([seen.call('big'), seen.call('small')]);
  seen.feed('1\n2\nEND\n3\nEND\n');
  expect(await replies).toEqual(Array(2).fill('! channel.reply-in-doubt'));
});

test('an error that the user calls noise is no reply', async () => {
  const seen = client(lines(2), { isNoise: ({ code }) => code === 'frame.too-long' });
  const reply = seen.call('a');
  seen.feed('noise\nA\n');
  expect([await reply, seen.codes()]).toEqual(['A', ['frame.too-long']]);
});

describe('late replies', () => {
  test('by order, one that does not come in time fails the channel', async () => {
    const seen = client(lines(), { lateReplyTimeout: 100 });
    await abandoned(seen, 'a');
    const next = seen.call('b');
    seen.channel.advanceTime(100);
    expect(await next).toBe('! channel.reply-in-doubt');
  });

  test('by id, it frees the id and the window', async () => {
    const seen = client(lines(), {
      lateReplyTimeout: 100,
      maxInFlight: 1,
      requestId: (line) => line[0],
      replyId: (line) => line[0],
    });
    await abandoned(seen, '1 a');
    const next = seen.call('1 b');
    expect(seen.output()).toBe('1 a\n');
    seen.channel.advanceTime(100);
    expect(seen.output()).toBe('1 b\n');
    seen.feed('1 B\n');
    expect(await next).toBe('1 B');
  });

  test('a run of them is reported once', async () => {
    const seen = client(lines());
    await abandoned(seen, 'lost');
    for (let poll = 0; poll < 20; poll++) {
      const controller = new AbortController();
      const reply = seen.call('poll', { signal: controller.signal });
      seen.feed('value\n');
      controller.abort();
      await reply;
    }
    expect(seen.codes()).toEqual(['channel.late-replies']);
  });
});

test('calls that share a signal share a listener, and one that is aborted while it waits is never sent', async () => {
  const [seen, controller] = [client(lines(), { maxInFlight: 1 }), new AbortController()];
  const replies = Promise.all(
    Array.from({ length: 50 }, () => seen.call('a', { signal: controller.signal })),
  );
  const last = seen.call('b');
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  controller.abort();
  seen.feed('A\n');
  seen.feed('B\n');
  expect([new Set(await replies), await last, seen.output()]).toEqual([
    new Set(['! aborted']),
    'B',
    'a\nb\n',
  ]);
});

test('with ids, a write that expects no reply may have the id of a pending call', async () => {
  const seen = client(lines(), {
    requestId: (line) => line[0],
    replyId: (line) => line[0],
    expectsReply: (line) => line.endsWith('?'),
  });
  const reply = seen.call('1?');
  seen.write('1 ack');
  seen.feed('1!\n');
  expect([await reply, seen.errors]).toEqual(['1!', []]);
});

test('a stream holds reading back while its loop is behind', async () => {
  const rules = {
    protocolRules: { name: 'db', roleOf: (line) => (line === 'end' ? 'reply' : 'interim') },
    onRead: (line, ctx) => ctx.emit(line),
  };
  const seen = client([...lines(), rules]);
  const rows = seen.calls.stream('query');
  seen.feed(`${'row\n'.repeat(10_000)}end\n`);
  await rows.next();
  await tick();
  expect(seen.held()).toBeGreaterThan(39_000);
  const next = seen.call('another');
  await rows.return();
  seen.feed('end\n');
  expect([await next, seen.messages]).toEqual(['end', []]);
});

describe('Redis', () => {
  const redis = () => client([new fw.RedisEncoder(), new fw.RedisValueDecoder()]);
  const note = (type, word, count) => `${type}3\r\n$${word.length}\r\n${word}\r\n$1\r\nc\r\n:${count}\r\n`;

  test('a login waits for the replies before it, since a server may drop its refusal among them', async () => {
    const seen = redis();
    const replies = Promise.all(
      [
        ['GET', 'a'],
        ['AUTH', 'stale'],
        ['GET', 'b'],
      ].map((words) => seen.call(fw.redisCommand(...words))),
    );
    expect(seen.output()).not.toContain('AUTH');
    seen.feed('+A\r\n');
    expect(seen.output()).toContain('AUTH');
    seen.feed('-WRONGPASS no\r\n+B\r\n');
    expect(await replies).toEqual(['A', expect.any(fw.RedisReplyError), 'B']);
  });

  test.each([
    ['*', note('*', 'sunsubscribe', 0)],
    ['>', '-MOVED 1 127.0.0.1:1\r\n'],
  ])('a slot that moves during SUNSUBSCRIBE shifts no reply: %s', async (type, answer) => {
    const seen = redis();
    const subscribed = seen.call(fw.redisCommand('SSUBSCRIBE', 'c'));
    seen.feed(note(type, 'ssubscribe', 1));
    await subscribed;
    const [, reply] = [
      ['SUNSUBSCRIBE', 'c'],
      ['PING', 'one'],
    ].map((words) => seen.call(fw.redisCommand(...words)));
    seen.feed(`${note(type, 'sunsubscribe', 0)}${answer}$3\r\none\r\n`);
    expect(await reply).toMatch(/^one$|^! channel.reply-in-doubt$/);
  });
});
