import * as fw from 'framewright';
import { decodeRecords } from 'framewright/testing';
import { expect, test } from 'vitest';
import { bytes, encode, harness, thrownBy } from '../../support/helpers.js';

test.each([
  ['GET / HTTP/1.1\r\n', 'starts with the text "GET "'],
  ['\x16\x03\x01\x02\x00', 'TLS record'],
  ['\xff\xff\xff\xff', 'of 4294967299 bytes is over'],
])('an absurd length in %j names its cause', (input, cause) => {
  expect(decodeRecords('length-field', [input]).errors).toMatchObject([
    { kind: 'too-long', recoverable: true, message: expect.stringContaining(cause) },
  ]);
});

test('a limit fires before the frame or its line end arrives', () => {
  const [sized, line] = [
    harness(new fw.VarintFrameDecoder({ maxFrameLength: 2 })),
    harness(new fw.LineBasedFrameDecoder({ maxFrameLength: 2 })),
  ];
  sized.feed('\x03');
  line.feed('ab\r');
  expect([sized.codes(), line.codes()]).toEqual([['frame.too-long'], []]);
  line.feed('\r');
  expect([
    line.codes(),
    line.held(),
    ...[sized, line].map((seen) => seen.channel.pipeline.get(seen.channel.pipeline.names[0]).holdsInput),
  ]).toEqual([['frame.too-long'], 0, true, true]);
});

test.each([
  [new fw.LengthFieldPrepender(), 'é', '\0\0\0\x02\xc3\xa9'],
  [new fw.LengthFieldPrepender({ lengthFieldOffset: 1, lengthAdjustment: -4 }), 'ZI', 'Z\0\0\0\x05I'],
  [new fw.LengthFieldPrepender({ lengthFieldLength: 8, byteOrder: 'little' }), '', '\0'.repeat(8)],
  [new fw.VarintLengthPrepender(), 'a'.repeat(300), `\xac\x02${'a'.repeat(300)}`],
  [new fw.LineEncoder({ lineEnding: '\r\n' }), 'a', 'a\r\n'],
  [new fw.LineEncoder(), 'a\r', 'a\r\r\n'],
  [new fw.DelimiterFrameEncoder({ delimiter: bytes('\0') }), 'a', 'a\0'],
  [new fw.FixedLengthFrameEncoder({ frameLength: 2 }), 'é', '\xc3\xa9'],
])('$name frames case %#', (encoder, payload, expected) => expect(encode(encoder, payload)).toBe(expected));

test.each([
  [new fw.LengthFieldPrepender({ lengthFieldLength: 1 }), 'a'.repeat(256), 'frame.length-overflow'],
  [new fw.LengthFieldPrepender({ lengthAdjustment: 2 }), 'a', 'frame.too-short'],
  [new fw.LengthFieldPrepender({ lengthFieldOffset: 2, lengthAdjustment: -4 }), 'a', 'frame.too-short'],
  [new fw.LineEncoder(), 'a\nb', 'frame.holds-delimiter'],
  [new fw.DelimiterFrameEncoder({ delimiter: '--' }), 'a--b', 'frame.holds-delimiter'],
  [new fw.DelimiterFrameEncoder({ delimiter: '--' }), 'a-', 'frame.holds-delimiter'],
  [new fw.FixedLengthFrameEncoder({ frameLength: 2 }), 'a', 'frame.length-mismatch'],
])('$name refuses case %#', (encoder, payload, code) =>
  expect(thrownBy(() => encode(encoder, payload)).code).toBe(code),
);

test.each([
  [() => new fw.LengthFieldBasedFrameDecoder({ lengthFieldLength: 5 }), 'one of 1, 2, 3, 4, 8'],
  [() => new fw.LengthFieldBasedFrameDecoder({ maxFrameLength: 3 }), 'at least 4'],
  [() => new fw.DelimiterBasedFrameDecoder({ delimiter: '' }), 'not empty'],
  [() => new fw.FixedLengthFrameDecoder(), 'frameLength must be'],
])('a layout that cannot work is refused at once: %#', (make, message) => expect(make).toThrow(message));
