import http from 'node:http';
import zlib from 'node:zlib';
import * as fw from 'framewright';
import { HttpCompressor, HttpDecompressor } from 'framewright/node';
import { decodeRecords } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { ZstdFrame } from '../../node/zstd-frames.js';
import { harness, latin1, tick } from '../support/helpers.js';
import { exchange, serve, serveWith } from '../support/network.js';

const gzip = latin1(zlib.gzipSync('hello'));
const deflate = latin1(zlib.deflateSync('hello'));
const flushed = { finishFlush: zlib.constants.Z_SYNC_FLUSH };

async function inflate(head, body, options, size) {
  const decoder = head.startsWith('HTTP') ? new fw.HttpResponseDecoder() : new fw.HttpRequestDecoder();
  const seen = harness(decoder, new HttpDecompressor(options), new fw.HttpObjectAggregator());
  seen.feed(`${head}\r\nContent-Length: ${body.length}\r\n\r\n`);
  for (let at = 0; at < body.length; at += size) seen.feed(body.substr(at, size));
  while (seen.messages.length + seen.errors.length === 0) await tick();
  return seen;
}

describe.each([1, 3, 1000])('in reads of %d bytes', (size) => {
  const outcome = async (...given) => {
    const { messages, errors } = await inflate(...given, size);
    return messages[0]?.text() ?? errors[0].option ?? errors[0].kind;
  };
  test.each([
    ['a line end after it', 'gzip', `${gzip}\n`, 'hello', 'hello'],
    ['junk after it', 'gzip', `${gzip}junk\0`, 'hello', 'hello'],
    ['two members and junk', 'gzip', `${gzip}${gzip}\0\0`, 'hellohello', 'hellohello'],
    [
      'every optional field',
      'gzip',
      `\x1f\x8b\x08\x1e${gzip.slice(4, 10)}\x02\0abname\0note\0xx${gzip.slice(10)}`,
      'hello',
      'hello',
    ],
    ['a checksum after raw deflate', 'deflate', deflate.slice(2), 'hello', 'hello'],
    ['deflate', 'deflate', deflate, 'hello', 'hello'],
    ['junk after brotli', 'br', `${latin1(zlib.brotliCompressSync('hello'))}junk`, 'hello', 'hello'],
    ['one byte of brotli', 'br', latin1(zlib.brotliCompressSync('')), '', ''],
    ['no trailer', 'gzip', gzip.slice(0, -8), 'lenient', 'hello'],
    ['half a trailer', 'gzip', gzip.slice(0, -4), 'lenient', 'hello'],
    ['only a flush', 'gzip', latin1(zlib.gzipSync('hello', flushed)), 'lenient', 'hello'],
    ['no Adler sum', 'deflate', deflate.slice(0, -4), 'truncated', 'hello'],
    ['a cut stream', 'gzip', gzip.slice(0, -11), 'truncated', 'truncated'],
    ['a cut header', 'gzip', gzip.slice(0, 5), 'truncated', 'truncated'],
    ['a wrong CRC', 'gzip', `${gzip.slice(0, -8)}junk${gzip.slice(-4)}`, 'malformed', 'malformed'],
    ['a wrong Adler sum', 'deflate', `${deflate.slice(0, -4)}junk`, 'malformed', 'malformed'],
  ])('a response with %s', async (_, coding, body, strict, lenient) => {
    const head = `HTTP/1.1 200 OK\r\nContent-Encoding: ${coding}`;
    expect([await outcome(head, body, {}), await outcome(head, body, { lenient: true })]).toEqual([
      strict,
      lenient,
    ]);
  });

  test.each([`${gzip}\0\0`, gzip.slice(0, -8)])('a request stays strict: %#', async (body) => {
    expect(
      await outcome('PUT / HTTP/1.1\r\nHost: a\r\nContent-Encoding: gzip', body, { lenient: true }),
    ).toMatch(/malformed|truncated/);
  });
});

test('zstd is inflated where Node has it, and passes as it is elsewhere', async () => {
  const frame = '\x28\xb5\x2f\xfd\x20\x05\x29\0\0hello';
  const { messages } = await inflate('HTTP/1.1 200 OK\r\nContent-Encoding: zstd', frame, {}, 4);
  expect(latin1(messages[0].body)).toBe(zlib.createZstdDecompress ? 'hello' : frame);
});

test('the decompressor drops digests, and leaves a 206 alone', async () => {
  const fields = 'Content-Encoding: gzip\r\nContent-MD5: a\r\nRepr-Digest: b';
  const [whole, ranges] = await Promise.all(
    [200, 206].map((status) => inflate(`HTTP/1.1 ${status} OK\r\n${fields}`, gzip, {}, 99)),
  );
  expect([whole.messages[0].headers.size, latin1(ranges.messages[0].body)]).toEqual([0, gzip]);
});

describe('through the compressor and FetchHandler', () => {
  async function fieldsOf(application, method = 'GET') {
    const bridge = new fw.FetchHandler(application);
    const { port } = await serve(() =>
      fw
        .pipeline()
        .add(new fw.HttpServerCodec({ addDate: false }))
        .add(new HttpCompressor())
        .add(bridge),
    );
    const text = await exchange(port, `${method} / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n`);
    return Object.fromEntries(
      new Headers(decodeRecords('http-response', [text], { methods: [method] }).records[0].headers),
    );
  }

  test.each([10, 5000])('a reply to HEAD describes what GET would send: %d bytes', async (length) => {
    for (const declared of [{}, { 'content-length': String(length) }]) {
      const application = () =>
        new Response('x'.repeat(length), { headers: { etag: '"a"', digest: 'b', ...declared } });
      const get = await fieldsOf(application);
      expect(await fieldsOf(application, 'HEAD')).toEqual(
        length === 10 ? get : { ...get, 'content-length': undefined },
      );
      expect('digest' in get).toBe(length === 10);
    }
  });

  test('a 206 is not compressed', async () => {
    expect(await fieldsOf(() => new Response('x'.repeat(5000), { status: 206 }))).not.toHaveProperty(
      'content-encoding',
    );
  });
});

test.each(['gzip', 'unknown'])('what fetch returns can be returned, when it came as %s', async (coding) => {
  const body = coding === 'gzip' ? zlib.gzipSync('hello') : 'hello';
  const port = await serveWith(
    http.createServer((_, response) => response.setHeader('Content-Encoding', coding).end(body)),
  );
  const bridge = new fw.FetchHandler(() => fetch(`http://127.0.0.1:${port}`));
  const response = await fetch(
    (await serve(() => fw.pipeline().add(new fw.HttpServerCodec()).add(bridge))).url,
  );
  expect([await response.text(), response.headers.get('content-encoding')]).toEqual([
    'hello',
    coding === 'gzip' ? null : coding,
  ]);
});

test('a transfer coding that nobody decodes gets 501', async () => {
  const bridge = new fw.FetchHandler(() => new Response());
  const { port } = await serve(() => fw.pipeline().add(new fw.HttpServerCodec()).add(bridge));
  expect(
    await exchange(port, 'PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n'),
  ).toMatch(/^HTTP\/1.1 501/);
});

describe('a compressed response that the connection ends with', () => {
  async function fetchFrom(respond) {
    const channels = [];
    const server = await serve(() =>
      fw
        .pipeline()
        .add(new fw.HttpServerCodec())
        .add(new HttpCompressor())
        .add(new fw.HttpObjectAggregator())
        .add((_, ctx) => {
          channels.push(ctx.channel);
          respond(ctx);
        }),
    );
    const request = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nAccept-Encoding: gzip\r\n\r\n';
    const seen = harness(new fw.HttpResponseDecoder());
    seen.feed(await exchange(server.port, request));
    const body = Buffer.concat(seen.messages.flatMap(({ data }) => data ?? []));
    return [zlib.gunzipSync(body, flushed).length, channels[0].failure];
  }
  const headers = { 'Content-Type': 'text/plain' };
  const body = 'a'.repeat(6000);

  test('is no loss of output', async () =>
    expect(await fetchFrom((ctx) => ctx.write(fw.httpResponse({ headers, body })))).toEqual([
      6000,
      undefined,
    ]));

  test.each(['close', 'end'])('has all the parts that were written before %s()', async (ending) => {
    const [length] = await fetchFrom((ctx) => {
      ctx.write(fw.httpResponseHead({ headers }));
      for (let part = 0; part < 3; part++) ctx.write(fw.httpContent(body));
      ctx[ending]();
    });
    expect(length).toBe(18_000);
  });
});

test.each([1, 3, 99])('the end of each zstd frame is found without zlib, in pieces of %i', (size) => {
  const frames = [
    '\x28\xb5\x2f\xfd\x20\x02\x11\0\0hi',
    '\x28\xb5\x2f\xfd\x04\0\x08\0\0a\x23\0\0bSUMS',
    '\x50\x2a\x4d\x18\x01\0\0\0x',
  ];
  const scan = (text) => {
    const [frame, data] = [new ZstdFrame(), Buffer.from(text, 'latin1')];
    let taken = 0;
    for (let at = 0; at < data.length; at += size) taken += frame.scan(data.subarray(at, at + size));
    return `${frame.outcome} ${taken}`;
  };
  for (const frame of frames)
    expect([scan(`${frame}next`), scan(frame.slice(0, -1))]).toEqual([
      `whole ${frame.length}`,
      `unfinished ${frame.length - 1}`,
    ]);
  expect(scan('not zstd')).toBe('no-frame 4');
});
