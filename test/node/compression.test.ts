import zlib from 'node:zlib';
import * as fw from 'framewright';
import { HttpCompressor, HttpDecompressor } from 'framewright/node';
import { decodeRecords } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { bytes, harness, kinds, latin1, thrownBy } from '../support/helpers.js';
import { plateau, until } from '../support/network.js';

const TEXT = 'All work and no play. '.repeat(500);
const GET = (fields = '', method = 'GET') => `${method} / HTTP/1.1\r\nHost: a\r\n${fields}\r\n`;
const upload = (coding, body) =>
  `${GET(`Content-Encoding: ${coding}\r\nContent-Length: ${body.length}\r\n`, 'PUT')}${latin1(body)}`;

describe('HttpDecompressor', () => {
  const capture = (options) =>
    harness(new fw.HttpRequestDecoder(), new HttpDecompressor(options), new fw.HttpObjectAggregator());

  test.each([
    ['gzip', zlib.gzipSync],
    ['X-Gzip, identity', zlib.gzipSync],
    ['deflate', zlib.deflateSync],
    ['deflate', zlib.deflateRawSync],
    ['br', zlib.brotliCompressSync],
  ])('inflates %s by $1.name, however it is cut, and keeps order', async (coding, compress) => {
    const input = upload(coding, compress(TEXT)) + GET();
    for (const reads of [[input], [...input]]) {
      const seen = capture();
      seen.feed(...reads);
      seen.channel.finish();
      await until(() => !seen.channel.isOpen);
      expect([seen.messages.map((request) => [request.text(), request.headers.size]), seen.errors]).toEqual([
        [
          [TEXT, 1],
          ['', 1],
        ],
        [],
      ]);
    }
  });

  test('passes the head on at once, keeps trailers, and skips what is bodiless or unknown', async () => {
    const seen = harness(new fw.HttpResponseDecoder({ methods: ['HEAD'] }), new HttpDecompressor());
    const head = (coding, framing) => `HTTP/1.1 200 OK\r\nContent-Encoding: ${coding}\r\n${framing}\r\n\r\n`;
    const body = latin1(zlib.gzipSync('a'));
    seen.feed(
      head('gzip', 'Content-Length: 9'),
      `${head('compress', 'Content-Length: 1')}x`,
      head('gzip', 'Transfer-Encoding: chunked'),
    );
    expect(
      seen.messages.filter(({ headers }) => headers).map(({ headers }) => headers.get('content-encoding')),
    ).toEqual(['gzip', 'compress', undefined]);
    seen.feed(`${body.length.toString(16)}\r\n${body}\r\n0\r\nA: b\r\n\r\n`);
    await until(() => seen.messages.length === 8);
    expect([seen.messages[6].text(), seen.messages[7].trailers.get('a')]).toEqual(['a', 'b']);
  });

  test.each([
    ['gzip', zlib.gzipSync(TEXT).subarray(0, -4), 'http.compression-truncated', 400],
    ['br', zlib.brotliCompressSync(TEXT).subarray(0, -4), 'http.compression-truncated', 400],
    ['deflate', bytes('x'), 'http.compression-truncated', 400],
    ['gzip', bytes('not gzip'), 'http.bad-compression', 400],
    ['deflate', Buffer.concat([zlib.deflateSync('a'), bytes('more')]), 'http.bad-compression', 400],
    ['gzip', zlib.gzipSync(Buffer.alloc(2 ** 26)), 'http.inflated-too-long', 413],
  ])('a server refuses a bad %s body: %#', async (coding, body, code, status) => {
    const seen = harness(
      new fw.HttpServerCodec(),
      new HttpDecompressor({ maxContentLength: 100_000 }),
      new fw.HttpObjectAggregator(),
    );
    seen.feed(upload(coding, body) + GET());
    await until(() => !seen.channel.isOpen);
    expect([seen.output().slice(9, 12), seen.codes(), seen.messages]).toEqual([String(status), [code], []]);
  });

  test('a pause stops the inflating', async () => {
    const seen = harness(new fw.HttpRequestDecoder(), new HttpDecompressor({ maxContentLength: 2 ** 24 }));
    seen.ctx.pause();
    seen.ctx.resume();
    seen.onMessage = (_, ctx) => seen.messages.length === 2 && ctx.pause();
    seen.feed(upload('gzip', zlib.gzipSync(Buffer.alloc(2 ** 24))));
    await until(() => seen.messages.length === 2);
    expect(await plateau(seen.held)).toBeLessThan(200_000);
    expect(seen.messages).toHaveLength(2);
    seen.ctx.resume();
    await until(() => kinds(seen.messages).includes('http.end'));
    expect(seen.messages.reduce((sum, { data }) => sum + (data?.length ?? 0), 0)).toBe(2 ** 24);
  });
});

describe('HttpCompressor', () => {
  const server = () =>
    harness(new fw.HttpServerCodec({ addDate: false }), new HttpCompressor(), new fw.HttpObjectAggregator());
  const inflate = {
    gzip: zlib.gunzipSync,
    deflate: zlib.inflateSync,
    br: zlib.brotliDecompressSync,
    undefined: (body) => body,
  };

  async function respond(accepted, ...messages) {
    const seen = server();
    seen.feed(GET(accepted === undefined ? '' : `Accept-Encoding: ${accepted}\r\n`));
    seen.write(...messages);
    seen.ctx.close();
    await until(() => !seen.channel.isOpen);
    const [record] = decodeRecords('http-response', [seen.output()]).records;
    return { ...record, headers: new Headers(record.headers) };
  }

  test.each([
    ['gzip, deflate, br', 'br'],
    ['gzip;q=0.9, deflate ; Q=1.0, br;q=0.1', 'deflate'],
    ['*, br;q=0', 'gzip'],
    ['x-gzip', 'gzip'],
    ['gzip;q=0', undefined],
    ['gzip;q=2', undefined],
    ['gzip;q=0.5, identity', undefined],
    ['zstd', undefined],
    ['', undefined],
    [undefined, undefined],
  ])('Accept-Encoding %j gives %s', async (accepted, coding) => {
    const { headers, body } = await respond(
      accepted,
      fw.httpResponse({
        headers: { Vary: 'Origin', ETag: '"a"', 'Content-Length': TEXT.length },
        body: TEXT,
      }),
    );
    expect([headers.get('content-encoding') ?? undefined, headers.get('vary'), headers.get('etag')]).toEqual([
      coding,
      'Origin, Accept-Encoding',
      coding ? 'W/"a"' : '"a"',
    ]);
    expect(String(inflate[coding](Buffer.from(body, 'latin1')))).toBe(TEXT);
  });

  test.each([
    [{}, 'short'],
    [{ 'Content-Encoding': 'zstd' }],
    [{ 'Content-Type': 'image/png' }],
    [{ 'Cache-Control': 'no-transform' }],
    [{ 'Content-Range': 'bytes 0-1/2' }],
  ])('%j is left alone', async (headers, body = TEXT) => {
    const response = await respond('gzip', fw.httpResponse({ headers, body }));
    expect([response.body, response.headers.has('vary')]).toEqual([body, false]);
  });

  test.each(['gzip', 'br'])('a streamed body keeps its order and trailers in %s', async (coding) => {
    const { body, trailers } = await respond(
      coding,
      fw.httpResponseHead(),
      ...['a', '', TEXT, 'b'].map(fw.httpContent),
      fw.httpEnd({ a: 'b' }),
    );
    expect([String(inflate[coding](Buffer.from(body, 'latin1'))), trailers]).toEqual([
      `a${TEXT}b`,
      [['a', 'b']],
    ]);
  });

  test('an event is flushed at once, and what zlib holds counts as pending', async () => {
    const seen = server();
    seen.feed(GET('Accept-Encoding: gzip\r\n'));
    seen.write(fw.httpResponseHead());
    seen.output();
    const event = 'x'.repeat(100_000);
    seen.write(fw.httpContent(event));
    expect(seen.ctx.channel.isWritable).toBe(false);
    await until(() => seen.ctx.channel.isWritable);
    const chunk = Buffer.from(
      seen
        .output()
        .replace(/^.*\r\n/, '')
        .slice(0, -2),
      'latin1',
    );
    expect(String(zlib.gunzipSync(chunk, { finishFlush: zlib.constants.Z_SYNC_FLUSH }))).toBe(event);
  });

  test('pipelined replies keep their order and their own codings', async () => {
    const seen = server();
    seen.onMessage = (_, ctx) => ctx.write(fw.httpResponse({ body: TEXT }));
    seen.feed(
      GET('Accept-Encoding: gzip\r\n') +
        GET() +
        GET('Accept-Encoding: br\r\n', 'HEAD') +
        GET('Accept-Encoding: br\r\n'),
    );
    seen.channel.finish();
    await until(() => !seen.channel.isOpen);
    const { records } = decodeRecords('http-response', [seen.output()], { methods: ['GET', 'GET', 'HEAD'] });
    expect(records.map(({ headers }) => new Headers(headers).get('content-encoding'))).toEqual([
      'gzip',
      null,
      'br',
      'br',
    ]);
  });

  test('an invalid response is still thrown to its writer', () => {
    const seen = server();
    seen.feed(GET('Accept-Encoding: gzip\r\n'));
    expect(thrownBy(() => seen.write(fw.httpResponse({ headers: { a: '\n' }, body: TEXT }))).code).toBe(
      'http.bad-header-value',
    );
    seen.write(fw.httpResponseHead({ bodyLength: 2000 }));
    expect(thrownBy(() => seen.write(fw.httpEnd())).code).toBe('http.length-mismatch');
    expect(thrownBy(() => seen.write(fw.httpResponse())).code).toBe('http.part-out-of-order');
  });
});
