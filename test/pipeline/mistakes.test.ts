import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, harness, thrownBy, tick } from '../support/helpers.js';
import { exchange, lines, serve } from '../support/network.js';

const subclass = (Base, members, ...given) =>
  Object.assign(new (class Mine extends Base {})(...given), members);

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

test('map takes functions, and a channel a pipeline', () => {
  for (const given of [[1], [String, 1]]) expect(() => fw.pipeline().map(...given)).toThrow(TypeError);
  expect(() => fw.attachStreams(new TransformStream(), [])).toThrow('Expected a pipeline');
});

test('a stream of text, and a range outside its array, are named', async () => {
  const streams = { readable: ReadableStream.from(['text']), writable: new WritableStream() };
  expect((await fw.attachStreams(streams, fw.pipeline(), { onError() {} }).closed).message).toContain(
    'must give bytes',
  );
  expect(() => harness().ctx.writeShared(new Uint8Array(1), 0, 2)).toThrow(RangeError);
});
