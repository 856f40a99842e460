import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, latin1, thrownBy } from '../support/helpers.js';

const lines = (maxFrameLength) =>
  fw.pipeline().add(new fw.LineBasedFrameDecoder({ maxFrameLength })).add(new fw.StringDecoder());

function decoding(source, options) {
  const seen = [];
  const onError = (error) => seen.push(`! ${error.code ?? error.message}`);
  const decoder = fw.createDecoder(source, (message) => seen.push(message), options?.({ onError }));
  return { seen, push: (text) => decoder.push(bytes(text)), end: () => decoder.end(), decoder };
}
const withOnError = (options) => options;

describe('createDecoder', () => {
  test('with onError, errors come in their place, and only a fatal one ends decoding', () => {
    const recoverable = decoding(lines(2), withOnError);
    recoverable.push('a\nlong\nb\nc');
    recoverable.end();
    const fatal = decoding(new fw.RedisValueDecoder(), withOnError);
    for (const text of [':1\r\n?\r\n', ':2\r\n']) fatal.push(text);
    fatal.end();
    expect([recoverable.seen, fatal.seen]).toEqual([
      ['a', '! frame.too-long', 'b', '! frame.truncated'],
      [1, '! redis.bad-type'],
    ]);
  });

  test('without it, the first error is thrown after the messages before it, and by every later call', () => {
    const { seen, push, end } = decoding(lines(2));
    const errors = [() => push('a\nlong\nb\n'), () => push('c\n'), end].map(thrownBy);
    expect([seen, errors[0].code, new Set(errors).size]).toEqual([['a'], 'frame.too-long', 1]);
  });

  test("the callback's exception reaches the caller unchanged, and nothing after it is lost", () => {
    const [seen, own] = [[], new RangeError('mine')];
    const decoder = fw.createDecoder(
      lines(),
      (line) => {
        if (line === 'b') throw own;
        seen.push(line);
      },
      { onError: (error) => seen.push(error) },
    );
    expect(thrownBy(() => decoder.push(bytes('a\nb\nc\n')))).toBe(own);
    decoder.push(bytes('d\n'));
    expect(seen).toEqual(['a', 'c', 'd']);
  });

  test('a push or an end from inside the callback keeps the order', () => {
    const seen = [];
    const decoder = fw.createDecoder(lines(), (line) => {
      if (line === 'a') decoder.push(bytes('c\n'));
      if (line === 'b') decoder.end();
      seen.push(line);
    });
    decoder.push(bytes('a\nb\n'));
    expect(seen).toEqual(['a', 'b', 'c']);
    expect(() => decoder.push(bytes('d\n'))).toThrow(/end/);
  });

  test('copyInput is for a read buffer that is used again', () => {
    const { seen, decoder } = decoding(new fw.LineBasedFrameDecoder(), () => ({ copyInput: true }));
    const buffer = new Uint8Array(3);
    for (const text of ['a\nb', 'c\nd', 'ef\n']) {
      buffer.set(bytes(text));
      decoder.push(buffer.buffer);
    }
    expect(seen.map(latin1)).toEqual(['a', 'bc', 'def']);
  });

  test('what the handlers hold is bounded', () => {
    const values = fw
      .pipeline()
      .add(new fw.RedisDecoder())
      .add(new fw.RedisBulkStringAggregator())
      .add(new fw.RedisArrayAggregator());
    const { seen, push } = decoding(values, (options) => ({ ...options, maxHeldBytes: 100_000 }));
    for (const text of [':1\r\n*9999\r\n', '$1\r\na\r\n'.repeat(5000), '$1\r\na\r\n'.repeat(4999)])
      push(text);
    expect(seen).toEqual([fw.redisInteger(1), '! channel.memory-limit']);
  });

  test("a user's handler sees its whole life, and may close", () => {
    const calls = [];
    const note = (name) => () => void calls.push(name);
    const handler = {
      onAdded: note('added'),
      onRemoved: note('removed'),
      onRead: (line, ctx) => (line === 'quit' ? ctx.close() : ctx.emit(line)),
    };
    const { seen, push } = decoding(lines().add(handler));
    push('a\nquit\nb\n');
    expect([seen, calls]).toEqual([['a'], ['added', 'removed']]);
  });

  test('a warning is no reason to stop', () => {
    const warn = (line, ctx) => ctx.emit(line, ctx.emitWarning(new Error('odd')));
    const { seen, push } = decoding(lines().add(warn), withOnError);
    push('a\nb\n');
    expect(seen).toEqual(['! odd', 'a', '! odd', 'b']);
  });

  test.each([
    [new fw.HttpServerCodec(), 'HttpRequestDecoder'],
    [new fw.WebSocketCodec({ role: 'client' }), 'WebSocketFrameDecoder'],
    [new fw.DispatchHandler(() => {}), 'attach'],
    [new fw.CallHandler(), 'connect'],
    [new fw.StompHeartBeatHandler(), 'attach'],
    [new fw.IdleStateHandler({ readTimeout: 1 }), 'attach'],
    [new fw.SlipFrameDecoder({ gapTimeout: 1 }), 'gapTimeout'],
  ])('a handler that needs a connection is refused at once: %#', (handler, advice) => {
    expect(thrownBy(() => fw.createDecoder(handler, () => {}))).toMatchObject({
      name: 'TypeError',
      message: expect.stringContaining(advice),
    });
  });

  test.each([
    ['a timer', (_, ctx) => ctx.timer(() => {})],
    ['a pause', (_, ctx) => ctx.pause()],
    ['a promise', async () => {}],
    ['an edit', (_, ctx) => ctx.pipeline.addLast(() => {})],
  ])('%s, which only a channel has, is an error', (_, handler) => {
    expect(thrownBy(() => decoding(lines().add(handler)).push('a\n'))).toBeInstanceOf(TypeError);
  });

  test('wrong calls are named', () => {
    expect(() => fw.createDecoder(lines())).toThrow(/function/);
    expect(() => fw.createDecoder(lines(), () => {}).push('text')).toThrow(/TextEncoder|bytes/);
  });
});

describe('createEncoder', () => {
  test("each array is the caller's to keep, and a refusal spoils nothing", () => {
    const encoder = fw.createEncoder(fw.pipeline().add(new fw.LineEncoder()).add(new fw.JsonCodec()));
    const first = encoder.encode({ a: 1 });
    expect(() => encoder.encode(1n)).toThrow(TypeError);
    const rest = [encoder.encode(null), encoder.encode('x'.repeat(5000))];
    expect([first, ...rest].map((each) => [latin1(each).slice(0, 8), each.buffer.byteLength])).toEqual([
      ['{"a":1}\n', 8],
      ['null\n', 5],
      ['"xxxxxxx', 5003],
    ]);
  });

  test("it does not hand back the caller's own array, and names a message that nothing encodes", () => {
    const body = new Uint8Array(5000);
    const encoder = fw.createEncoder(new fw.HttpResponseEncoder());
    encoder.encode(fw.httpResponseHead({ headers: { 'Content-Length': 5000 } }));
    expect(encoder.encode(fw.httpContent(body)).buffer).not.toBe(body.buffer);
    expect(() => encoder.encode(fw.redisInteger(1))).toThrow(/redis.integer/);
  });

  test.each(['client', 'server'])("WebSocket's halves need no connection, as a %s", (role) => {
    const encoder = fw.createEncoder(new fw.WebSocketFrameEncoder({ role }));
    const reader = new fw.WebSocketFrameDecoder({ role: role === 'client' ? 'server' : 'client' });
    const { seen, decoder } = decoding(fw.pipeline().add(reader).add(new fw.WebSocketFrameAggregator()));
    const messages = [
      fw.webSocketText('é'.repeat(99)),
      fw.webSocketText('é'.repeat(99)),
      fw.webSocketPing('p'),
      fw.webSocketClose(1000, 'bye'),
    ];
    for (const message of messages) decoder.push(encoder.encode(message));
    expect(seen).toEqual(messages);
  });
});

test('a long push is checked as it goes, and gives all its messages', () => {
  const { seen, push, end } = decoding(lines(), (options) => ({ ...options, maxHeldBytes: 2 ** 23 }));
  push('abcdefg\n'.repeat(300_000));
  for (const _ of [1, 2]) end();
  expect([seen.length, new Set(seen).size]).toEqual([300_000, 1]);
});

test('a handler that closes with an error fails its decoder or encoder', () => {
  const own = new Error('enough');
  const close = (_, ctx) => ctx.close(own);
  const encoder = fw.createEncoder(fw.pipeline().add({ onWrite: close }));
  expect(thrownBy(() => decoding(lines().add(close)).push('a\n'))).toBe(own);
  expect(thrownBy(() => encoder.encode('a'))).toBe(own);
  expect(() => encoder.encode('b')).toThrow();
});

test.each(['holdOutput', 'setOwesReply'])('%s is refused only if it would need a channel', (member) => {
  const pushWith = (value) => () => decoding(lines().add((_, ctx) => ctx[member](value))).push('a\n');
  expect(pushWith(0)).not.toThrow();
  expect(pushWith(1)).toThrow(member);
});
