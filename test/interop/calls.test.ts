import fc from 'fast-check';
import * as fw from 'framewright';
import { connect } from 'framewright/node';
import { beforeAll, describe, expect, test } from 'vitest';
import { connectRedis } from '../../examples/redis-client.js';
import { SEED } from '../support/helpers.js';
import { rabbitMq, redisServer } from './servers.js';

/** A call that is given up on before its reply can have come. */
function abandoned(calls, request) {
  const controller = new AbortController();
  const reply = calls.call(request, { signal: controller.signal }).catch(({ name }) => name);
  controller.abort(new DOMException('late', 'TimeoutError'));
  return reply;
}

describe('redis-server', () => {
  const server = redisServer();
  const plain = (value) => (value instanceof Error ? `-${value.code}` : (value?.items ?? value));
  beforeAll(async () => {
    const redis = await connectRedis(server.port);
    await redis.send('ACL', 'SETUSER', 'app', 'on', '>pw', '~*', '+@all', 'resetchannels', '&open*');
    await redis.send('RPUSH', 'lookalike', 'message', 'open0', 'forged');
    await redis.close();
  });
  const ACTIONS = [
    'echo',
    'write',
    'timeout',
    'list',
    'subscribe',
    'psubscribe',
    'unsubscribe',
    'refused',
    'multi',
    'own publish',
    'skip',
    'off',
    'reset',
    'publish',
    'publish',
  ];

  test.each([2, 3])('in RESP%i, every call gets its own reply and every message arrives once', (version) =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.constantFrom(...ACTIONS), fc.boolean()), { maxLength: 60, size: 'max' }),
        async (steps) => {
          const calls = new fw.CallHandler();
          const channel = await connect(
            { port: server.port },
            fw.pipeline().add(new fw.RedisEncoder()).add(new fw.RedisValueDecoder()).add(calls),
          );
          const publisher = await connectRedis(server.port);
          const [results, expected, published, own, written, passed] = [[], [], [], [], [], []];
          const reading = (async () => {
            for await (const value of channel) passed.push(plain(value));
          })();
          const call = (reply, ...words) => {
            results.push(calls.call(fw.redisCommand(...words)).then(plain));
            expected.push(reply);
          };
          const logIn = () => call(expect.anything(), 'HELLO', version, 'AUTH', 'app', 'pw');
          let [channels, patterns] = [0, 0];
          logIn();
          for (const [index, [action, waits]] of steps.entries()) {
            const tag = `tag${index}`;
            const isLimited = version === 2 && channels + patterns > 0;
            const pong = isLimited ? ['pong', tag] : tag;
            if (action === 'echo') call(pong, 'PING', tag);
            if (action === 'write') channel.write(fw.redisCommand('PING', tag), written.push(pong));
            if (action === 'timeout')
              results.push(abandoned(calls, fw.redisCommand('PING', tag))) && expected.push('TimeoutError');
            if (action === 'list')
              call(isLimited ? '-ERR' : ['message', 'open0', 'forged'], 'LRANGE', 'lookalike', 0, -1);
            if (action === 'refused') call('-NOPERM', 'SUBSCRIBE', 'open9', 'closed');
            if (action === 'subscribe') {
              call(['subscribe', 'open1', 2 + patterns], 'SUBSCRIBE', 'open0', 'open1');
              channels = 2;
            }
            if (action === 'psubscribe') {
              call(['psubscribe', 'open*', channels + 1], 'PSUBSCRIBE', 'open*');
              patterns = 1;
            }
            if (action === 'unsubscribe') {
              call(['unsubscribe', channels ? expect.any(String) : null, patterns], 'UNSUBSCRIBE');
              channels = 0;
            }
            if (action === 'multi' && !isLimited) {
              call('OK', 'MULTI');
              call('QUEUED', 'ECHO', tag);
              call([tag], 'EXEC');
            }
            if (action === 'own publish' && !isLimited) {
              call('OK', 'MULTI');
              call('QUEUED', 'PUBLISH', 'open1', tag);
              call('QUEUED', 'ECHO', tag);
              call([channels / 2 + patterns, tag], 'EXEC');
              own.push(...Array(channels / 2 + patterns).fill(tag));
            }
            if (action === 'skip' || action === 'off') {
              call(isLimited ? '-ERR' : undefined, 'CLIENT', 'REPLY', action);
              call(isLimited ? pong : undefined, 'PING', tag);
              if (action === 'off') call(isLimited ? '-ERR' : 'OK', 'CLIENT', 'REPLY', 'ON');
            }
            if (action === 'reset') {
              call('RESET', 'RESET');
              logIn();
              channels = patterns = 0;
            }
            if (action === 'publish')
              published.push(publisher.send('PUBLISH', 'open0', tag).then((count) => Array(count).fill(tag)));
            if (waits) await results.at(-1);
          }
          const tags = (await Promise.all(published)).flat();
          call('RESET', 'RESET');
          expect(await Promise.all(results)).toEqual(expected);
          await Promise.all([channel.close(), publisher.close(), reading]);
          const isMessage = (value) => /^p?message$/.test(value[0]);
          const heardOn = (name) =>
            passed.filter((value) => isMessage(value) && value.at(-2) === name).map((value) => value.at(-1));
          expect([heardOn('open0'), heardOn('open1')]).toEqual([tags, own]);
          expect(passed.filter((value) => !isMessage(value))).toEqual(written);
        },
      ),
      { ...SEED, numRuns: 200 },
    ),
  );

  test('MONITOR lines go on, and commands with no reply keep the count', async () => {
    const [monitor, other] = [await connectRedis(server.port), await connectRedis(server.port)];
    const lines = monitor.pushes[Symbol.asyncIterator]();
    const echo = '1700000000.000001 [0 lua] "get"';
    expect([await monitor.send('MONITOR'), await monitor.send('MONITOR')]).toEqual(['OK', undefined]);
    await other.send('GET', 'seen');
    expect([await monitor.send('ECHO', echo), (await lines.next()).value]).toEqual([
      echo,
      expect.stringContaining('"seen"'),
    ]);
    const transaction = ['MULTI', 'ECHO x', 'ECHO y', 'EXEC', 'ECHO z'];
    expect((await Promise.all(transaction.map((text) => monitor.send(...text.split(' '))))).slice(3)).toEqual(
      [['x', 'y'], 'z'],
    );
    const commands = [
      'REPLCONF ACK 1',
      'CLIENT REPLY SKIP',
      'RESET',
      'ECHO a',
      'CLIENT REPLY OFF',
      'RESET',
      'CLIENT REPLY SKIP',
      'SUBSCRIBE a',
      'PING b',
    ];
    expect(await Promise.all(commands.map((text) => other.send(...text.split(' '))))).toEqual([
      undefined,
      undefined,
      undefined,
      'a',
      undefined,
      'RESET',
      undefined,
      ['subscribe', 'a', 1],
      ['pong', 'b'],
    ]);
    await Promise.all([monitor.close(), other.close()]);
  });
});

describe('RabbitMQ', () => {
  const broker = rabbitMq();
  const LIMIT = 1000;
  let runs = 0;

  test('every call gets its own receipt, and every message arrives once or is reported', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.constantFrom('send', 'persistent', 'oversized', 'write', 'timeout', 'unnamed'), {
          maxLength: 40,
          size: 'max',
        }),
        async (steps) => {
          const calls = new fw.CallHandler();
          const [skipped, passed] = [[], []];
          const client = fw
            .pipeline()
            .add(new fw.StompCodec())
            .add(new fw.StompSubframeAggregator({ maxContentLength: LIMIT }))
            .add(calls);
          const channel = await connect(
            { port: broker.port, onError: (error) => skipped.push(error.skipped.headers.get('tag')) },
            client.add((frame) => void passed.push(frame)),
          );
          const frame = (command, headers, body) => fw.stompFrame({ command, headers, body });
          const outcome = (reply) =>
            reply.then(({ command, headers }) => `${command} ${headers.get('receipt-id')}`);
          const destination = `/queue/calls-${runs++}`;
          await calls.call(
            frame('CONNECT', { 'accept-version': '1.2', host: '/', login: 'guest', passcode: 'guest' }),
          );
          await calls.call(frame('SUBSCRIBE', { destination, id: '1' }));
          const results = steps.map((step, index) => {
            const headers = {
              destination,
              tag: index,
              receipt: step === 'unnamed' ? undefined : index,
              persistent: String(step === 'persistent'),
            };
            const send = frame('SEND', headers, 'x'.repeat(step === 'oversized' ? 100 * LIMIT : 1));
            return step === 'write'
              ? channel.write(send)
              : step === 'timeout'
                ? abandoned(calls, send)
                : outcome(calls.call(send));
          });
          const special = {
            write: undefined,
            timeout: 'TimeoutError',
            unnamed: expect.stringMatching(/^RECEIPT call-/),
          };
          expect(await Promise.all(results)).toEqual(
            steps.map((step, index) => (step in special ? special[step] : `RECEIPT ${index}`)),
          );
          const valuesOf = (name) =>
            passed.flatMap(({ headers }) => headers.getAll(name)).sort((a, b) => a - b);
          const indices = (wanted) => [...steps.keys()].filter((index) => wanted(steps[index])).map(String);
          await expect
            .poll(() => [valuesOf('tag'), skipped, valuesOf('receipt-id')], { interval: 5, timeout: 10_000 })
            .toEqual([
              indices((step) => step !== 'oversized'),
              indices((step) => step === 'oversized'),
              indices((step) => step === 'write'),
            ]);
          expect(
            await outcome(calls.call(frame('SEND', { destination: '/nowhere', receipt: 'bad' }))),
          ).toMatch(/^ERROR/);
          await channel.close();
        },
      ),
      { ...SEED, numRuns: 30 },
    ));
});
