import fc from 'fast-check';
import { LineBasedFrameDecoder } from 'framewright';
import { expect, test } from 'vitest';
import { harness, latin1, SEED } from '../../support/helpers.js';

test('a bare CR ends its line before more comes, and the LF after it is no line', () => {
  const seen = harness(new LineBasedFrameDecoder({ allowBareCr: true }));
  seen.feed('a\r\r');
  expect(seen.messages.map(latin1)).toEqual(['a', '']);
  seen.feed('\n', 'b\r', '\n', '\n');
  expect(seen.messages.map(latin1)).toEqual(['a', '', 'b', '']);
});

test('lines are those that a regular expression finds, in any reads', () => {
  const reads = fc.array(fc.string({ unit: fc.constantFrom('a', 'a', '\r', '\n'), maxLength: 6 }));
  const options = fc.record({
    allowBareCr: fc.boolean(),
    allowUnterminated: fc.boolean(),
    maxFrameLength: fc.nat(5),
  });
  const property = fc.property(reads, options, (reads, options) => {
    const lines = reads.join('').split(options.allowBareCr ? /\r\n|\r|\n/ : /\r?\n/);
    const last = lines.pop();
    const expected = lines.map((line) => (line.length > options.maxFrameLength ? 'too-long' : line));
    const rest = options.allowUnterminated ? last : last.replace(/\r$/, '');
    if (rest.length > options.maxFrameLength) expected.push('too-long');
    else if (last !== '') expected.push(options.allowUnterminated ? last : 'truncated');

    const seen = harness(new LineBasedFrameDecoder(options));
    seen.errors = seen.messages;
    seen.feed(...reads);
    seen.channel.finish();
    expect(seen.messages.map((line) => line.kind ?? latin1(line))).toEqual(expected);
  });
  fc.assert(property, { ...SEED, numRuns: 500 });
});
