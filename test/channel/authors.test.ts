import assert from 'node:assert';
import fc from 'fast-check';
import * as fw from 'framewright';
import { codecProperties } from 'framewright/fuzz';
import { toNodeTransform } from 'framewright/node';
import { decodeRecords } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { bytes, collect, harness, latin1, SEED, thrownBy, tick } from '../support/helpers.js';
import { exchange, lines, serve } from '../support/network.js';

const subclass = (Base, members, ...given) =>
  Object.assign(new (class Mine extends Base {})(...given), members);

describe('decodeAll and encodeAll', () => {
  test('take a handler or a pipeline, and give everything', () => {
    const value = 'é'.repeat(5000);
    const encoded = fw.encodeAll(new fw.RedisEncoder(), fw.redisBulk(value), fw.redisInteger(1));
    expect([
      fw.decodeAll(new fw.RedisValueDecoder(), encoded, '+', 'é\r\n'),
      encoded.buffer.byteLength,
    ]).toEqual([[value, 1, 'é'], encoded.length]);
    expect([
      fw.decodeAll(lines()),
      fw.encodeAll(lines()).length,
      fw.decodeAll(fw.pipeline(), 'text'),
    ]).toEqual([[], 0, ['text']]);
  });

  test('an error is thrown, with what came before it', () => {
    expect(thrownBy(() => fw.decodeAll(new fw.RedisValueDecoder(), ':1\r\n:2'))).toMatchObject({
      kind: 'truncated',
      messages: [1],
    });
    expect(() => fw.encodeAll(lines(), '\n')).toThrow('cannot hold');
    expect(() => fw.encodeAll(lines(), 7)).toThrow(
      'Nothing in [LineEncoder, LineBasedFrameDecoder] encodes 7',
    );
  });

  test('what needs time is refused, not cut short', () => {
    const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
    const expecting = fw.httpRequest({
      method: 'PUT',
      headers: { Host: 'a', Expect: '100-continue' },
      body: 'a',
    });
    expect(() =>
      fw.decodeAll(
        lines().add(async () => {}),
        'a\n',
      ),
    ).toThrow('cannot wait');
    expect(() => fw.decodeAll(new fw.HttpServerCodec(), GET + GET)).toThrow('cannot wait');
    expect(() => fw.encodeAll(new fw.HttpClientCodec(), expecting)).toThrow('cannot wait');
  });
});

test.each([
  ['an ArrayBuffer', () => bytes('abc\n').buffer],
  ['a DataView', () => new DataView(bytes('__abc\n').buffer, 2)],
  ['a Uint16Array', () => new Uint16Array(bytes('abc\n').buffer)],
])('%s is decoded wherever input enters', async (_, make) => {
  const embedded = new fw.EmbeddedChannel(lines());
  embedded.writeInbound(make());
  const readable = () => ReadableStream.from([make()]);
  const results = [
    embedded.inboundMessages,
    fw.decodeAll(lines(), make()),
    await collect(readable().pipeThrough(fw.toTransformStream(lines()))),
    await collect(toNodeTransform(lines()).end(make())),
    await collect(fw.attachStreams({ readable: readable(), writable: new WritableStream() }, lines())),
  ];
  expect([results.flat().map(latin1), decodeRecords('line', [make()]).records.length]).toEqual([
    Array(5).fill('abc'),
    1,
  ]);
});

test('node:assert compares headers by content, and JSON shows them', () => {
  const http = () => fw.pipeline().add(new fw.HttpRequestDecoder()).add(new fw.HttpObjectAggregator());
  const request = (host) => fw.decodeAll(http(), `GET / HTTP/1.1\r\nHost:${host}\r\n\r\n`)[0];
  const frame = (a) => fw.stompFrame({ command: 'SEND', headers: { a } });
  for (const [equal, differs] of [
    [assert.deepEqual, assert.notDeepEqual],
    [assert.deepStrictEqual, assert.notDeepStrictEqual],
  ]) {
    equal([request(' a'), frame('1')], [fw.httpRequest({ headers: { Host: 'a' } }), frame('1')]);
    differs(request('a'), request('b'));
    differs(frame('1'), frame('2'));
  }
  expect([JSON.parse(JSON.stringify(request('a'))).headers, `${frame('secret').headers}`]).toEqual([
    [['Host', 'a']],
    '[object Object]',
  ]);
});

describe('a function that returns its reply', () => {
  test.each([(line) => line, async () => 'pong'])('is reported once, with the remedy: %s', async (reply) => {
    const server = await serve(() => lines().add(reply));
    await exchange(server.port, 'a\nb\n');
    expect(server.errors).toMatchObject([
      { code: 'channel.returned-reply', message: expect.stringContaining('DispatchHandler') },
    ]);
  });

  test('is not, if it has written it too', () => {
    const seen = harness(new fw.RedisEncoder(), (_, ctx) => {
      ctx.write(fw.redisSimple('OK'));
      return fw.redisSimple('OK');
    });
    seen.feed('a');
    expect([seen.output(), seen.errors]).toEqual(['+OK\r\n', []]);
  });

  test('in a test too, where what is returned in passing is not', () => {
    const run = (handler) =>
      new fw.EmbeddedChannel(new fw.RedisEncoder(), new fw.RedisDecoder(), handler).writeInbound(
        bytes(':1\r\n'),
      );
    expect(() => run(() => fw.redisSimple('OK'))).toThrow('is not sent');
    for (const handler of [(message) => message, (message) => [].push(message), (message) => message.kind])
      run(handler);
  });
});

test("only a user's own handler is advised to be sharable", () => {
  const twice = (handler) => thrownBy(() => fw.pipeline().add(handler).add(handler)).message;
  const stateful = [
    new fw.RedisEncoder(),
    new fw.StompCodec(),
    new fw.HttpObjectAggregator(),
    new fw.CallHandler(),
    new fw.SerialHandler(),
    new fw.HttpStreamHandler(),
  ];
  expect([stateful.map(twice).join().includes('sharable'), twice({}).includes('sharable')]).toEqual([
    false,
    true,
  ]);
});

test('reading past the end in a decoder is malformed input, and other mistakes are not', async () => {
  const short = (frame) => fw.ByteBuffer.wrap(frame).readUint(4);
  const decoders = [
    subclass(fw.MessageToMessageDecoder, { decode: short }),
    subclass(fw.MessageToMessageDecoder, { decode: async (frame) => short(frame) }),
    subclass(fw.ByteToMessageDecoder, { decode: (input) => input.slice().readVarint() }),
    subclass(fw.ByteToMessageDecoder, { decode: (input) => input.readUint(5) }),
  ].map((decoder) => harness(decoder));
  for (const seen of decoders) seen.feed('\xff');
  await tick();
  expect(decoders.map(({ errors }) => errors[0].code ?? errors[0].name)).toEqual([
    ...Array(3).fill('decoder.overrun'),
    'RangeError',
  ]);
  expect(() => short(bytes(''))).toThrow(RangeError);
});

test('a frame that is too short for its decoder does not stop the next', () => {
  const decode = (frame, ctx) => ctx.emit(fw.ByteBuffer.wrap(frame).readUint(2));
  const seen = harness(subclass(fw.MessageToMessageDecoder, { decode }));
  seen.feed('\0', '\0\x07');
  expect([seen.codes(), seen.messages]).toEqual([['decoder.overrun'], [7]]);
});

describe('ListAggregator', () => {
  const members = {
    roleOf: (text) => (text === '.' ? 'end' : text[0] === '-' ? 'item' : undefined),
    lengthOf: (text) => text.length - 1,
    assemble: (items) => items.join(''),
  };
  const list = () =>
    harness(
      {
        onRead: (message, ctx) => (typeof message === 'string' ? ctx.emit(message) : ctx.emitError(message)),
      },
      subclass(fw.ListAggregator, members, { maxItems: 2, maxContentLength: 3 }),
    );
  const skip = (skipped) =>
    new fw.CodecError({ kind: 'too-long', code: 'my.skip', message: 'Long', recoverable: true, skipped });

  test.each([
    [['-a', 'other', '-bc', '.', '.'], ['other', '-a-bc', ''], []],
    [['-', '-', '-', '-', '.', '-a', '.'], ['-a'], ['aggregator.too-many-items']],
    [['-ab', '-cd', '-e', '.', '-a', '.'], ['-a'], ['aggregator.too-long']],
    [[skip('-'), skip(), '-a', '.', '-b', skip(), '.', '.'], [''], ['my.skip', 'my.skip']],
    [[skip(), skip('other'), '-a', '.'], ['-a'], ['my.skip', 'my.skip']],
    [['-a'], [], ['aggregator.truncated']],
  ])('%j gives %j', (input, messages, codes) => {
    const seen = list();
    seen.channel.writeInbound(...input);
    seen.channel.finish();
    expect([seen.messages, seen.codes(), seen.held()]).toEqual([messages, codes, 0]);
  });
});

describe('codecProperties', () => {
  const rows = (aggregator) => () => lines().add(aggregator());
  const sequences = fc
    .array(fc.constantFrom('row', 'another row'), { minLength: 1 })
    .map((items) => [...items, '.']);

  test('finds an aggregator that grows when one valid item is repeated', () => {
    const greedy = () => ({
      heldBytes: 0,
      onRead(line) {
        this.heldBytes = /row$/.test(latin1(line)) ? this.heldBytes + line.length : 0;
      },
    });
    const pipeline = () =>
      fw
        .pipeline()
        .add(new fw.LineEncoder())
        .add(new fw.LineBasedFrameDecoder({ maxFrameLength: 20 }))
        .add(greedy());
    const { heldBytesWithinLimit } = codecProperties({ pipeline, sequences, maxHeldBytes: 500 });
    expect(fc.check(heldBytesWithinLimit, { ...SEED, endOnFailure: true }).errorInstance.message).toContain(
      'over the limit',
    );
  });

  test('takes whole sequences, and keeps their order', () => {
    const inOrder = () => ({ onRead: (line, ctx) => ctx.emit(latin1(line)) });
    fc.assert(codecProperties({ pipeline: rows(inOrder), sequences }).roundTrip, SEED);
  });
});
