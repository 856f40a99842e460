import fc from 'fast-check';
import { expect, test } from 'vitest';
import { allocate } from '../../buffer/bytes.js';
import { native } from '../../buffer/native.js';
import { readLatin1, readUtf8, utf8Bytes } from '../../buffer/text.js';
import { Utf8Window } from '../../buffer/utf8-window.js';
import { bytes, SEED } from '../support/helpers.js';

test('each test project runs with the routines that it is named for', ({ task }) => {
  expect(native !== undefined).toBe(task.file.projectName !== 'portable');
});

test('text is converted as Node converts it', () => {
  const texts = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 60, size: 'max' }),
    fc.constantFrom('\ud800', 'é'.repeat(3000), 'a'.repeat(2 ** 20)),
  );
  fc.assert(
    fc.property(
      texts,
      (text) =>
        Buffer.from(text).equals(utf8Bytes(text)) &&
        readUtf8(utf8Bytes(text)) === Buffer.from(text).toString(),
    ),
    SEED,
  );
  fc.assert(
    fc.property(
      fc.uint8Array({ maxLength: 9000, size: 'max' }),
      (data) => readLatin1(data) === Buffer.from(data).toString('latin1'),
    ),
    SEED,
  );
});

test('a window gives the same strings as separate conversions, in any order and for any bytes', () => {
  const valid = [
    'abc',
    'a'.repeat(90),
    '\xc3\xa9',
    '\xe2\x82\xac',
    '\xf0\x9f\x98\x80',
    '\xef\xbb\xbf',
    '\xf4\x8f\xbf\xbf',
  ];
  const invalid = [
    '\xc0\x80',
    '\xed\xa0\x80',
    '\xe0\x80\x80',
    '\xf4\x90\x80\x80',
    '\xf0\x80\x80\x80',
    '\xe2\x82',
    '\x80',
    '\xff',
  ];
  const unit = fc.oneof({ weight: 60, arbitrary: fc.constantFrom(...valid) }, fc.constantFrom(...invalid));
  const listOf = (each) =>
    fc.array(
      fc.array(each, { maxLength: 5 }).map((units) => units.join('')),
      { maxLength: 80, size: 'max' },
    );
  const strings = fc.oneof(listOf(unit), listOf(fc.constantFrom(...valid)));
  const property = fc.property(strings, strings, fc.boolean(), (one, other, isReversed) => {
    const cuts = [one, other].map((list) => {
      const data = bytes(list.map((text) => `${text}\r\n`).join(''));
      const window = new Utf8Window(data);
      let at = 0;
      const ranges = list.map((text) => {
        at += text.length + 2;
        return [at - text.length - 2, at - 2];
      });
      return (isReversed ? ranges.reverse() : ranges).map(
        ([start, end]) =>
          () =>
            window.cut(start, end) === Buffer.from(data).toString('utf8', start, end),
      );
    });
    // Two windows in turn, since they share one table.
    return cuts[0].every((isRight, index) => isRight() && (index % 9 > 0 || (cuts[1][index]?.() ?? true)));
  });
  fc.assert(property, { ...SEED, numRuns: 1500 });
});

test('allocation survives the transfer of its slab', () => {
  const { buffer } = allocate(8);
  structuredClone(buffer, { transfer: [buffer] });
  expect(utf8Bytes('still works')).toEqual(bytes('still works'));
});
