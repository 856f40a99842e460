import { Readable } from 'node:stream';
import { pipeline as pipe } from 'node:stream/promises';
import * as fw from 'framewright';
import { connect, toNodeTransform } from 'framewright/node';
import { filter, from, lastValueFrom, map, take, toArray } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { bytes, collect, deferred, harness, latin1, sleep, tick } from '../support/helpers.js';
import { lines, plateau, serve, until } from '../support/network.js';

async function countingServer() {
  const progress = { sent: 0 };
  const onConnection = async (channel) => {
    while (channel.isOpen) await channel.send(String(progress.sent++).padEnd(1000)).catch(() => {});
  };
  return Object.assign(await serve(lines, { onConnection }), { progress });
}

const numberOf = (line) => Number(latin1(line));

describe('a channel is an async iterable', () => {
  test.each([
    [
      'a loop',
      async (channel) => {
        const odd = [];
        for await (const line of channel)
          if (numberOf(line) % 2 && odd.push(numberOf(line)) === 3) return odd;
      },
    ],
    [
      "Node's stream helpers",
      (channel) =>
        Readable.from(channel)
          .map(numberOf)
          .filter((number) => number % 2)
          .take(3)
          .toArray(),
    ],
    [
      'RxJS',
      (channel) =>
        lastValueFrom(
          from(channel).pipe(
            map(numberOf),
            filter((number) => number % 2),
            take(3),
            toArray(),
          ),
        ),
    ],
  ])('%s can take some, and cancelling frees the socket', async (_, consume) => {
    const server = await countingServer();
    const channel = await connect({ port: server.port }, lines());
    expect(await consume(channel)).toEqual([1, 3, 5]);
    await until(() => channel.socket.destroyed && server.connections === 0);
  });

  test('a consumer that lags holds the sender back, and loses nothing', async () => {
    const server = await countingServer();
    const iterator = (await connect({ port: server.port }, lines()))[Symbol.asyncIterator]();
    const sent = await plateau(() => server.progress.sent);
    expect(sent).toBeLessThan(30_000);
    for (let expected = 0; expected < sent + 100; expected++)
      if (numberOf((await iterator.next()).value) !== expected) throw new Error(`Lost ${expected}`);
    await iterator.return();
  });

  test('what arrives before the loop starts is kept, even if the peer has closed', async () => {
    const server = await serve(lines, { onConnection: (channel) => [channel.write('a'), channel.close()] });
    const channel = await connect({ port: server.port }, lines());
    await sleep(50);
    expect((await collect(channel)).map(latin1)).toEqual(['a']);
    expect(await channel.closed).toBeUndefined();
  });

  test('what nobody ever takes is reported', async () => {
    const server = await serve(lines, { onConnection: (channel) => [channel.write('a'), channel.close()] });
    const errors = [];
    await (await connect({ port: server.port, onError: (error) => errors.push(error.code) }, lines())).closed;
    expect(errors).toEqual(['channel.unhandled-message']);
  });
});

describe.each([
  [
    'a Web transform stream',
    (source, built, options) => ReadableStream.from(source).pipeThrough(fw.toTransformStream(built, options)),
  ],
  [
    'a Node Transform',
    (source, built, options) => {
      const transform = toNodeTransform(built, options);
      pipe(Readable.from(source), transform).catch(() => {});
      return transform;
    },
  ],
])('a pipeline as %s', (_, through) => {
  test('decodes and encodes', async () => {
    expect(
      (await collect(through([bytes('a\nb'), bytes(`\n${'c\n'.repeat(50)}`)], lines()))).map(latin1).join(''),
    ).toBe(`ab${'c'.repeat(50)}`);
    expect((await collect(through(['a', 'b'], lines(), { direction: 'encode' }))).map(latin1).join('')).toBe(
      'a\nb\n',
    );
  });

  test.each([
    [[bytes('a\nb\ncut')], 'decode', 'frame.truncated'],
    [['a', 'b', '\n'], 'encode', 'frame.holds-delimiter'],
  ])('gives all that came before an error', async (source, direction, code) => {
    let text = '';
    const consume = async () => {
      for await (const item of through(source, lines(), { direction }))
        text += await sleep(5).then(() => latin1(item).replaceAll('\n', ''));
    };
    await expect(consume()).rejects.toMatchObject({ code });
    expect(text).toBe('ab');
  });

  test.each(['decode', 'encode'])(
    'has backpressure, and cancelling reaches the source (%s)',
    async (direction) => {
      const stopped = deferred();
      let reads = 0;
      async function* endless() {
        try {
          for (; ; reads++) yield bytes(`${'x'.repeat(4000)}${direction === 'decode' ? '\n' : ''}`);
        } finally {
          stopped.resolve();
        }
      }
      const iterator = through(endless(), lines(), { direction })[Symbol.asyncIterator]();
      await iterator.next();
      expect(await plateau(() => reads)).toBeLessThan(100);
      await iterator.return();
      await stopped.promise;
    },
  );
});

test('a Node Transform says why it cannot carry a null', async () => {
  await expect(
    collect(toNodeTransform(fw.pipeline().add(new fw.RedisValueDecoder())).end('_\r\n')),
  ).rejects.toThrow('cannot carry null');
});

test('two pipelines talk over a pair of Web streams', async () => {
  const [up, down] = [new TransformStream(), new TransformStream()];
  const server = fw.attachStreams(
    { readable: up.readable, writable: down.writable },
    lines().add(new fw.DispatchHandler(async (line) => latin1(line).toUpperCase())),
  );
  const client = fw.attachStreams({ readable: down.readable, writable: up.writable }, lines());
  await client.send('a');
  await client.send('b');
  client.end();
  expect((await collect(client)).map(latin1)).toEqual(['A', 'B']);
  expect(await Promise.all([server.closed, client.closed])).toEqual([undefined, undefined]);
});

describe('HTTP bodies as streams', () => {
  test('go both ways between a client and a server, with trailers', async () => {
    const upperCase = () =>
      new TransformStream({
        transform: (chunk, controller) => controller.enqueue(latin1(chunk).toUpperCase()),
      });
    const respond = ({ body, trailers }) =>
      fw.httpResponseStream({ body: body.pipeThrough(upperCase()), trailers });
    const server = await serve(() =>
      fw
        .pipeline()
        .add(new fw.HttpServerCodec())
        .add(new fw.HttpStreamHandler())
        .add(new fw.DispatchHandler(respond)),
    );
    const calls = new fw.CallHandler();
    const channel = await connect(
      { port: server.port },
      fw
        .pipeline()
        .add(new fw.HttpClientCodec({ continueTimeout: 60_000 }))
        .add(new fw.HttpStreamHandler())
        .add(calls),
    );
    const headers = { Host: 'a', Expect: '100-continue' };
    const replies = ['a', 'b'].map((text) =>
      calls.call(
        fw.httpRequestStream({
          method: 'PUT',
          headers,
          body: Readable.from([text, 'x'.repeat(200_000)]),
          trailers: { sum: text },
        }),
      ),
    );
    for (const [index, text] of ['a', 'b'].entries()) {
      const { body, trailers } = await replies[index];
      expect([await new Response(body).text(), (await trailers).get('sum')]).toEqual([
        text.toUpperCase() + 'X'.repeat(200_000),
        text,
      ]);
    }
    await channel.close();
    expect(server.errors).toEqual([]);
  });

  test('a body that is cut gives what came, and then fails', async () => {
    const seen = harness(new fw.HttpResponseDecoder(), new fw.HttpStreamHandler());
    seen.feed('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart');
    seen.channel.finish();
    const reader = seen.messages[0].body.getReader();
    expect(latin1((await reader.read()).value)).toBe('part');
    await expect(reader.read()).rejects.toMatchObject({ kind: 'truncated' });
  });

  test.each([
    ['HEAD', () => {}],
    ['GET', (channel) => channel.destroy()],
  ])('a source is destroyed when its %s has no more use for it', async (method, end) => {
    const seen = harness(new fw.HttpServerCodec(), new fw.HttpStreamHandler());
    const body = new Readable({ read() {} });
    seen.feed(`${method} / HTTP/1.1\r\nHost: a\r\n\r\n`);
    seen.write(fw.httpResponseStream({ body }));
    end(seen.channel);
    await tick();
    expect([body.destroyed, seen.errors]).toEqual([true, []]);
  });
});

describe('an upload that is still going out', () => {
  function uploading(body, headers) {
    const channel = new fw.EmbeddedChannel(new fw.HttpClientCodec(), new fw.HttpStreamHandler());
    channel.writeOutbound(fw.httpRequestStream({ method: 'PUT', headers: { Host: 'a', ...headers }, body }));
    return channel;
  }

  test('is cancelled when the server declines it', async () => {
    const body = new Readable({ read: () => body.push(Buffer.alloc(4096)) });
    const channel = uploading(body, { Expect: '100-continue' });
    await tick();
    channel.writeInbound(bytes('HTTP/1.1 401 No\r\nContent-Length: 1\r\n\r\n'));
    await until(() => body.destroyed);
    expect(channel.readInbound().status).toBe(401);
  });

  test.each([
    ['cancelling', (channel) => channel[Symbol.asyncIterator]().return()],
    [
      'a close, once it has stalled',
      (channel) => [channel.close(), expect(channel.isOpen).toBe(true), channel.advanceTime(30_000)],
    ],
  ])('does not hold up %s', async (_, end) => {
    const body = new Readable({ read() {} });
    const channel = uploading(body);
    channel.pipeline.addLast({ onError() {} });
    channel.writeOutbound(fw.httpRequest({ method: 'PUT', headers: { Host: 'a' }, body: 'waits' }));
    expect(channel.pipeline.describe()[1].heldBytes).toBe(5);
    await end(channel);
    expect([channel.isOpen, body.destroyed, channel.pipeline.describe()[1].heldBytes]).toEqual([
      false,
      true,
      0,
    ]);
  });
});

test('a shutdown lets a loop answer what it has been given', async () => {
  const started = deferred();
  const onConnection = async (channel) => {
    for await (const line of channel) channel.write(await sleep(started.resolve() ?? 50).then(() => line));
  };
  const server = await serve(lines, { onConnection });
  const channel = await connect({ port: server.port }, lines());
  const replies = collect(channel);
  channel.write('a');
  await started.promise;
  await server.close();
  expect((await replies).map(latin1)).toEqual(['a']);
});
