import fc from 'fast-check';
import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, harness, kinds, latin1, SEED } from '../support/helpers.js';
import { joiningProperties } from '../support/joining-properties.js';
import { frame } from '../support/websocket.js';

test.each(Object.entries(joiningProperties))('%s', (_, property) =>
  fc.assert(property, { ...SEED, numRuns: 600 }),
);

const POST = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi';
const SERVER = { role: 'server' };

/** How many messages the last aggregator was given. */
function countArrivals(decoder, aggregators, input) {
  const last = aggregators.at(-1);
  const { onRead } = last;
  let arrivals = 0;
  last.onRead = (message, ctx) => {
    arrivals++;
    return onRead.call(last, message, ctx);
  };
  const app = harness(decoder, ...aggregators);
  app.feed(input);
  expect([app.messages.length, app.errors]).toEqual([1, []]);
  return arrivals;
}

describe.each([
  [fw.HttpRequestDecoder, undefined, [fw.HttpObjectAggregator], POST],
  [fw.HttpServerCodec, undefined, [fw.HttpObjectAggregator], POST],
  [fw.RedisDecoder, undefined, [fw.RedisBulkStringAggregator, fw.RedisArrayAggregator], '*1\r\n$1\r\na\r\n'],
  [fw.StompSubframeDecoder, undefined, [fw.StompSubframeAggregator], 'SEND\n\nhi\0'],
  [fw.StompCodec, undefined, [fw.StompSubframeAggregator], 'SEND\n\nhi\0'],
  [fw.WebSocketCodec, SERVER, [fw.WebSocketFrameAggregator], frame(0x81, 'hi')],
])('decoder %#', (Decoder, options, classes, input) => {
  const plain = () => classes.map((each) => new each());

  test('makes no parts of a message that is all there', () => {
    expect(countArrivals(new Decoder(options), plain(), input)).toBe(1);
  });

  test('makes parts in a subclass, which may watch them', () => {
    expect(countArrivals(new (class extends Decoder {})(options), plain(), input)).toBe(3);
  });

  test.each(classes)('makes parts for a subclass of aggregator %#', (extended) => {
    const aggregators = classes.map((each) => new (each === extended ? class extends each {} : each)());
    expect(countArrivals(new Decoder(options), aggregators, input)).toBe(3);
  });
});

test('a head that is to be checked or invited still comes first', () => {
  const heads = [];
  const checkHead = (head) => void heads.push(head.method);
  harness(new fw.HttpServerCodec(), new fw.HttpObjectAggregator({ checkHead })).feed(POST);
  expect(heads).toEqual(['POST']);
  const app = harness(new fw.HttpServerCodec(), new fw.HttpObjectAggregator());
  app.feed(POST.replace('Host', 'Expect: 100-continue\r\nHost'));
  expect(app.output()).toMatch(/^HTTP\/1.1 100 /);
});

test('arrays stay in parts when only strings are joined', () => {
  const app = harness(new fw.RedisDecoder(), new fw.RedisBulkStringAggregator());
  app.feed('*1\r\n$1\r\na\r\n');
  expect(kinds(app.messages)).toEqual(['redis.aggregate-head', 'redis.bulk', 'redis.aggregate-end']);
});

test("a user's decoder can pass a user's aggregator by, until that is paused", () => {
  const decoder = {
    onRead(text, ctx) {
      const joiner = ctx.joinerOf('word', text.length);
      if (joiner) joiner.emit(text);
      else ctx.emit(`parts of ${text}`);
    },
  };
  const aggregator = {
    onAdded(ctx) {
      this.ctx = ctx;
    },
    wouldOnlyJoin: (kind, length) => kind === 'word' && length < 4,
    onRead: (parts, ctx) => ctx.emit(`joined ${parts}`),
  };
  const app = harness(decoder, aggregator);
  app.channel.writeInbound('one', 'three');
  aggregator.ctx.pause();
  app.channel.writeInbound('two');
  aggregator.ctx.resume();
  app.channel.finish();
  expect(app.messages).toEqual(['one', 'joined parts of three', 'joined parts of two']);
});

describe('WebSocket messages that share a read', () => {
  const masked = (first, payload, key) => {
    const size = payload.length < 126 ? [payload.length] : [126, payload.length >> 8, payload.length & 255];
    size[0] |= 0x80;
    return Buffer.from([first, ...size, ...key, ...payload.map((byte, at) => byte ^ key[at % 4])]);
  };
  const server = () => harness(new fw.WebSocketCodec(SERVER), new fw.WebSocketFrameAggregator());

  test('are unmasked whatever their lengths, and the read is left as it was', () => {
    const message = fc.record({
      isText: fc.integer({ min: 0, max: 5 }).map(Boolean),
      text: fc
        .tuple(fc.string({ unit: 'binary', maxLength: 3 }), fc.nat(700))
        .map(([odd, length]) => odd + 'x'.repeat(length)),
      key: fc.array(fc.nat(255), { minLength: 4, maxLength: 4 }),
    });
    const property = fc.property(fc.array(message, { minLength: 1, maxLength: 40, size: 'max' }), (sent) => {
      const read = Buffer.concat(
        sent.map(({ isText, text, key }) => masked(isText ? 0x81 : 0x82, Buffer.from(text), key)),
      );
      const before = latin1(read);
      const app = server();
      app.feed(read);
      expect(
        app.messages.map((each) => [each.kind === 'websocket.text', each.text(), latin1(each.data)]),
      ).toEqual(sent.map(({ isText, text }) => [isText, text, latin1(Buffer.from(text))]));
      expect(latin1(read)).toBe(before);
    });
    fc.assert(property, { ...SEED, numRuns: 150 });
  });

  test('are each checked alone, so a character cannot run from one into the next', () => {
    const app = server();
    const good = frame(0x81, 'a'.repeat(100));
    app.feed(good + frame(0x81, '\xc3') + frame(0x81, '\xa9') + good.repeat(4));
    expect([app.messages.length, app.codes()]).toEqual([1, ['websocket.bad-utf8']]);
  });

  test('get buffers of their own once a handler transfers one', () => {
    const app = server();
    const seen = [];
    app.onMessage = ({ data }) => {
      seen.push([data[0], data.buffer.byteLength]);
      structuredClone(data.buffer, { transfer: [data.buffer] });
    };
    app.feed(
      bytes(Array.from({ length: 20 }, (_, at) => frame(0x81, String.fromCharCode(at).repeat(60))).join('')),
    );
    expect(seen.slice(1)).toEqual(Array.from({ length: 19 }, (_, at) => [at + 1, 60]));
  });
});

test('a handler that wraps a decoder still sees every part', () => {
  const decoder = new fw.StompSubframeDecoder();
  const parts = [];
  const watched = (ctx) =>
    new Proxy(ctx, {
      get: (_, name) =>
        name === 'emit'
          ? (part) => ctx.emit(parts[parts.push(part) - 1])
          : (ctx[name]?.bind?.(ctx) ?? ctx[name]),
    });
  const app = harness(
    { onRead: (read, ctx) => decoder.onRead(read, watched(ctx)) },
    new fw.StompSubframeAggregator(),
  );
  app.feed('SEND\n\nhi\0');
  expect(kinds([...parts, ...app.messages])).toEqual([
    'stomp.head',
    'stomp.content',
    'stomp.end',
    'stomp.frame',
  ]);
});

describe("a user's subclasses", () => {
  class Bytes extends fw.MessageAggregator {
    wouldOnlyJoin(kind, length) {
      return kind === 'byte' && this.isReadyToJoin(length);
    }
    roleOf = () => undefined;
  }
  const decoderThat = (read) =>
    new (class extends fw.ByteToMessageDecoder {
      decode(input, ctx) {
        (ctx.joinerOf('byte', 1) ?? ctx).emit(read(input));
      }
    })();

  test('deliver nothing after discardAll', () => {
    const aggregator = new Bytes();
    const app = harness(
      decoderThat((input) => input.readUint(1)),
      aggregator,
    );
    app.onMessage = () => aggregator.discardAll();
    app.feed('ab');
    expect(app.messages).toEqual([0x61]);
  });

  test('are told when they emit without consuming', () => {
    const app = harness(
      decoderThat((input) => input.getUint(0, 1)),
      new Bytes(),
    );
    app.feed('a');
    expect(app.errors[0].message).toMatch(/without consuming/);
  });
});

test.each([40, 10_000])('binary WebSocket messages of %i bytes in one read own their buffers', (length) => {
  const one =
    length < 126 ? frame(0x82, 'x'.repeat(length)) : `\x82\xfe\x27\x10\0\0\0\0${'x'.repeat(length)}`;
  const app = harness(new fw.WebSocketCodec(SERVER), new fw.WebSocketFrameAggregator());
  app.feed(one.repeat(6));
  expect(app.messages.map(({ data }) => data.buffer.byteLength)).toEqual(Array(6).fill(length));
});

test('wiping the bytes of one message leaves the text of the next alone', () => {
  const app = harness(new fw.RedisDecoder());
  const texts = [];
  app.onMessage = (bulk) => [texts.push(bulk.text()), bulk.value.fill(0)];
  app.feed(Buffer.from('$12\r\nпароль\r\n$3\r\nSET\r\n$4\r\nkéy\r\n$5\r\nvalue\r\n'.repeat(2)));
  expect(texts).toEqual(['пароль', 'SET', 'kéy', 'value', 'пароль', 'SET', 'kéy', 'value']);
});
