import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as fw from 'framewright';
import { connect, HttpDecompressor } from 'framewright/node';
import { checkFixture, loadFixtures } from 'framewright/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startSite } from '../../examples/hono/server.js';
import { startProxy } from '../../examples/reverse-proxy.js';
import { startUploadServer } from '../../examples/upload-server.js';
import { ca, localhost } from '../support/certificates.js';
import { closing, httpServer, scratchFolder, serve } from '../support/network.js';
import { run, startTap } from '../support/programs.js';
import { nginx } from './servers.js';

const quiet = { port: 0, onError: () => {} };
const TOKEN = ['-H', 'Authorization: Bearer demo'];
const EXPECT = ['-H', 'Expect: 100-continue'];
const PAGE = 'A line of text.\n'.repeat(10_000);

async function curl(words, input) {
  const { stdout, stderr, code } = await run(
    'curl',
    ['-sSv', '--noproxy', '*', '--expect100-timeout', '30', ...words],
    { input },
  );
  expect(code, stderr).toBe(0);
  return { stdout, statuses: stderr.match(/(?<=^< HTTP\/1\.1 )\d+/gm).map(Number), log: stderr };
}

function fileOf(content) {
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

describe('curl', () => {
  test.each([
    ['a 100 and then 201', [...TOKEN, ...EXPECT, '--data-binary', '@-'], 1000, [100, 201]],
    ['a 413 and no 100', [...TOKEN, ...EXPECT, '--data-binary', '@-'], 2 ** 21, [413]],
    ['a 401 and no 100', [...EXPECT, '--data-binary', '@-'], 1000, [401]],
    ['a 413 in mid-upload', [...TOKEN, '-H', 'Expect:', '--data-binary', '@-'], 2 ** 24, [413]],
    ['a 201 for chunks', [...TOKEN, '-T', '-'], 500_000, [100, 201]],
    ['a 413 for too many chunks', [...TOKEN, '-T', '-'], 2 ** 21, [100, 413]],
  ])('gets %s', async (_, words, size, expected) => {
    const { port } = closing(await startUploadServer(quiet));
    const { statuses, stdout } = await curl([...words, `http://127.0.0.1:${port}/`], Buffer.alloc(size));
    expect([statuses, stdout.startsWith(`${size} bytes`)]).toEqual([expected, expected.includes(201)]);
  });

  test.each(['http', 'https'])(
    'uses the Hono application over %s, on one connection and across a swap',
    async (scheme) => {
      const { server, deploy } = await startSite({ ...quiet, tls: localhost });
      const url = `${scheme}://127.0.0.1:${closing(server).port}`;
      const get = (...words) => curl(['--cacert', fileOf(ca), '--compressed', ...words]);
      const upload = [...EXPECT, '-F', `file=@${fileOf(PAGE)}`, `${url}/api/files`];
      expect(await get(...TOKEN, ...upload)).toMatchObject({
        statuses: [100, 200],
        stdout: '{"name":"file","size":160000}',
      });
      expect((await get(...upload)).statuses).toEqual([401]);
      await get(...TOKEN, '-d', JSON.stringify({ text: 'a'.repeat(5000) }), `${url}/api/notes`);
      deploy('second');
      const { stdout, log } = await get(`${url}/api/notes/0`, `${url}/`, `${url}/api/release`);
      expect(stdout).toMatch(/a{5000}.*<title>.*second$/s);
      expect(log).toMatch(/Content-Encoding: (br|gzip).*Re-?using existing connection/is);
    },
  );
});

test('fetch talks HTTPS to the bridge, which gives it an https URL', async () => {
  const bridge = new fw.FetchHandler((request) => new Response(request.url));
  const { port } = await serve(() => fw.pipeline().add(new fw.HttpServerCodec()).add(bridge), {
    tls: localhost,
  });
  const url = `https://127.0.0.1:${port}/a`;
  const { stdout } = await run(
    process.execPath,
    ['-e', `fetch('${url}').then((reply) => reply.text()).then(console.log)`],
    { env: { NODE_EXTRA_CA_CERTS: fileOf(ca) } },
  );
  expect(stdout.trim()).toBe(url);
});

describe('nginx', () => {
  const server = nginx();

  async function client() {
    const calls = new fw.CallHandler();
    const channel = await connect(
      { port: server.port },
      fw
        .pipeline()
        .add(new fw.HttpClientCodec({ continueTimeout: 30_000 }))
        .add(new HttpDecompressor())
        .add(new fw.HttpObjectAggregator())
        .add(calls),
    );
    onTestFinished(() => channel.close());
    return (method, target, headers, body) =>
      calls.call(fw.httpRequest({ method, target, headers: { Host: 'a', ...headers }, body }));
  }

  test('answers pipelined GET, HEAD, chunked gzip and 304', async () => {
    const call = await client();
    const replies = await Promise.all([
      call('GET', '/page.txt'),
      call('HEAD', '/page.txt'),
      call('GET', '/page.txt', { 'Accept-Encoding': 'gzip' }),
      call('GET', '/page.txt', { 'If-None-Match': '*' }),
    ]);
    expect(
      replies.map((reply) => [reply.status, reply.text() === PAGE, reply.headers.has('transfer-encoding')]),
    ).toEqual([
      [200, true, false],
      [200, false, false],
      [200, true, true],
      [304, false, false],
    ]);
  });

  test('invites a small body and refuses a large one', async () => {
    const call = await client();
    const put = async (size) =>
      (await call('PUT', '/upload', { Expect: '100-continue' }, new Uint8Array(size))).status;
    expect([await put(100), await put(2 ** 24)]).toEqual([201, 413]);
  });

  test('stands in front of our server, and behind our proxy', async () => {
    const ours = await serve(
      httpServer((request) => fw.httpResponse({ body: `${request.version} ${request.text()}` })),
    );
    const proxy = closing(await startProxy(0, server.port));
    expect(
      (await curl(['-d', 'hi', `http://127.0.0.1:${proxy.port}/proxied?port=${ours.port}`])).stdout,
    ).toBe('1.0 hi');
    expect((await curl(['--compressed', `http://127.0.0.1:${proxy.port}/page.txt`])).stdout).toBe(PAGE);
  });

  test('talks to curl through tap', async () => {
    const file = join(scratchFolder(), 'traffic.jsonl');
    const tap = await startTap('http', server.port, '--record', file);
    expect((await curl(['--compressed', `http://127.0.0.1:${tap.port}/page.txt`])).stdout).toBe(PAGE);
    await tap.printed(
      /> GET \/page.txt.*< Content-Encoding: gzip.*A line of text.*unpacked from.*1 - closed\n/s,
    );
    const fixtures = loadFixtures(file);
    for (const fixture of fixtures) checkFixture(fixture);
    expect(fixtures.map(({ expect: [record], error }) => [record.type, error])).toEqual([
      ['request', undefined],
      ['response', undefined],
    ]);
  });
});
