import * as fw from 'framewright';
import { decodeRecords, testFixtures } from 'framewright/testing';
import { expect, test } from 'vitest';
import { bytes, latin1 } from '../../support/helpers.js';

testFixtures('fixtures/framing-options.jsonl', test);

const prepend = (options, payload) =>
  latin1(fw.encodeAll(new fw.LengthFieldPrepender(options), bytes(payload)));
const delimit = (options, payload) => latin1(fw.encodeAll(new fw.DelimiterFrameEncoder(options), payload));
const TWELVE = 'hello, world';

test.each([
  [{ lengthFieldFormat: 'decimal' }, `0012${TWELVE}`],
  [{ lengthFieldFormat: 'hex', lengthFieldLength: 2 }, `0C${TWELVE}`],
  [{ lengthFieldFormat: 'bcd', lengthFieldLength: 2 }, `\0\x12${TWELVE}`],
  [{ lengthFieldFormat: 'bcd', lengthFieldLength: 2, byteOrder: 'little' }, `\x12\0${TWELVE}`],
  [{ lengthFieldFormat: 'varint', lengthFieldOffset: 1, magic: 'h' }, `h\x0b${TWELVE.slice(1)}`],
  [{ lengthFieldFormat: 'decimal', lengthFieldSeparator: ':', terminator: ',' }, `12:${TWELVE},`],
])('%j writes %j', (options, expected) => expect(prepend(options, TWELVE)).toBe(expected));

test('the delimiter encoder writes the magic, and the first of several', () => {
  expect(delimit({ magic: '\x02', delimiter: ['\x03', '\n'] }, 'a')).toBe('\x02a\x03');
});

test.each([
  [() => prepend({ lengthFieldFormat: 'decimal', lengthFieldLength: 1 }, TWELVE), 'does not fit'],
  [() => prepend({ lengthFieldFormat: 'varint', lengthFieldLength: 1 }, 'x'.repeat(128)), 'does not fit'],
  [() => prepend({ magic: 'M', lengthFieldOffset: 1 }, TWELVE), 'starts with the magic'],
  [() => prepend({ magic: 'M' }, 'M'), 'within lengthFieldOffset'],
  [() => prepend({ lengthFieldSeparator: ':' }, ''), "'decimal' or 'hex'"],
  [() => prepend({ lengthFieldFormat: 'hex', byteOrder: 'little' }, ''), 'means nothing'],
  [() => new fw.LengthFieldBasedFrameDecoder({ stripHeader: true, initialBytesToStrip: 1 }), 'not both'],
  [() => delimit({ delimiter: ['\n', ';'] }, 'a;'), 'cannot hold'],
  [() => delimit({ delimiter: ['\n', '\r\n'] }, 'a\r'), 'run into'],
  [() => delimit({ delimiter: ['\r', '\r\n'] }, ''), 'start of another'],
  [() => delimit({ delimiter: [] }, ''), 'not empty'],
])('a mistake is named: %#', (action, text) => expect(action).toThrow(text));

test('each stretch of noise gives one recoverable error, at its start', () => {
  const options = { magic: 'M', lengthFieldOffset: 1, lengthFieldLength: 1, maxFrameLength: 9 };
  const { records, errors } = decodeRecords('length-field', ['xxM\xffyM\0', 'zzM\0'], options);
  expect([records.length, errors]).toMatchObject([
    2,
    [0, 7].map((offset) => ({ offset, recoverable: true })),
  ]);
});
