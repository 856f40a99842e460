import * as fw from 'framewright';
import { decodeRecords } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { makePipeline } from '../../protocols/table.js';
import { bytes, harness, liveMemory } from '../support/helpers.js';

// How time grows with the input is measured by `npm run bench:scaling`. These are the checks on memory.

const MIB = 2 ** 20;

test.each([
  ['a 500 MB string', 'resp', '$500000000\r\nabc'],
  ['an array of 16 million', 'resp', '*16000000\r\n:1\r\n'],
  [
    'a 500 MB body',
    'http-request',
    'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 500000000\r\n\r\nabc',
    { maxContentLength: 1e9 },
  ],
  ['a 500 MB frame', 'length-field', '\x1d\xcd\x65\x00abc', { maxFrameLength: 1e9 }],
])('announcing %s allocates nothing', (_, protocol, input, options) => {
  const before = liveMemory();
  const channels = [new fw.EmbeddedChannel(makePipeline(protocol, options))];
  if (protocol === 'resp') channels.push(new fw.EmbeddedChannel(new fw.RedisValueDecoder()));
  for (const channel of channels) channel.writeInbound(bytes(input));
  expect(liveMemory() - before).toBeLessThan(2 * MIB);
  for (const channel of channels) expect(() => channel.finish()).toThrow('Input ended');
});

describe('a 1 GiB body streams through a decoder in constant memory', () => {
  const size = 2 ** 30;
  test.each([
    [
      'HTTP',
      () => new fw.HttpRequestDecoder(),
      `PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: ${size}\r\n\r\n`,
    ],
    [
      'RESP',
      () => new fw.RedisDecoder({ maxContentLength: size, maxMessageLength: 2 * size }),
      `$${size}\r\n`,
    ],
    ['STOMP', () => new fw.StompSubframeDecoder(), `SEND\ncontent-length:${size}\n\n`],
  ])('%s', (_, makeDecoder, head) => {
    let received = 0;
    const channel = new fw.EmbeddedChannel(makeDecoder(), (part) => {
      received += part.data?.length ?? 0;
    });
    channel.writeInbound(bytes(head));
    const before = liveMemory();
    for (let sent = 0; sent < size; sent += MIB) channel.writeInbound(new Uint8Array(MIB));
    expect(liveMemory() - before).toBeLessThan(8 * MIB);
    expect([received, channel.isOpen]).toEqual([size, true]);
  });
});

test('one-byte chunks in large reads do not keep those reads alive', () => {
  const seen = harness(new fw.HttpRequestDecoder(), new fw.HttpObjectAggregator());
  seen.feed('PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n');
  const before = liveMemory();
  for (let read = 0; read < 3000; read++) seen.feed(`1;x=${'y'.repeat(8000)}\r\na\r\n`);
  expect(liveMemory() - before).toBeLessThan(3 * MIB);
  expect(seen.held()).toBe(3000);
});

test('nesting of any depth needs no recursion', () => {
  const depth = 50_000;
  const input = `${'*1\r\n'.repeat(depth)}:1\r\n`;
  const seen = harness(
    new fw.RedisEncoder(),
    new fw.RedisDecoder({ maxDepth: depth }),
    new fw.RedisArrayAggregator(),
  );
  seen.feed(input);
  seen.write(seen.messages[0]);
  expect(seen.output()).toBe(input);
  expect(
    new fw.EmbeddedChannel(new fw.RedisValueDecoder({ maxDepth: depth })).writeInbound(bytes(input)),
  ).toBe(true);
});

test('the channels of a long synchronous run are not kept alive', () => {
  const before = liveMemory();
  for (let run = 0; run < 10_000; run++) decodeRecords('line', ['a\n']);
  expect(liveMemory() - before).toBeLessThan(2 * MIB);
});

test('timers that have expired are let go', () => {
  const { ctx, channel } = harness();
  const before = liveMemory();
  for (let count = 0; count < 50_000; count++) {
    ctx.timer(() => {}).start(1);
    channel.advanceTime(1);
  }
  expect([liveMemory() - before < MIB, channel.isOpen]).toEqual([true, true]);
});
