import { createHash } from 'node:crypto';
import fc from 'fast-check';
import * as fw from 'framewright';
import { cutInto, cuts } from 'framewright/fuzz';
import { describe, expect, test } from 'vitest';
import { bytes, encode, harness, latin1, SEED, thrownBy } from '../../support/helpers.js';

const sum = (text) => createHash('sha1').update(text).digest('hex').slice(0, 8);
const seal = (text) => text + sum(text);
const sealedWithin = (start, end) => (frame) => {
  const text = latin1(frame.subarray(start, frame.length - end));
  return seal(text.slice(0, -8)) === text;
};
const sized = (text) => `\xaa${String.fromCharCode(text.length)}${text}`;
const LENGTH = { magic: [0xaa], lengthFieldOffset: 1, lengthFieldLength: 1 };
const frameLength = (start) => (start[0] !== 0xaa ? 0 : start.length < 2 ? undefined : start[1] + 2);

/** A decoder's class and options, its frame of a text, and how many frames after noise the framing may cost. */
const FRAMINGS = {
  'a length field': [fw.LengthFieldBasedFrameDecoder, { ...LENGTH, check: sealedWithin(2, 0) }, sized, 0],
  'a computed length': [fw.ComputedLengthFrameDecoder, { frameLength, check: sealedWithin(2, 0) }, sized, 0],
  'STX and ETX': [
    fw.DelimiterBasedFrameDecoder,
    { magic: '\x02', delimiter: '\x03', check: sealedWithin(1, 1) },
    (text) => `\x02${text}\x03`,
    0,
  ],
  'a restart': [
    fw.DelimiterBasedFrameDecoder,
    { magic: '\x02', delimiter: '\x03', restartAtMagic: true },
    (text) => `\x02${text}\x03`,
    0,
  ],
  'one flag': [
    fw.DelimiterBasedFrameDecoder,
    { magic: '~', delimiter: '~', check: sealedWithin(1, 1) },
    (text) => `~${text}~`,
    0,
  ],
  'a fixed length': [
    fw.FixedLengthFrameDecoder,
    { frameLength: 12, check: sealedWithin(0, 0) },
    (text) => text,
    0,
  ],
  lines: [fw.LineBasedFrameDecoder, { check: sealedWithin(0, 1) }, (text) => `${text}\n`, 1],
  SLIP: [
    fw.SlipFrameDecoder,
    { check: sealedWithin(0, 0) },
    (text) => encode(new fw.SlipFrameEncoder(), text),
    1,
  ],
  COBS: [
    fw.CobsFrameDecoder,
    { check: sealedWithin(0, 0) },
    (text) => encode(new fw.CobsFrameEncoder(), text),
    1,
  ],
};

const noise = fc.array(fc.oneof(fc.constantFrom(0xaa, 2, 3, 0x7e, 0x0a, 0xc0, 0xdb, 0), fc.nat(255)), {
  maxLength: 40,
});
const texts = fc.uniqueArray(fc.stringMatching(/^[a-z]{4}$/), { minLength: 3, maxLength: 8 });

describe.each(Object.entries(FRAMINGS))('%s', (_, [Decoder, options, frameOf, cost]) => {
  test('after any noise, every later frame is delivered that the framing allows', () =>
    fc.assert(
      fc.property(noise, texts, cuts(), (junk, sent, sizes) => {
        const seen = harness(new Decoder(options));
        seen.feed(...cutInto(bytes(latin1(junk) + sent.map(seal).map(frameOf).join('')), sizes));
        seen.channel.finish();
        const later = sent.slice(cost).map(seal);
        expect(seen.messages.slice(-later.length).map((frame) => latin1(frame).slice(-12))).toEqual(later);
        if (seen.messages.length < sent.length) expect(seen.errors).not.toEqual([]);
      }),
      { ...SEED, numRuns: 300 },
    ));

  test('silence inside a frame drops it, and the next is whole', () => {
    const seen = harness(new Decoder({ ...options, gapTimeout: 50 }));
    const frame = frameOf(seal('abcd'));
    for (const [read, wait] of [
      [frame.slice(0, 5), 50],
      [frame.slice(0, 3), 49],
      [frame.slice(3, 6), 49],
      [frame.slice(6), 999],
    ]) {
      seen.feed(read);
      seen.channel.advanceTime(wait);
    }
    expect([seen.codes(), seen.messages.length, seen.errors[0].recoverable]).toEqual([
      ['frame.gap'],
      1,
      true,
    ]);
  });
});

test('a stretch of noise gives one error, however many false starts it has', () => {
  const seen = harness(new fw.LengthFieldBasedFrameDecoder({ ...LENGTH, check: sealedWithin(2, 0) }));
  seen.feed(`${'\xaa\x09x'.repeat(50)}${sized(seal('a'))}${'\xaa\x01'.repeat(9)}${sized(seal('b'))}`);
  expect([seen.messages.length, seen.codes()]).toEqual([2, ['frame.check-failed', 'frame.check-failed']]);
});

test('the bytes that check sees grow in proportion to the noise', () => {
  const checkedFor = (length) => {
    let checked = 0;
    const check = (frame) => {
      checked += frame.length;
      return false;
    };
    const seen = harness(new fw.LengthFieldBasedFrameDecoder({ ...LENGTH, lengthFieldLength: 2, check }));
    seen.feed('\xaa'.repeat(length));
    return checked / length;
  };
  expect(checkedFor(1_000_000)).toBeLessThan(100);
});

test('a frame that is too long leaves its header in the error, and decoding goes on', () => {
  const decoders = [
    new fw.LengthFieldBasedFrameDecoder({ lengthFieldOffset: 1, lengthFieldLength: 1, maxFrameLength: 4 }),
    new fw.ComputedLengthFrameDecoder({ frameLength, maxFrameLength: 4 }),
  ];
  for (const seen of decoders.map((decoder) => harness(decoder))) {
    seen.feed(sized('too long') + sized('ok'));
    expect([latin1(seen.errors[0].skipped).slice(0, 2), seen.messages]).toEqual([
      '\xaa\x08',
      [bytes(sized('ok'))],
    ]);
  }
});

test("a user's function that gives no answer is named", () => {
  const decode = (options) =>
    thrownBy(() => fw.decodeAll(new fw.ComputedLengthFrameDecoder(options), 'abcdef')).message;
  expect(decode({ frameLength: () => 1, check() {} })).toContain('true or false');
  expect(decode({ frameLength: () => -1 })).toContain('found -1');
  expect(decode({ frameLength: () => undefined, maxFrameLength: 3 })).toContain('maxFrameLength');
});

test('ByteBuffer has text that ends in a NUL or follows its length, and can refuse bad UTF-8', () => {
  const buffer = new fw.ByteBuffer()
    .writeNulText('é')
    .writePrefixedText('世', 2, 'little')
    .writePrefixedText('a', 'varint');
  expect(latin1(buffer.getBytes(0, buffer.writerIndex))).toBe('\xc3\xa9\0\x03\0\xe4\xb8\x96\x01a');
  expect([
    buffer.readNulText(),
    buffer.readPrefixedText(2, 'little'),
    buffer.readPrefixedText('varint'),
  ]).toEqual(['é', '世', 'a']);
  const bad = fw.ByteBuffer.wrap(bytes('\x01\xff'));
  for (const read of [
    () => bad.readNulText(),
    () => bad.readPrefixedText(1, 'big', 'strict-utf8'),
    () => bad.readPrefixedText(2),
    () => buffer.writeNulText('\0'),
  ])
    expect(read).toThrow(RangeError);
  expect(bad.readerIndex).toBe(0);
});
