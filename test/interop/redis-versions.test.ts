import { once } from 'node:events';
import { existsSync } from 'node:fs';
import net from 'node:net';
import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { connectRedis } from '../../examples/redis-client.js';
import { startRedisProxy } from '../../examples/redis-proxy.js';
import { closing } from '../support/network.js';
import { run } from '../support/programs.js';
import { redisServer } from './servers.js';

// .ci/run puts current servers here where it has micromamba.
const CURRENT = ['.servers/redis/bin/redis-server', '.servers/valkey/bin/valkey-server'].filter((path) =>
  existsSync(path),
);

describe.each(['redis-server', ...CURRENT])('%s', (program) => {
  const server = redisServer(program);

  test('a client on a plain socket needs only createDecoder and createEncoder', async () => {
    const [socket, waiting] = [net.connect(server.port, '127.0.0.1'), []];
    const encoder = fw.createEncoder(new fw.RedisEncoder());
    const decoder = fw.createDecoder(new fw.RedisValueDecoder(), (reply) => waiting.shift()(reply));
    socket.on('data', (bytes) => decoder.push(bytes)).on('end', () => decoder.end());
    const send = (words) => {
      socket.write(encoder.encode(fw.redisCommand(...words)));
      return new Promise((resolve) => waiting.push(resolve));
    };
    const long = 'é\r\n'.repeat(300_000);
    const commands = [
      ['SET', 'k', long],
      ['GET', 'k'],
      ['INCR', 'k'],
      ['HSET', 'h', 'f', 1],
      ['HGETALL', 'h'],
      ['GET', 'none'],
      ['QUIT'],
    ];
    expect(await Promise.all(commands.map(send))).toEqual([
      'OK',
      long,
      expect.any(fw.RedisReplyError),
      1,
      ['f', '1'],
      null,
      'OK',
    ]);
    await once(socket, 'close');
  });

  test.each([
    ['a login that fails', [['AUTH', 'nobody', 'stale']]],
    ['a greeting that fails', [['HELLO', 3, 'AUTH', 'nobody', 'stale']]],
    ['a login in a transaction', [['MULTI'], ['AUTH', 'nobody', 'stale'], ['EXEC']]],
    ['a transaction that is refused', [['MULTI'], ['NOSUCH'], ['EXEC']]],
  ])('around %s, no call gets the reply of another', async (_, middle) => {
    const redis = await connectRedis(server.port);
    const send = (words) =>
      redis.send(...words).catch((error) => (/^channel\./.test(error.code) ? 'failed' : 'refused'));
    const replies = await Promise.all([['ECHO', 'a'], ...middle, ['ECHO', 'b'], ['ECHO', 'c']].map(send));
    expect([replies[0], replies.slice(-2).join()]).toEqual([
      'a',
      expect.stringMatching(/^(b,c|failed,failed)$/),
    ]);
    await redis.close();
  });

  test('the proxy keeps pipelined replies in order', async () => {
    const { port } = closing(await startRedisProxy(0, server.port));
    const redis = await connectRedis(port);
    const counts = await Promise.all(Array.from({ length: 2000 }, () => redis.send('INCR', 'proxied')));
    expect(counts).toEqual(counts.map((_, index) => index + 1));
    expect(
      (await run('redis-benchmark', ['-p', port, '-t', 'set', '-n', 2000, '-P', 16, '-q'])).stdout,
    ).toContain('requests per second');
    await redis.close();
  });
});
