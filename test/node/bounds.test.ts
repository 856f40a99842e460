import { Readable } from 'node:stream';
import * as fw from 'framewright';
import { connectWebSocket, HttpCompressor, toNodeTransform } from 'framewright/node';
import { expect, test } from 'vitest';
import { bytes, collect, thrownBy } from '../support/helpers.js';
import { dial, lines, serve, until } from '../support/network.js';
import { run } from '../support/programs.js';
import { echo, site } from '../support/websocket.js';

const maxHeldBytes = 2 ** 20;
const never = () => new Promise(() => {});
const http = () => fw.pipeline().add(new fw.HttpServerCodec());
const upload = `PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 300000\r\n\r\n${'x'.repeat(300_000)}`;

function flood(_request, ctx) {
  ctx.write(fw.httpResponseHead({ headers: { 'Content-Type': 'text/plain' } }));
  for (let part = 0; part < 20_000; part++) ctx.write(fw.httpContent('a'));
}

test.each([
  [
    'requests in service',
    () => http().add(new fw.HttpObjectAggregator()).add(new fw.DispatchHandler(never)),
    upload,
    4,
  ],
  [
    'concurrent requests',
    () => lines().add(new fw.DispatchHandler(never, { concurrency: 99 })),
    `${'x'.repeat(50_000)}\n`.repeat(50),
    1,
  ],
  ["an async handler's promises", () => lines().add(never), 'a\n'.repeat(20_000), 1],
  [
    'parts that wait to be compressed',
    () => http().add(new HttpCompressor()).add(new fw.HttpObjectAggregator()).add(flood),
    'GET / HTTP/1.1\r\nHost: a\r\nAccept-Encoding: gzip\r\n\r\n',
    1,
  ],
])('%s count toward maxHeldBytes', async (_, makePipeline, input, clients) => {
  const server = await serve(makePipeline, { maxHeldBytes, lingerTimeout: 0 });
  for (let client = 0; client < clients; client++) (await dial(server.port)).write(input);
  await until(() => server.errors.length > 0);
  expect(server.errors[0].code).toBe('channel.memory-limit');
});

const resp = () =>
  fw
    .pipeline()
    .add(new fw.RedisDecoder())
    .add(new fw.RedisBulkStringAggregator())
    .add(new fw.RedisArrayAggregator());
const array = () =>
  Readable.from([bytes('*99999\r\n'), ...Array(99).fill(bytes('$1\r\na\r\n'.repeat(1000)))]);
const options = { maxHeldBytes, onError() {} };

test.each([
  [
    'attachStreams',
    () =>
      fw.attachStreams(
        { readable: ReadableStream.from(array()), writable: new WritableStream() },
        resp(),
        options,
      ),
  ],
  [
    'toTransformStream',
    () => ReadableStream.from(array()).pipeThrough(fw.toTransformStream(resp(), options)),
  ],
  ['toNodeTransform', () => array().pipe(toNodeTransform(resp(), options))],
  ['decodeStream', () => fw.decodeStream(array(), resp(), { maxHeldBytes })],
])('%s is bounded', (_, open) =>
  expect(collect(open())).rejects.toMatchObject({ code: 'channel.memory-limit' }),
);

const inHeapOf = (megabytes, code) =>
  run(process.execPath, [
    `--max-old-space-size=${megabytes}`,
    '--input-type=module',
    '-e',
    `import * as fw from './dist/index.js'; ${code}`,
  ]);

test('by default, what would end a small heap is refused, and bytes outside it are not', async () => {
  const push = (first, more, times) =>
    `{ onError: (error) => console.log(error.code) }); decoder.push(Buffer.from(${JSON.stringify(first)})); for (let read = 0; read < ${times}; read++) decoder.push(${more});`;
  const [objects, body] = await Promise.all([
    inHeapOf(
      256,
      `const decoder = fw.createDecoder(fw.pipeline().add(new fw.RedisDecoder()).add(new fw.RedisBulkStringAggregator()).add(new fw.RedisArrayAggregator()), () => {}, ${push('*3000000\r\n', String.raw`Buffer.from('$3\r\nabc\r\n'.repeat(6000))`, 500)}`,
    ),
    inHeapOf(
      32,
      `const decoder = fw.createDecoder(new fw.FixedLengthFrameDecoder({ frameLength: 1e8 }), (frame) => console.log(String(frame.length)), ${push('', 'Buffer.alloc(1e6)', 100)}`,
    ),
  ]);
  expect([objects, body]).toMatchObject([
    { stdout: 'channel.memory-limit\n', code: 0 },
    { stdout: '100000000\n', code: 0 },
  ]);
});

test('spare memory is let go before a healthy client is shed', async () => {
  const server = await serve(site(echo), { maxHeldBytes });
  const clients = await Promise.all(
    Array.from({ length: 80 }, () => connectWebSocket(`ws://127.0.0.1:${server.port}`, { onError() {} })),
  );
  const talk = async (channel) => {
    const replies = channel[Symbol.asyncIterator]();
    for (let round = 0; round < 10; round++)
      await replies.next(channel.write(fw.webSocketText('x'.repeat(2000))));
    return channel.isOpen;
  };
  expect([await Promise.all(clients.map(talk)), server.errors]).toEqual([clients.map(() => true), []]);
});

test('many long keys, which V8 hashes by their length alone, are refused', () => {
  const members = Array.from(
    { length: 2000 },
    (_, index) => `$16384\r\n${String(index).padStart(16_384)}\r\n`,
  );
  expect(thrownBy(() => fw.decodeAll(new fw.RedisValueDecoder(), `~2000\r\n${members.join('')}`)).kind).toBe(
    'too-long',
  );
});
