import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, harness, latin1, tick } from '../support/helpers.js';

class FileAggregator extends fw.MessageAggregator {
  roleOf = (message) => message.role;
  contentOf = (message) => message.data;
  assemble = (head, data) => `${head.name}:${latin1(data)}`;
}

const head = (name, size) => ({ role: 'head', name, size });
const part = (text, role = 'content') => ({ role, data: bytes(text) });
const END = { role: 'end' };

function run(messages, hooks) {
  const seen = harness(Object.assign(new FileAggregator({ maxContentLength: 4 }), hooks));
  seen.channel.writeInbound(...messages);
  return seen;
}

describe('MessageAggregator', () => {
  test('joins parts up to an inclusive limit, and lets other messages by', () => {
    expect(run([head('a'), part('12'), 7, part(''), part('34'), END, head('b'), END]).messages).toEqual([
      7,
      'a:1234',
      'b:',
    ]);
  });

  test('gives one error for a message that is too long, and goes on', () => {
    const seen = run([
      head('a'),
      part('123'),
      part('45'),
      part('67890'),
      END,
      part('12345', 'whole'),
      head('b'),
      END,
      part('1234', 'whole'),
    ]);
    expect(seen.messages).toEqual(['b:', part('1234', 'whole')]);
    expect(seen.errors).toMatchObject([
      { kind: 'too-long', option: 'maxContentLength', recoverable: true },
      { message: expect.stringContaining('5 bytes') },
    ]);
  });

  test('refuses a declared length at once, with no continue response', () => {
    const refused = [];
    const seen = run([head('a', 5)], {
      declaredLength: ({ size }) => size,
      continueResponse: () => ({ response: 'go' }),
      onOversize: (start) => refused.push(start.name),
    });
    seen.channel.finish();
    expect([refused, seen.channel.outboundMessages, seen.errors]).toEqual([['a'], [], []]);
  });

  test('writes a continue response, and discards what it refuses', () => {
    const seen = run([head('a'), part('1'), END, head('b'), part('2'), END], {
      continueResponse: ({ name }) => ({ response: name, refuse: name === 'a' }),
    });
    expect([seen.messages, seen.channel.outboundMessages]).toEqual([['b:2'], ['a', 'b']]);
  });

  test('a hook that rejects drops its message, and nothing else', async () => {
    const seen = run([head('a'), part('1'), END, head('b'), END], {
      continueResponse: ({ name }) => (name === 'a' ? Promise.reject(new Error('no')) : undefined),
    });
    await tick();
    expect([seen.messages, seen.errors.length]).toEqual([['b:'], 1]);
  });

  test.each([
    [[part('1'), part('2'), END]],
    [[END]],
    [[head('lost'), part('1')]],
    [[head('lost'), part('1', 'whole'), END]],
  ])('reports parts out of order once: %#', (messages) => {
    const seen = run([...messages, head('b'), END]);
    expect([seen.messages.at(-1), seen.codes()]).toEqual(['b:', ['aggregator.part-out-of-order']]);
  });

  test.each([
    ['finish', (channel) => channel.finish()],
    ['removal', (channel) => channel.pipeline.remove('FileAggregator')],
  ])('reports a message that %s cuts short', (_, cut) => {
    const seen = run([head('a'), part('12')]);
    expect([seen.held(), seen.channel.pipeline.get('FileAggregator').holdsInput]).toEqual([2, true]);
    cut(seen.channel);
    seen.channel.checkException();
    expect([seen.errors, seen.held()]).toMatchObject([[{ kind: 'truncated' }], 0]);
  });
});

test.each([
  [fw.HttpObjectAggregator, fw.httpRequest({ body: 'ab' })],
  [fw.HttpObjectAggregator, fw.httpResponse({ body: 'ab' })],
  [fw.StompSubframeAggregator, fw.stompFrame({ command: 'SEND', body: 'ab' })],
  [fw.RedisBulkStringAggregator, fw.redisVerbatim('ab')],
  [fw.RedisBulkStringAggregator, fw.redisBulkError('é')],
])('$name limits messages that are whole already', (Aggregator, message) => {
  const [within, over] = [2, 1].map((maxContentLength) => harness(new Aggregator({ maxContentLength })));
  for (const seen of [within, over]) seen.channel.writeInbound(null, message);
  expect([within.messages, over.messages, over.codes()]).toEqual([
    [null, message],
    [null],
    ['aggregator.too-long'],
  ]);
});

describe('RESP', () => {
  test('a string over the limit ends the stream, since later values would shift', () => {
    const seen = harness(
      new fw.RedisDecoder(),
      new fw.RedisBulkStringAggregator({ maxContentLength: 1 }),
      new fw.RedisArrayAggregator(),
    );
    seen.feed('+OK\r\n*2\r\n$2\r\nab\r\n:1\r\n+OK\r\n+O');
    seen.channel.finish();
    expect([seen.messages, seen.errors]).toMatchObject([
      [fw.redisSimple('OK')],
      [{ kind: 'too-long', recoverable: false }],
    ]);
  });

  test('the array aggregator reports what does not add up', () => {
    const seen = harness(new fw.RedisArrayAggregator());
    const open = { kind: 'redis.aggregate-head', type: 'array', length: 2 };
    seen.channel.writeInbound(
      { kind: 'redis.aggregate-end' },
      open,
      { kind: 'redis.bulk-head' },
      fw.redisBulk('abc'),
    );
    expect(seen.held()).toBe(9);
    seen.channel.finish();
    expect(seen.errors.map(({ message }) => message)).toEqual([
      'Expected a head, found an end',
      expect.stringContaining('needs a RedisBulkStringAggregator'),
      'Input ended inside an aggregate',
    ]);
  });
});

describe('with async replies, answers keep the order of their requests', () => {
  const echo = (options) => new fw.DispatchHandler(async (file) => file, options);
  const requests = [
    head('a'),
    END,
    head('big', 5),
    END,
    head('b'),
    END,
    head('no'),
    END,
    head('c'),
    END,
    part('12345', 'whole'),
    head('d'),
    END,
  ];
  const aggregator = (hooks) =>
    Object.assign(new FileAggregator({ maxContentLength: 4 }), {
      declaredLength: ({ size }) => size,
      continueResponse: ({ name }) => (name === 'no' ? { response: 'refused', refuse: true } : undefined),
      ...hooks,
    });

  test.each([
    [
      "the aggregator's own",
      () => [aggregator({ onOversize: (_, __, ctx) => ctx.write('too long') }), echo()],
    ],
    ['those of failureReply', () => [aggregator(), echo({ failureReply: () => 'too long' })]],
  ])('%s', async (_, make) => {
    const seen = harness(...make());
    seen.channel.writeInbound(...requests);
    await tick();
    expect([seen.channel.outboundMessages, seen.errors]).toEqual([
      ['a:', 'too long', 'b:', 'refused', 'c:', 'too long', 'd:'],
      [],
    ]);
  });
});
