import { Duplex } from 'node:stream';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import * as fw from 'framewright';
import { cutInto } from 'framewright/fuzz';
import { attach, HttpCompressor, HttpDecompressor } from 'framewright/node';
import { expect, test } from 'vitest';
import { bytes, harness, latin1, SEED, tick } from '../support/helpers.js';
import { until } from '../support/network.js';

const post = (body, fields = '') =>
  `POST / HTTP/1.1\r\nHost: a\r\n${fields}Content-Length: ${body.length}\r\n\r\n${body}`;

/** For each: its handlers, an input that carries the text, and a message to write that carries it. */
const PROTOCOLS = {
  line: [() => [new fw.LineEncoder(), new fw.LineBasedFrameDecoder()], (text) => `${text}\n`, (text) => text],
  resp: [
    () => [
      new fw.RedisEncoder(),
      new fw.RedisDecoder({ mode: 'command' }),
      new fw.RedisBulkStringAggregator(),
      new fw.RedisArrayAggregator(),
    ],
    (text) => (text.length % 2 ? `"${text}"\r\n` : `*1\r\n$${text.length}\r\n${text}\r\n`),
    (text) => fw.redisCommand(text),
  ],
  stomp: [
    () => [new fw.StompCodec(), new fw.StompSubframeAggregator()],
    (text) => `SEND\n\n${text}\0`,
    (body) => fw.stompFrame({ command: 'SEND', body }),
  ],
  http: [
    () => [new fw.HttpServerCodec({ addDate: false }), new fw.HttpObjectAggregator()],
    post,
    (body) => fw.httpResponse({ body }),
  ],
  gzip: [
    () => [
      new fw.HttpServerCodec({ addDate: false }),
      new HttpCompressor({ minLength: 1 }),
      new HttpDecompressor(),
      new fw.HttpObjectAggregator(),
    ],
    (text) => post(latin1(gzipSync(text)), 'Content-Encoding: gzip\r\nAccept-Encoding: gzip\r\n'),
    (body) => fw.httpResponse({ body }),
  ],
};

function arraysIn(value) {
  if (value instanceof Uint8Array) return [value];
  return Object(value) === value ? Object.values(value).flatMap(arraysIn) : [];
}

/** Runs one exchange on a Duplex, and returns every array that its user was shown. */
async function exchange([protocol, length, sizes], letter) {
  const [handlers, input, reply] = PROTOCOLS[protocol];
  const text = letter.repeat(length);
  const shown = [];
  const show = (value) => shown.push(...arraysIn(value)) && value;
  let isSent = false;
  const write = (chunk, _, done) => {
    isSent = show(chunk) && true;
    done();
  };
  const stream = new Duplex({ read() {}, write });
  const spy = { onWrite: (message, ctx) => ctx.write(show(message)) };
  const answer = (message, ctx) => {
    const response = reply(text);
    show([message, response]);
    ctx.write(response);
  };
  const channel = attach(
    stream,
    [spy, ...handlers(), answer].reduce((built, each) => built.add(each), fw.pipeline()),
  );
  // Small Buffers come from Node's pool, as a real stream's may.
  for (const read of cutInto(bytes(input(text)), sizes)) stream.push(Buffer.from(read));
  while (!isSent) await tick();
  channel.destroy();
  return shown;
}

test('transferring the buffer of any array that a user is handed harms no other channel', () => {
  const connection = fc.tuple(
    fc.constantFrom(...Object.keys(PROTOCOLS)),
    fc.constantFrom(0, 1, 10, 65, 300, 5000, 20_000),
    fc.array(fc.integer({ min: 7, max: 3000 }), { maxLength: 3 }),
  );
  return fc.assert(
    fc.asyncProperty(connection, connection, async (mine, theirs) => {
      const [before, taken] = await Promise.all([exchange(theirs, '@'), exchange(mine, '~')]);
      const contents = before.map(latin1);
      const buffers = new Set(taken.map(({ buffer }) => buffer));
      expect(before.filter(({ buffer }) => buffers.has(buffer))).toEqual([]);
      for (const buffer of buffers) structuredClone(buffer, { transfer: [buffer] });
      expect(before.map((array) => latin1(array.slice()))).toEqual(contents);
      expect((await exchange(theirs, '@')).map(latin1).join('')).toBe(contents.join(''));
    }),
    { ...SEED, numRuns: 200 },
  );
});

test("a body's chunks own their buffers", async () => {
  const seen = harness(new fw.HttpRequestDecoder(), new HttpDecompressor(), new fw.HttpStreamHandler());
  seen.feed(post('plain') + post(latin1(gzipSync('x'.repeat(50_000))), 'Content-Encoding: gzip\r\n'));
  await until(() => seen.messages.length === 2);
  const lengths = [0, 0];
  for (const [index, { body }] of seen.messages.entries())
    for await (const { buffer } of body)
      lengths[index] += structuredClone(buffer, { transfer: [buffer] }).byteLength;
  expect(lengths).toEqual([5, 50_000]);
});

test('transferring a read that is still being decoded is an error, not a silent loss', () => {
  const seen = harness(new fw.LineBasedFrameDecoder());
  seen.onMessage = ({ buffer }) => structuredClone(buffer, { transfer: [buffer] });
  seen.feed('a\n');
  expect(seen.errors).toEqual([]);
  seen.feed('b\nc\n');
  expect(seen.errors).toMatchObject([{ message: expect.stringContaining('transfer a copy') }]);
});

test('a subclass of a built-in encoder gets arrays of their own from encode', () => {
  const sizes = [];
  class Watching extends fw.RedisEncoder {
    encode(message) {
      const encoded = super.encode(message);
      sizes.push(encoded.buffer.byteLength);
      return encoded;
    }
  }
  new fw.EmbeddedChannel(new Watching()).writeOutbound(fw.redisSimple('OK'));
  expect(sizes).toEqual([5]);
});

test('text that waits for its encoder is bytes to whoever looks', () => {
  const text = 'é'.repeat(100);
  const [deferred, plain] = [text, new TextEncoder().encode(text)].map(
    (body) => () => fw.httpResponse({ body }),
  );
  expect([deferred(), { ...deferred() }, inspect(deferred())]).toEqual([
    plain(),
    { ...plain() },
    expect.stringContaining('Uint8Array(200)'),
  ]);
  const [changed, replaced] = [deferred(), deferred()];
  changed.body.fill(0x61);
  replaced.body = bytes('b');
  const seen = harness(new fw.HttpResponseEncoder());
  seen.write(deferred(), changed, replaced);
  expect(seen.output()).toMatch(/: 200\r\n\r\n(\xc3\xa9){100}HTTP.*\r\na{200}HTTP.*: 1\r\n\r\nb$/s);
});

test("an inline command's buffer holds nothing but its arguments", () => {
  const line = `a${' '.repeat(8000)}b\r\n`;
  for (let round = 0; round < 20; round++) {
    for (let count = 0; count < 20; count++) Buffer.allocUnsafeSlow(line.length).fill('secret');
    globalThis.gc();
    const [, first] = fw.decodeAll(new fw.RedisDecoder({ mode: 'command' }), line);
    expect(new Uint8Array(first.value.buffer).filter(Boolean).length).toBe(2);
  }
});
