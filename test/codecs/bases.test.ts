import { inspect } from 'node:util';
import fc from 'fast-check';
import * as fw from 'framewright';
import { decodeRecords } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { makePipeline, PROTOCOLS } from '../../protocols/table.js';
import { bytes, encode, harness, latin1, SEED } from '../support/helpers.js';

const decoderOf = (decode, extras = {}) =>
  Object.assign(new (class Mine extends fw.ByteToMessageDecoder {})(), { decode }, extras);
const pairs = (input, ctx) => input.readableBytes >= 2 && ctx.emit(input.readText(2));
const bad = (recoverable) =>
  new fw.CodecError({ kind: 'malformed', code: 'my.bad', message: 'Bad', recoverable });

describe('ByteToMessageDecoder', () => {
  test('joins reads, and reports a leftover at the end', () => {
    const seen = harness(decoderOf(pairs));
    seen.feed('a', '', 'bcd', 'e');
    seen.channel.finish();
    expect(seen.messages).toEqual(['ab', 'cd']);
    expect(seen.errors).toMatchObject([
      {
        kind: 'truncated',
        code: 'decoder.truncated',
        offset: 5,
        message: expect.stringContaining('1 byte not'),
      },
    ]);
  });

  test('a step never gets empty input, however it consumes and waits', () => {
    const property = fc.property(fc.array(fc.nat(3000)), fc.infiniteStream(fc.nat(4000)), (sizes, wishes) => {
      const lengths = [];
      const decoder = decoderOf(function (input) {
        const wish = wishes.next().value;
        lengths.push(input.readableBytes);
        if (wish % 3 === 0) this.waitFor(wish);
        else input.skip(Math.min(wish, input.readableBytes));
      });
      const seen = harness(decoder);
      seen.feed(...sizes.map((size) => 'x'.repeat(size)));
      seen.channel.finish();
      expect([lengths.includes(0), lengths.length > 0]).toEqual([false, sizes.some(Boolean)]);
    });
    fc.assert(property, SEED);
  });

  test('a decoder that says it is mid-message is truncated with no bytes left', () => {
    const seen = harness(Object.defineProperty(decoderOf(pairs), 'isMidMessage', { value: true }));
    seen.channel.finish();
    expect(seen.codes()).toEqual(['decoder.truncated']);
  });

  test('decodeLast gets all that waitFor kept back', () => {
    let steps = 0;
    const seen = harness(
      decoderOf(
        function () {
          steps++;
          this.waitFor(100);
        },
        { decodeLast: (input, ctx) => ctx.emit(input.readText()) },
      ),
    );
    seen.feed('a', 'b', 'c'.repeat(50));
    seen.channel.finish();
    expect([steps, seen.messages, seen.errors]).toEqual([1, [`ab${'c'.repeat(50)}`], []]);
  });

  test('a message of unknown size can span large reads, and decoding then goes on in place', () => {
    const lines = ['a'.repeat(3000), 'b'.repeat(20_000), 'c'.repeat(100), 'd'.repeat(5000), 'e'];
    const input = bytes(`${lines.join('\n')}\n`);
    for (const size of [2500, 4000, 9000, 23_050]) {
      const seen = harness(new fw.LineBasedFrameDecoder());
      for (let at = 0; at < input.length; at += size) seen.feed(input.subarray(at, at + size));
      expect(seen.messages.map(latin1)).toEqual(lines);
      if (size > 20_000) expect(seen.messages[4].buffer).toBe(input.buffer);
    }
  });

  test.each([2, 3])('a queued read that was transferred is an error, cut at %i', (cut) => {
    const file = bytes(`a\nbb\n${'c'.repeat(3000)}\n`);
    const lines = [];
    const seen = harness(new fw.LineBasedFrameDecoder(), (line) => {
      if (lines.push(line) === 2) structuredClone(file, { transfer: [file.buffer] });
    });
    seen.channel.writeInbound(file.subarray(0, cut), file.subarray(cut));
    expect([lines.length, seen.errors[0]]).toEqual([2, expect.any(TypeError)]);
  });

  test('discarding read bytes does no harm', () => {
    const seen = harness(
      decoderOf((input, ctx) => [
        input.readableBytes >= 4 && ctx.emit(input.readBytes(4)),
        input.discardReadBytes(),
      ]),
    );
    seen.feed('aaa', 'ab', 'b', 'bb', 'ccc', 'cd', 'd', 'dd');
    expect([seen.messages.map(latin1), seen.errors]).toEqual([['aaaa', 'bbbb', 'cccc', 'dddd'], []]);
  });

  test('a step that emits without consuming is a bug', () => {
    const seen = harness(decoderOf((_, ctx) => ctx.emit('again')));
    seen.feed('a', 'b');
    expect([seen.messages, seen.errors[0].message]).toEqual([
      ['again'],
      'Mine has a bug: decode() emitted a message without consuming any input',
    ]);
  });

  test('after an exception it discards input, and the error has the offset', () => {
    const seen = harness(
      decoderOf((input, ctx) => {
        if (input.getText(input.readerIndex, 1) === '!') throw bad();
        ctx.emit(input.readText(1));
      }),
    );
    seen.feed('a', 'b!c', 'd');
    seen.channel.finish();
    expect([
      seen.messages,
      seen.errors.map(({ offset }) => offset),
      seen.held(),
      seen.channel.isOpen,
    ]).toEqual([['a', 'b'], [2], 0, false]);
  });

  test('its input is read-only; other messages pass by, but text is a mistake', () => {
    const seen = harness(decoderOf((input) => input.setUint(0, 0, 1)));
    seen.channel.writeInbound({ kind: 'other' }, 'text', bytes('a'));
    expect(seen.messages).toEqual([{ kind: 'other' }]);
    expect(seen.errors.map(({ message }) => message)).toEqual([
      expect.stringContaining('given a string'),
      'The buffer is read-only',
    ]);
  });

  test('bytes that an earlier handler emits during a step are queued behind it', () => {
    let source = {};
    const seen = harness(
      {
        onAdded(ctx) {
          source = ctx;
        },
      },
      decoderOf(pairs),
    );
    seen.onMessage = (message) => message === 'ab' && source.emit(bytes('fgh'));
    seen.feed('abcde');
    expect(seen.messages).toEqual(['ab', 'cd', 'ef', 'gh']);
  });
});

describe('MessageToMessageDecoder', () => {
  class Words extends fw.MessageToMessageDecoder {
    decode(text, ctx) {
      if (text.startsWith('!')) throw bad(text === '!skip');
      for (const word of text.split(' ')) ctx.emit(word);
    }
  }

  test('emits any number of messages, and lets by what it does not read', () => {
    const seen = harness(Object.assign(new Words(), { reads: (message) => typeof message === 'string' }));
    seen.channel.writeInbound('a b', 7);
    expect(seen.messages).toEqual(['a', 'b', 7]);
  });

  test('goes on after a recoverable error only', () => {
    const seen = harness(new Words());
    seen.channel.writeInbound('!skip', 'a', '!stop', 'b');
    expect([seen.messages, seen.errors.length]).toEqual([['a'], 2]);
  });
});

describe('encoders', () => {
  const encoderOf = (Base, encodeMessage) =>
    Object.assign(new (class Mine extends Base {})(), { encode: encodeMessage });

  test('chain toward the wire, and let bytes by', () => {
    const seen = harness(
      encoderOf(fw.MessageToByteEncoder, (text) => [bytes(text), bytes(';')]),
      encoderOf(fw.MessageToMessageEncoder, (text) => text.split(' ')),
    );
    seen.write('a b', bytes('raw'));
    expect(seen.output()).toBe('a;b;raw');
  });

  test('the pieces of one message make one frame', () => {
    const seen = harness(
      new fw.LengthFieldPrepender({ lengthFieldLength: 1 }),
      encoderOf(fw.MessageToByteEncoder, () => [bytes('a'), bytes('b')]),
    );
    seen.write({});
    expect(seen.output()).toBe('\x02ab');
  });

  test.each([
    [fw.MessageToByteEncoder, 'text'],
    [fw.MessageToByteEncoder, [bytes('a'), 'text']],
    [fw.MessageToMessageEncoder, 'text'],
  ])('a wrong result is refused, with nothing written', (Base, result) => {
    const seen = harness(encoderOf(Base, () => result));
    expect(() => seen.write(1)).toThrow('Mine must encode to');
    expect(seen.output()).toBe('');
  });

  const body = new Uint8Array(100_000);
  test.each([
    [new fw.HttpResponseEncoder(), fw.httpResponse({ body })],
    [new fw.HttpResponseEncoder(), fw.httpResponse({ body, trailers: { a: 'b' } })],
    [new fw.RedisEncoder(), fw.redisCommand('SET', 'k', body)],
    [new fw.StompSubframeEncoder(), fw.stompFrame({ command: 'SEND', body })],
    [new fw.LengthFieldPrepender(), body],
  ])('$name writes a large body without a copy', (encoder, message) => {
    const channel = new fw.EmbeddedChannel(encoder);
    channel.writeOutbound(message);
    expect(channel.outboundMessages).toContain(body);
  });

  test('messages of any size and number keep their bytes as slabs fill', () => {
    const texts = Array.from({ length: 400 }, (_, index) => 'é'.repeat(index * 13));
    const messages = [...texts.map(fw.redisSimple), fw.redisArray(texts)];
    const { records } = decodeRecords('resp', [encode(new fw.RedisEncoder(), ...messages)]);
    expect(records.pop().items.map(({ value }) => value.length)).toEqual(
      texts.map((text) => 2 * text.length),
    );
    expect(records.map(({ value }) => value)).toEqual(texts);
  });
});

describe('messages', () => {
  const decode = (protocol, input) => {
    const channel = new fw.EmbeddedChannel(makePipeline(protocol));
    channel.writeInbound(Buffer.from(input, 'latin1'));
    return channel.readInbound();
  };

  test.each([
    ['http-request', 'GET / HTTP/1.1\r\nHost: one\r\n\r\n', fw.httpRequest({ headers: { Host: 'one' } })],
    ['stomp', 'SEND\nk:one\n\n\0', fw.stompFrame({ command: 'SEND', headers: { k: 'one' } })],
    ['resp', '*1\r\n$3\r\none\r\n', fw.redisCommand('one')],
    ['line', 'one\n', bytes('one')],
  ])('%s: compare by content, with plain Uint8Arrays for bytes', (protocol, input, expected) => {
    expect(decode(protocol, input)).toEqual(expected);
    expect(decode(protocol, input.replace('one', 'two'))).not.toEqual(expected);
  });

  test('lazy headers print and serialise', () => {
    const request = decode('http-request', 'GET / HTTP/1.1\r\nHost: one\r\n\r\n');
    expect(inspect([request])).toContain("headers: [ [ 'Host', 'one' ] ]");
    expect(JSON.stringify(request.headers)).toBe('[["Host","one"]]');
    expect(request.headers[Symbol.for('nodejs.util.inspect.custom')]()).toEqual([['Host', 'one']]);
  });
});

describe('options', () => {
  const classes = Object.entries(fw).filter(
    ([name, value]) =>
      value.prototype instanceof fw.Handler && !/^(Message|Byte|Dispatch|Fetch|WebSocketServer)/.test(name),
  );

  test.each(classes)('%s refuses a misspelt option at once', (name, Class) => {
    expect(() => new Class({ maxLenght: 1 })).toThrow(`${name} has no option "maxLenght"`);
    expect(() => new Class(1024)).toThrow('takes an options object');
  });

  test.each([-1, 1.5, Number.NaN, Number.POSITIVE_INFINITY, '10', null])(
    '%s is not a limit',
    (maxContentLength) => {
      expect(() => new fw.HttpObjectAggregator({ maxContentLength })).toThrow(
        'maxContentLength must be a whole number from 0',
      );
    },
  );

  test.each([fw.httpRequest, fw.httpResponse, fw.httpRequestHead, fw.httpResponseHead, fw.stompFrame])(
    '$name refuses a misspelt field',
    (make) => {
      expect(() => make({ header: {} })).toThrow('has no option "header"');
    },
  );
});

test('every size limit has a finite default', () => {
  const limits = Object.values(PROTOCOLS)
    .flatMap(({ options }) => Object.entries(options))
    .filter(([name]) => name.startsWith('max'));
  expect(limits.length).toBeGreaterThan(30);
  expect(limits.filter(([, { fallback }]) => !(fallback <= 2 ** 30))).toEqual([]);
});
