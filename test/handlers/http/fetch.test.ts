import * as fw from 'framewright';
import { installLazyFetchGlobals } from 'framewright/node';
import { decodeRecords } from 'framewright/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { deferred, sleep } from '../../support/helpers.js';
import { dial, exchange, plateau, serve, until } from '../../support/network.js';

const GET = 'GET /next HTTP/1.1\r\nHost: a\r\n\r\n';
const put = (length, field = '') => `PUT / HTTP/1.1\r\nHost: a\r\n${field}Content-Length: ${length}\r\n\r\n`;
const EXPECT = 'Expect: 100-continue\r\n';
const statuses = (text) => text.match(/(?<=HTTP\/1\.1 )\d+/g).map(Number);
const encoded = (text) => new TextEncoder().encode(text);

async function bridge(application, options) {
  const handler = new fw.FetchHandler(application, options);
  return Object.assign(await serve(() => fw.pipeline().add(new fw.HttpServerCodec()).add(handler)), {
    handler,
  });
}

describe.each(["Node's globals", 'lazy globals'])('with %s', (mode) => {
  let restore = () => {};
  beforeAll(() => {
    if (mode === 'lazy globals') restore = installLazyFetchGlobals();
  });
  afterAll(() => restore());

  test('a request and its response keep their parts', async () => {
    const { url, port } = await bridge(async (request) => {
      const headers = [
        ['Set-Cookie', 'a=1'],
        ['Set-Cookie', 'b=2'],
      ];
      return new Response(
        [
          request instanceof Request,
          request.method,
          request.url,
          request.headers.get('x-a'),
          await request.text(),
        ].join(' '),
        { status: 201, statusText: 'Made', headers },
      );
    });
    const response = await fetch(`${url}/a?b=c`, { method: 'POST', headers: { 'X-A': 'b' }, body: 'é' });
    expect([
      response.status,
      response.statusText,
      response.headers.getSetCookie(),
      await response.text(),
    ]).toEqual([201, 'Made', ['a=1', 'b=2'], `true POST ${url}/a?b=c b é`]);
    expect(response.headers.has('content-length')).toBe(true);
    expect(await exchange(port, 'GET //a/../b/\xc3\xa9 HTTP/1.0\r\n\r\n')).toContain(`GET ${url}//b/%C3%A9 `);
  });

  test('requests and responses can be copied, changed and passed to fetch', async () => {
    const upstream = await bridge(async (request) =>
      Response.json([request.headers.get('x-added'), await request.text()]),
    );
    const { url } = await bridge(async (request) => {
      request.headers.set('x-added', 'yes');
      const plain = new Response('text', { headers: { 'X-A': 'b' } });
      plain.headers.set('x-b', 'c');
      const copy = plain.clone();
      const reply = await fetch(new Request(upstream.url, new Request(request)));
      return new Response(
        `${await reply.text()} ${await copy.text()} ${[...copy.headers]} ${reply instanceof Response}`,
      );
    });
    expect(await (await fetch(url, { method: 'PUT', body: 'a' })).text()).toBe(
      '["yes","a"] text content-type,text/plain;charset=UTF-8,x-a,b,x-b,c true',
    );
  });

  test('the 100 goes out at the first read, so an upload can be refused unseen', async () => {
    const allow = deferred();
    const { port } = await bridge(async (request) =>
      request.headers.has('authorization')
        ? allow.promise.then(() => new Response(request.body))
        : new Response(null, { status: 401 }),
    );
    const refused = await dial(port);
    refused.write(put(2, EXPECT));
    await refused.gone;
    expect(statuses(refused.text)).toEqual([401]);

    const socket = await dial(port);
    socket.write(put(2, `Authorization: a\r\n${EXPECT}`));
    await sleep(30);
    expect(socket.text).toBe('');
    allow.resolve();
    await until(() => socket.text.includes('100 Continue'));
    await socket.end('hi').gone;
    expect(decodeRecords('http-response', [socket.text]).records).toMatchObject([
      { status: 100 },
      { status: 200, body: 'hi' },
    ]);
  });

  test.each([
    ['unread', () => {}],
    ['half read', (body) => body?.getReader().read()],
    ['cancelled', (body) => body?.cancel()],
  ])('a body left %s never corrupts the next request', async (_, use) => {
    const { port, errors } = await bridge(async (request) => {
      await use(request.body);
      return new Response(new URL(request.url).pathname);
    });
    const body = GET.repeat(100_000);
    const { records } = decodeRecords('http-response', [await exchange(port, put(body.length) + body + GET)]);
    expect([records.map((record) => record.body), errors]).toEqual([['/', '/next'], []]);
  });

  test.each([
    [put(5, EXPECT)],
    ['PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n12345\r\n0\r\n\r\n'],
  ])('a body over the limit gets 413', async (input) => {
    const { port, errors } = await bridge(async (request) => new Response(await request.text()), {
      maxContentLength: 4,
    });
    expect([statuses(await exchange(port, input + GET)), errors]).toMatchObject([
      [413],
      [{ kind: 'too-long' }],
    ]);
  });

  test.each([
    ['OPTIONS * HTTP/1.1\r\nHost: a', 400],
    ['GET /b HTTP/1.1\r\nHost:', 200],
    ['GET / HTTP/1.1\r\nHost: a:99999', 400],
    ['GET / HTTP/1.1\r\nHost: a%zz', 400],
    ['GET ftp://a/ HTTP/1.1\r\nHost: a', 400],
    ['GET http://u:p@a/ HTTP/1.1\r\nHost: a', 400],
    ['TRACE / HTTP/1.1\r\nHost: a', 501],
    ['GET / HTTP/1.1\r\nHost: a\r\nExpect: tea', 417],
  ])('%j gets %i', async (head, status) => {
    const { port } = await bridge(() => new Response('ok'));
    expect(statuses(await exchange(port, `${GET}${head}\r\n\r\n${GET}`))).toEqual([200, status, 200]);
  });

  test('events stream as they come, and a client that leaves aborts the signal and cancels the body', async () => {
    const cancelled = deferred();
    const signals = [];
    const { url, errors } = await bridge((request) => {
      signals.push(request.signal);
      let timer = 0;
      const start = (controller) => {
        timer = setInterval(() => controller.enqueue(encoded('data: a\n\n')), 5);
      };
      return new Response(
        new ReadableStream({ start, cancel: () => cancelled.resolve(clearInterval(timer)) }),
      );
    });
    const reader = (await fetch(url)).body.getReader();
    expect(new TextDecoder().decode((await reader.read()).value)).toMatch(/^data: a/);
    globalThis.gc();
    await reader.cancel();
    await cancelled.promise;
    expect([
      signals[0].aborted,
      errors.filter(({ code }) => code !== 'EPIPE' && code !== 'ECONNRESET'),
    ]).toEqual([true, []]);
  });

  test('a quiet stream is cancelled too when its client leaves', async () => {
    const cancelled = deferred();
    const start = (controller) => controller.enqueue(encoded('a'));
    const server = await bridge(() => new Response(new ReadableStream({ start, cancel: cancelled.resolve })));
    const socket = await dial(server.port);
    socket.write(GET);
    await until(() => socket.text.endsWith('a\r\n'));
    socket.destroy();
    await cancelled.promise;
    await until(() => server.connections === 0);
    expect(server.errors).toEqual([]);
  });

  test('HEAD gets no body, even an endless one', async () => {
    const { port } = await bridge(
      () => new Response(new ReadableStream({ pull: (controller) => controller.enqueue(encoded('a')) })),
    );
    expect(await exchange(port, 'HEAD / HTTP/1.1\r\nHost: a\r\n\r\n')).toMatch(
      /^HTTP\/1.1 200 OK\r\nDate: [^\r]*\r\n\r\n$/,
    );
  });

  test.each([
    () => JSON.parse(''),
    async () => JSON.parse(''),
    () => 'text',
    () => Response.error(),
    () => new Response('a', { headers: { 'Content-Length': '2' } }),
  ])('a failure before the response gives 500: %s', async (application) => {
    const { port, errors } = await bridge(application);
    expect([statuses(await exchange(port, GET + GET)), errors.length]).toEqual([[500, 500], 2]);
  });

  test('a failure halfway is seen by the client as a cut body', async () => {
    async function* failing() {
      yield encoded('part');
      await sleep(20);
      throw new Error('halfway');
    }
    const { url, port, errors } = await bridge(() => new Response(failing()));
    await expect((await fetch(url)).text()).rejects.toThrow();
    const old = await dial(port);
    old.write('GET / HTTP/1.0\r\n\r\n');
    await old.gone;
    expect([old.failure?.code, errors.map(({ message }) => message)]).toEqual([
      'ECONNRESET',
      ['halfway', 'halfway'],
    ]);
  });

  test('both bodies have backpressure', async () => {
    let produced = 0;
    const pull = (controller) => {
      produced += 65_536;
      controller.enqueue(new Uint8Array(65_536));
    };
    const { port } = await bridge(() => new Response(new ReadableStream({ pull })), {
      maxContentLength: 2 ** 30,
    });
    const socket = (await dial(port)).pause();
    socket.write(put(2 ** 27));
    const isTaken = Promise.race([
      new Promise((resolve) => socket.write(Buffer.alloc(2 ** 27), () => resolve(true))),
      sleep(600),
    ]);
    expect(await plateau(() => produced)).toBeLessThan(2 ** 25);
    expect(await isTaken).toBeUndefined();
  });

  test('one instance serves connections side by side', async () => {
    const waiting = [];
    const { port } = await bridge(async (request) => {
      const body = await request.text();
      await new Promise((resolve) => waiting.push(resolve));
      return new Response(body);
    });
    const texts = ['a', 'b', 'c'].map((body) => exchange(port, put(1) + body));
    await until(() => waiting.length === 3);
    for (const resolve of waiting.reverse()) resolve();
    expect((await Promise.all(texts)).map((text) => text.at(-1))).toEqual(['a', 'b', 'c']);
  });

  test('a new application gets new requests, and the old one finishes its own', async () => {
    const [started, finish] = [deferred(), deferred()];
    const { port, handler } = await bridge(() => {
      started.resolve();
      return finish.promise.then(() => new Response('old'));
    });
    const text = exchange(port, GET + GET);
    await started.promise;
    handler.fetch = () => new Response('new');
    finish.resolve();
    expect(decodeRecords('http-response', [await text]).records.map(({ body }) => body)).toEqual([
      'old',
      'new',
    ]);
  });
});
