import { RedisReplyError } from 'framewright';
import { expect, onTestFinished, test } from 'vitest';
import { connectRedis } from '../../examples/redis-client.js';
import { startStore } from '../../examples/redis-server.js';
import { closing } from '../support/network.js';
import { run, startTap } from '../support/programs.js';
import { redisServer } from './servers.js';

const server = redisServer();
const cli = async (port, words, input) => (await run('redis-cli', ['-p', port, ...words], { input })).stdout;

async function client(version) {
  const redis = await connectRedis(server.port);
  onTestFinished(() => redis.close());
  await redis.send('HELLO', version);
  return redis;
}

test.each([
  [
    2,
    [
      'Hello World',
      12345,
      '3.141',
      '1234567999999999999999999999999999999',
      null,
      [0, 1, 2],
      [0, 1, 2],
      [0, 0, 1, 1, 2, 0],
      1,
    ],
  ],
  [
    3,
    [
      'Hello World',
      12345,
      Number('3.141'),
      1234567999999999999999999999999999999n,
      null,
      [0, 1, 2],
      new Set([0, 1, 2]),
      new Map([
        [0, false],
        [1, true],
        [2, false],
      ]),
      true,
    ],
  ],
])('redis-server gives every type in RESP%i', async (version, expected) => {
  const redis = await client(version);
  const types = ['string', 'integer', 'double', 'bignum', 'null', 'array', 'set', 'map', 'true'];
  expect(await Promise.all(types.map((type) => redis.send('DEBUG', 'PROTOCOL', type)))).toEqual(expected);
  expect([
    await redis.send('DEBUG', 'PROTOCOL', 'attrib'),
    await redis.send('DEBUG', 'PROTOCOL', 'verbatim'),
  ]).toEqual([expect.stringContaining('real reply'), 'This is a verbatim\nstring']);
  await expect(redis.send('NOPE')).rejects.toBeInstanceOf(RedisReplyError);
});

test('a large value and 20,000 pipelined commands', async () => {
  const redis = await client(3);
  const value = 'é\r\n'.repeat(2_000_000);
  await redis.send('SET', 'large', value);
  expect((await redis.send('GET', 'large')) === value).toBe(true);
  const counts = await Promise.all(Array.from({ length: 20_000 }, () => redis.send('INCR', 'count')));
  expect(counts.every((count, index) => count === index + 1)).toBe(true);
});

test.each([2, 3])('pub/sub in RESP%i', async (version) => {
  const [subscriber, publisher] = [await client(version), await client(version)];
  const pushes = subscriber.pushes[Symbol.asyncIterator]();
  const next = async () => {
    const { value } = await pushes.next();
    return version === 3 ? value.items : value;
  };
  await subscriber.post('SUBSCRIBE', 'news');
  expect(await next()).toEqual(['subscribe', 'news', 1]);
  await publisher.send('PUBLISH', 'news', 'hi');
  expect([await next(), await subscriber.send('PING')]).toEqual([
    ['message', 'news', 'hi'],
    version === 3 ? 'PONG' : ['pong', ''],
  ]);
});

test('redis-cli and redis-benchmark use our server', async () => {
  const { port } = closing(await startStore(0));
  expect(await cli(port, [], 'SET a "b c"\nGET a\nGET missing\nDEL a\n')).toBe('OK\nb c\n\n1\n');
  const { stdout, code } = await run('redis-benchmark', [
    '-p',
    port,
    '-t',
    'ping,set,get',
    '-n',
    '5000',
    '-c',
    '10',
    '-P',
    '16',
    '--csv',
  ]);
  expect([stdout.match(/^"(PING_INLINE|PING_MBULK|SET|GET)"/gm).length, code]).toEqual([4, 0]);
});

test('redis-cli talks to redis-server through tap', async () => {
  const tap = await startTap('resp', server.port);
  expect(await cli(tap.port, ['-3'], 'AUTH default s3cret\nECHO hi\n')).toBe('OK\nhi\n');
  await tap.printed(/> \["ECHO", "hi"\]\n1 < "hi"\n/);
  expect(tap.output).toContain('["AUTH", [hidden], [hidden]]');
});
