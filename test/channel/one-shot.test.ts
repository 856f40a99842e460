import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { thrownBy } from '../support/helpers.js';
import { lines } from '../support/network.js';

describe('decodeAll and encodeAll', () => {
  test('take a handler or a pipeline, and give everything', () => {
    const value = 'é'.repeat(5000);
    const encoded = fw.encodeAll(new fw.RedisEncoder(), fw.redisBulk(value), fw.redisInteger(1));
    expect([
      fw.decodeAll(new fw.RedisValueDecoder(), encoded, '+', 'é\r\n'),
      encoded.buffer.byteLength,
    ]).toEqual([[value, 1, 'é'], encoded.length]);
    expect([
      fw.decodeAll(lines()),
      fw.encodeAll(lines()).length,
      fw.decodeAll(fw.pipeline(), 'text'),
    ]).toEqual([[], 0, ['text']]);
  });

  test('an error is thrown, with what came before it', () => {
    expect(thrownBy(() => fw.decodeAll(new fw.RedisValueDecoder(), ':1\r\n:2'))).toMatchObject({
      kind: 'truncated',
      messages: [1],
    });
    expect(() => fw.encodeAll(lines(), '\n')).toThrow('cannot hold');
    expect(() => fw.encodeAll(lines(), 7)).toThrow(
      'Nothing in [LineEncoder, LineBasedFrameDecoder] encodes 7',
    );
  });

  test('what needs time is refused, not cut short', () => {
    const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
    const expecting = fw.httpRequest({
      method: 'PUT',
      headers: { Host: 'a', Expect: '100-continue' },
      body: 'a',
    });
    expect(() =>
      fw.decodeAll(
        lines().add(async () => {}),
        'a\n',
      ),
    ).toThrow('cannot wait');
    expect(() => fw.decodeAll(new fw.HttpServerCodec(), GET + GET)).toThrow('cannot wait');
    expect(() => fw.encodeAll(new fw.HttpClientCodec(), expecting)).toThrow('cannot wait');
  });
});
