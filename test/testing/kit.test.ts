import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import * as fw from 'framewright';
import * as fuzz from 'framewright/fuzz';
import {
  checkFixture,
  decodeRecords,
  formatFixture,
  fromRecord,
  loadFixtures,
  parseFixtures,
  testFixtures,
  toRecord,
  updateFixtures,
} from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { bytes, encode, SEED, thrownBy } from '../support/helpers.js';
import { scratchFolder } from '../support/network.js';

const FIXTURE = {
  name: 'one',
  protocol: 'resp',
  input: '+\xc3\xa9\r\n',
  expect: [{ type: 'simple', value: 'é' }],
};
const LINE = JSON.stringify(FIXTURE);

function fileWith(content) {
  const path = join(scratchFolder(), 'cases.jsonl');
  writeFileSync(path, content);
  return path;
}

/** A pipeline for frames of a length byte and a payload, whose decoder can be given a flaw. */
const codecWith = (flaw) => () => {
  const scratch = new Uint8Array(256);
  class Decoder extends fw.ByteToMessageDecoder {
    decode(input, ctx) {
      const length = input.getUint(input.readerIndex, 1);
      if (length > 20 && flaw !== 'ignores its limit') {
        throw flaw === 'crashes'
          ? new TypeError('Oops')
          : new fw.CodecError({ kind: 'too-long', code: 'my.long', message: 'Too long' });
      }
      if (input.readableBytes <= length && flaw !== 'depends on the cut') return;
      input.skip(1);
      const payload = input.readBytes(Math.min(length, input.readableBytes));
      if (flaw === 'reuses memory') scratch.set(payload);
      const delivered =
        flaw === 'reuses memory'
          ? scratch.subarray(0, length)
          : payload.slice(flaw === 'loses a byte' ? 1 : 0);
      if (flaw === 'modifies its input') payload.fill(0);
      ctx.emit(delivered);
    }
  }
  return fw
    .pipeline()
    .add(new fw.LengthFieldPrepender({ lengthFieldLength: 1 }))
    .add(new Decoder());
};

describe('fixture files', () => {
  test('a file of format version 1 opens whole', () => {
    const fixtures = loadFixtures('test/testing/version-1.jsonl');
    expect(`${fixtures.map(formatFixture).join('\n')}\n`).toBe(
      readFileSync('test/testing/version-1.jsonl', 'utf8'),
    );
    for (const fixture of fixtures.filter(({ protocol }) => protocol !== 'mine')) checkFixture(fixture);
    expect(fromRecord(fixtures.at(-1).expect[0])).toEqual({
      a: 1n,
      $b: bytes('\xff'),
      c: new Map([[Number.NaN, new Set([new Date(0)])]]),
      d: [null, new Error('e')],
    });
  });

  test.each([
    ['a BOM', `\ufeff${LINE}`],
    ['CRLF and blank lines', `\r\n${LINE}\r\n \r\n`],
    ['UTF-16LE', Buffer.from(`\ufeff${LINE}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${LINE}`, 'utf16le').swap16()],
  ])('load the same with %s', (_, content) => expect(loadFixtures(fileWith(content))).toEqual([FIXTURE]));

  test.each([
    ['{"name":', 'not JSON'],
    ['[]', 'one JSON object'],
    [LINE, 'also on line 1'],
    [JSON.stringify({ ...FIXTURE, name: 'b', expects: [] }), 'no field "expects"'],
    [JSON.stringify({ ...FIXTURE, name: 'b', input: '€' }), 'input must be'],
    [JSON.stringify({ ...FIXTURE, name: 'b', error: 'bad' }), 'error must be'],
    [JSON.stringify({ ...FIXTURE, name: 'b', expect: [{ type: 'Simple' }] }), 'known type'],
    [JSON.stringify({ version: 2, shape: 'new' }), 'needs a newer framewright'],
    [Buffer.from('"\xe9"', 'latin1'), 'not UTF-8'],
  ])('a broken one is reported by file and line: %s', (line, cause) => {
    const path = fileWith(Buffer.concat([Buffer.from(`${LINE}\n\n`), Buffer.from(line)]));
    const { message } = thrownBy(() => loadFixtures(path));
    expect(message).toContain(`${path}:3: `);
    expect(message).toContain(cause);
  });

  test('expectations are recorded on request, and other lines stay as they are', () => {
    const spaced = LINE.replace(':', ' : ');
    const path = fileWith(`${spaced}\n\n{"name":"new","protocol":"resp","input":":1\\r\\n?","why":"kept"}\n`);
    const run = (options) => testFixtures(path, (_, check) => check(), options);
    expect(() => run({ update: false })).toThrow(`${path}:3: Fixture "new" has no "expect" yet`);
    run({ update: true });
    expect(readFileSync(path, 'utf8')).toBe(
      `${spaced}\n\n{"name":"new","protocol":"resp","input":":1\\r\\n?","expect":[{"type":"integer","value":"1"}],"error":"malformed","why":"kept"}\n`,
    );
    expect(updateFixtures(path)).toEqual([]);
  });

  test('output that depends on the cut is not recorded, and an empty file is no pass', () => {
    const content = '{"name":"a","protocol":"mine","input":"\\u0002ab"}';
    const path = fileWith(content);
    expect(() => updateFixtures(path, { pipeline: codecWith('depends on the cut') })).toThrow('cut in two');
    expect(readFileSync(path, 'utf8')).toBe(content);
    expect(() => testFixtures(fileWith('\n'), test)).toThrow('has no fixtures');
  });
});

describe('a failure', () => {
  test('shows the fixture, the cut and the difference', () => {
    const fixture = {
      name: 'pair',
      protocol: 'mine',
      input: '\x02ab',
      expect: [{ type: 'bytes', data: 'ab' }],
    };
    checkFixture(fixture, { pipeline: codecWith('none') });
    expect(
      thrownBy(() => checkFixture(fixture, { pipeline: codecWith('depends on the cut') })).message,
    ).toContain(
      'Fixture "pair", cut in two at byte 1, between "\\x02" and "ab", differs at expect[0].data\n  expected: "ab"\n  received: ""',
    );
  });

  test.each([
    [{ error: 'malformed' }, 'at error'],
    [{ input: `${FIXTURE.input}?` }, 'redis.bad-type, offset 5'],
    [{ expect: [] }, 'expected: nothing'],
    [{ expect: [fw.redisSimple('é')] }, 'convert them with toRecord'],
    [{ protocol: 'other' }, 'give its pipeline'],
    [{ options: { maxDeep: 1 } }, 'no option "maxDeep"'],
  ])('is raised for %j', (change, text) =>
    expect(() => checkFixture({ ...FIXTURE, ...change })).toThrow(text),
  );
});

test("a message of a user's own protocol survives as a record", () => {
  const message = {
    id: 1n,
    $ref: bytes('\x00\xff'),
    nested: [new Map([['k', new Set([Number.POSITIVE_INFINITY])]]), new Date(5), null],
  };
  expect(fromRecord(JSON.parse(JSON.stringify(toRecord(message))))).toEqual(message);
  expect(() => fromRecord({ type: 'nonsense' })).toThrow('not a type of record');
  expect(() => decodeRecords('resp', bytes('+a\r\n'))).toThrow('a list of reads');
});

describe('the ready properties', () => {
  const propertiesOf = (flaw) =>
    fuzz.codecProperties({
      protocol: 'mine',
      pipeline: codecWith(flaw),
      messages: fc.uint8Array({ maxLength: 20 }),
      maxHeldBytes: 20,
    });

  test('hold for a sound codec', () => {
    const properties = propertiesOf('none');
    expect(Object.keys(properties)).toHaveLength(5);
    for (const property of Object.values(properties)) fc.assert(property, SEED);
  });

  test.each([
    ['depends on the cut', 'sameForEveryCut'],
    ['reuses memory', 'bytesNeverChange'],
    ['modifies its input', 'bytesNeverChange'],
    ['ignores its limit', 'heldBytesWithinLimit'],
    ['crashes', 'onlyCodecErrors'],
    ['loses a byte', 'roundTrip'],
  ])('catch a decoder that %s', (flaw, name) =>
    expect(fc.check(propertiesOf(flaw)[name], SEED).failed).toBe(true),
  );

  test.each([
    ['depends on the cut', 'sameForEveryCut'],
    ['crashes', 'onlyCodecErrors'],
    ['loses a byte', 'roundTrip'],
  ])('print a fixture line of one frame that fails on a decoder that %s', (flaw, name) => {
    const { message } = thrownBy(() => fc.assert(propertiesOf(flaw)[name], SEED));
    const [fixture] = parseFixtures(message.split('\n').find((line) => line.startsWith('{"name"')));
    expect(fixture.input.length).toBeLessThanOrEqual(21);
    expect(() => checkFixture(fixture, { pipeline: codecWith(flaw) })).toThrow(fixture.name);
  });
});

test.each([
  ['http-request', fuzz.httpRequests(), () => new fw.HttpRequestEncoder()],
  ['http-response', fuzz.httpResponses(), () => new fw.HttpResponseEncoder()],
  ['resp', fuzz.redisMessages(), () => new fw.RedisEncoder()],
  ['resp', fuzz.redisMessages({ version: 2 }), () => new fw.RedisEncoder({ version: 2 })],
  ['resp-command', fuzz.redisCommands(), () => new fw.RedisEncoder()],
  ['stomp', fuzz.stompFrames(), () => new fw.StompSubframeEncoder()],
])('the arbitrary messages of %s are valid', (protocol, messages, makeEncoder) => {
  const property = fc.property(
    messages,
    (message) =>
      void expect(decodeRecords(protocol, [encode(makeEncoder(), message)]).records).toEqual([
        toRecord(message),
      ]),
  );
  fc.assert(property, SEED);
});

test('damage mostly changes the bytes', () => {
  const valid = bytes('*1\r\n$4\r\nPING\r\n');
  const samples = fc.sample(fuzz.damaged(fc.constant(valid)), { ...SEED, numRuns: 100 });
  expect(samples.filter((sample) => Buffer.compare(sample, valid) !== 0).length).toBeGreaterThan(80);
});

test('a record never hides what a message holds', () => {
  class Opaque {
    #secret = 1;
    get secret() {
      return this.#secret;
    }
  }
  expect(() => toRecord(new Opaque())).toThrow('give it a toJSON method');
  const data = bytes('a');
  expect(
    toRecord([fw.ByteBuffer.wrap(data), data.buffer, new DataView(data.buffer), new Headers({ a: 'b' })])
      .value,
  ).toEqual([[97], { $bytes: 'a' }, { $bytes: 'a' }, [['a', 'b']]]);
});

test('a fixture fails if the number of errors depends on the cut', () => {
  const pipeline = () =>
    fw
      .pipeline()
      .add((_, ctx) =>
        ctx.emitError(new fw.CodecError({ kind: 'malformed', code: 'my.bad', message: 'Bad' })),
      );
  expect(() =>
    checkFixture({ name: 'a', protocol: 'mine', input: 'ab', expect: [], error: 'malformed' }, { pipeline }),
  ).toThrow('errors[1]');
});
