import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, encode, harness, kinds, thrownBy } from '../../support/helpers.js';

const values = (input, options) => {
  const seen = harness(new fw.RedisValueDecoder(options));
  seen.feed(input);
  return seen.messages;
};
const bulkHead = (length, type = 'bulk', format = undefined) => ({
  kind: 'redis.bulk-head',
  type,
  length,
  format,
});
const aggregateHead = (length, type = 'array') => ({ kind: 'redis.aggregate-head', type, length });
const content = (text) => ({ kind: 'redis.content', data: bytes(text) });
const BULK_END = { kind: 'redis.bulk-end' };
const END = { kind: 'redis.aggregate-end' };
const one = fw.redisInteger(1);

describe('RedisDecoder', () => {
  test.each([
    ['array', '*2', 2],
    ['set', '~2', 2],
    ['push', '>2', 2],
    ['map', '%1', 1],
    ['attributes', '|1', 1],
  ])('without its aggregators, %s is a head, its elements and an end', (type, header, length) => {
    const seen = harness(new fw.RedisDecoder());
    seen.feed(`${header}\r\n:1\r\n:1\r\n`);
    expect(seen.messages).toEqual([aggregateHead(length, type), one, one, END]);
  });

  test.each([
    [16_384, ['redis.bulk']],
    [16_385, ['redis.bulk-head', 'redis.content', 'redis.bulk-end']],
  ])('a string of %i bytes is whole or in parts by its size alone', (size, expected) => {
    const input = `$${size}\r\n${'a'.repeat(size)}\r\n`;
    for (const reads of [[input], [...input]]) {
      const seen = harness(new fw.RedisDecoder());
      seen.feed(...reads);
      expect([...new Set(kinds(seen.messages))]).toEqual(expected);
    }
  });

  test('an aggregate is a head, its elements and an end', () => {
    const seen = harness(new fw.RedisDecoder());
    seen.feed('%1\r\n*0\r\n=7\r\ntxt:\xc3\xa9!\r\n');
    expect(seen.messages).toEqual([
      aggregateHead(1, 'map'),
      aggregateHead(0),
      END,
      fw.redisVerbatim('é!'),
      END,
    ]);
    expect([seen.messages[3].text(), fw.redisBulk('é').text()]).toEqual(['é!', 'é']);
  });
});

describe('RedisValueDecoder', () => {
  test('gives plain values', () => {
    expect(
      values(
        '+OK\r\n$2\r\n\xc3\xa9\r\n:-7\r\n:9007199254740993\r\n(5\r\n,-0\r\n,-inf\r\n#t\r\n$-1\r\n=5\r\ntxt:a\r\n|1\r\n:1\r\n:2\r\n%1\r\n*0\r\n~1\r\n_\r\n',
      ),
    ).toEqual([
      'OK',
      'é',
      -7,
      9007199254740993n,
      5n,
      -0,
      Number.NEGATIVE_INFINITY,
      true,
      null,
      'a',
      new Map([[[], new Set([null])]]),
    ]);
  });

  test('tells errors and pushes from other replies', () => {
    const [[error], push] = values('*1\r\n-WRONGTYPE no\r\n>1\r\n$1\r\na\r\n');
    expect(error).toBeInstanceOf(fw.RedisReplyError);
    expect([error.code, error.message, push]).toEqual([
      'WRONGTYPE',
      'WRONGTYPE no',
      { kind: 'redis.push-value', items: ['a'] },
    ]);
  });

  test('keeps strings as bytes on request', () => {
    expect(values('$1\r\n\xff\r\n+OK\r\n', { strings: 'bytes' })).toEqual([bytes('\xff'), 'OK']);
  });

  test('says what it holds of an open message, and nothing after the close', () => {
    const seen = harness(new fw.RedisValueDecoder());
    expect(seen.held()).toBe(0);
    seen.feed(':1\r\n*3\r\n-\r\n$20000\r\nabc');
    expect(seen.held()).toBe(18);
    seen.channel.close();
    expect(seen.held()).toBe(0);
  });
});

describe('RedisEncoder', () => {
  test.each([
    [
      fw.redisCommand('SET', 'a\r\nb', 1e21, -1.5, 2n, -0, bytes('\xff'), Number.POSITIVE_INFINITY),
      '*8\r\n$3\r\nSET\r\n$4\r\na\r\nb\r\n$22\r\n1000000000000000000000\r\n$4\r\n-1.5\r\n$1\r\n2\r\n$1\r\n0\r\n$1\r\n\xff\r\n$3\r\ninf\r\n',
    ],
    [fw.redisInteger(2 ** 60), ':1152921504606846976\r\n'],
    [fw.redisError('ERR é'), '-ERR \xc3\xa9\r\n'],
    [fw.redisNull('array'), '*-1\r\n'],
    [fw.redisNull(), '_\r\n', '$-1\r\n'],
    [
      fw.redisArray([fw.redisBoolean(true), fw.redisBoolean(false)]),
      '*2\r\n#t\r\n#f\r\n',
      '*2\r\n:1\r\n:0\r\n',
    ],
    [fw.redisDouble(-0), ',-0\r\n', '$2\r\n-0\r\n'],
    [fw.redisBignum(-5n), '(-5\r\n', '$2\r\n-5\r\n'],
    [fw.redisBulkError('a\nb'), '!3\r\na\nb\r\n', '-a b\r\n'],
    [fw.redisVerbatim('a', 'mkd'), '=5\r\nmkd:a\r\n', '$1\r\na\r\n'],
    [fw.redisMap({ a: fw.redisSet([]) }), '%1\r\n$1\r\na\r\n~0\r\n', '*2\r\n$1\r\na\r\n*0\r\n'],
    [fw.redisPush([fw.redisMap([[one, one]])]), '>1\r\n%1\r\n:1\r\n:1\r\n', '*1\r\n*2\r\n:1\r\n:1\r\n'],
    [{ ...one, attributes: [[one, one]] }, '|1\r\n:1\r\n:1\r\n:1\r\n', ':1\r\n'],
    [
      [
        aggregateHead(1),
        aggregateHead(1, 'attributes'),
        one,
        bulkHead(1),
        content('x'),
        BULK_END,
        END,
        bulkHead(1, 'verbatim', 'txt'),
        content(''),
        content('a'),
        BULK_END,
        END,
      ],
      '*1\r\n|1\r\n:1\r\n$1\r\nx\r\n=5\r\ntxt:a\r\n',
      '*1\r\n$1\r\na\r\n',
    ],
  ])('case %# in RESP3 and in RESP2', (messages, resp3, resp2 = resp3) => {
    const seen = harness(new fw.RedisEncoder());
    seen.write(...[messages].flat());
    expect(seen.output()).toBe(resp3);
    seen.channel.pipeline.get('RedisEncoder').version = 2;
    seen.write(...[messages].flat());
    expect([seen.output(), seen.channel.pipeline.get('RedisEncoder').version]).toEqual([resp2, 2]);
  });

  const cyclic = fw.redisArray([]);
  cyclic.items.push(cyclic);

  test.each(
    [
      fw.redisSimple('OK\r\n+injected'),
      fw.redisError('a\nb'),
      fw.redisSimple(7),
      fw.redisInteger(1e21),
      fw.redisInteger(1.5),
      fw.redisInteger(2n ** 63n),
      fw.redisDouble('1\r\n'),
      fw.redisBignum('1\r\n'),
      fw.redisNull('other'),
      fw.redisVerbatim('a', 'text'),
      { kind: 'redis.bulk', value: 'text' },
      { kind: 'redis.array', items: 'ab' },
      { kind: 'redis.array', items: [null] },
      { kind: 'redis.array', items: [{}] },
      { kind: 'redis.map', entries: [[one]] },
      { kind: 'redis.push-value', items: [] },
      fw.redisArray(['fine', fw.redisSimple('\n')]),
      cyclic,
      content('a'),
      END,
      bulkHead(-1),
      bulkHead(1, 'other'),
      aggregateHead(undefined, 'push'),
      aggregateHead(1, 'other'),
    ].map((message) => [message]),
  )('invalid message %# is refused with nothing written', (message) => {
    const seen = harness(new fw.RedisEncoder());
    expect(thrownBy(() => seen.write(message)).name).toBe('CodecError');
    seen.write(one);
    expect(seen.output()).toBe(':1\r\n');
  });

  test.each([
    [[bulkHead(1), one]],
    [[bulkHead(1), content('ab')]],
    [[bulkHead(1), BULK_END]],
    [[bulkHead(0), END]],
    [[aggregateHead(0), one]],
    [[aggregateHead(1), END]],
    [[aggregateHead(undefined), aggregateHead(0, 'attributes'), END, END]],
    [[aggregateHead(undefined, 'map'), one, END]],
  ])('parts that disagree are refused: %#', (parts) => {
    const seen = harness(new fw.RedisEncoder());
    seen.write(...parts.slice(0, -1));
    expect(thrownBy(() => seen.write(parts.at(-1))).code).toMatch(
      /^redis\.(part-out-of-order|length-mismatch)$/,
    );
  });

  test.each([bulkHead(undefined), bulkHead(1, 'bulk-error'), aggregateHead(undefined)])(
    'RESP2 has no streamed form for %j',
    (part) => {
      expect(() => encode(new fw.RedisEncoder({ version: 2 }), part)).toThrow('Expected');
    },
  );

  test('constructors refuse what is not a value', () => {
    for (const make of [
      () => fw.redisCommand(),
      () => fw.redisCommand('GET', undefined),
      () => fw.redisArray('ab'),
      () => fw.redisArray([1]),
    ])
      expect(make).toThrow(TypeError);
    expect(() => fw.redisCommand('SET', Number.NaN)).toThrow('NaN');
  });
});
