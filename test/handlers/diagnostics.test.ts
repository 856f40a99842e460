import { format } from 'node:util';
import * as fw from 'framewright';
import pino from 'pino';
import { describe, expect, test, vi } from 'vitest';
import { bytes, harness } from '../support/helpers.js';
import { echoLines, exchange, lines, serve, until } from '../support/network.js';

function logged(before, options) {
  const entries = [];
  const logger = { debug: (...parts) => entries.push(format(...parts).replace(/^\[channel \d+\] /, '')) };
  return Object.assign(harness(...before, new fw.LoggingHandler({ logger, ...options })), {
    entries,
    log: () => entries.join('\n'),
  });
}

describe('LoggingHandler', () => {
  test('logs every event in both directions, with bytes as a capped dump', () => {
    const seen = logged([], { maxBytes: 2 });
    seen.feed('%s\x1b');
    seen.write({ id: 1n, tags: new Set(['a\n']) });
    seen.channel.setWritable(false);
    seen.ctx.end();
    seen.channel.finish();
    expect(seen.entries).toEqual([
      'active',
      `read 3 bytes\n  00000000  25 73${' '.repeat(45)}|%s|\n  ... 1 more byte`,
      'write {id: 1, tags: ["a\\n"]}',
      'unwritable',
      'end-output',
      'event {kind: "pe"...}',
      'end',
      'close',
      'inactive',
    ]);
  });

  const resp = () => new fw.RedisDecoder({ mode: 'command' });
  const commands = 'auth user s3cret\r\nHELLO 3 AUTH user s3cret\r\nGET shown\r\n';
  test.each([
    [
      'HTTP',
      () => [new fw.HttpRequestDecoder()],
      'GET /shown HTTP/1.1\r\nHost: a\r\nauthorization: s3cret\r\nProxy-Authorization: s3cret\r\nCookie: s3cret\r\n\r\n',
    ],
    [
      'HTTP responses',
      () => [new fw.HttpResponseDecoder(), new fw.HttpStreamHandler()],
      'HTTP/1.1 204 shown\r\nSet-Cookie: s3cret\r\n\r\n',
    ],
    [
      'STOMP',
      () => [new fw.StompCodec(), new fw.StompSubframeAggregator()],
      'CONNECT\nlogin:shown\npasscode:s3cret\n\n\0',
    ],
    ['whole commands', () => [resp(), new fw.RedisArrayAggregator()], commands],
    ['commands in parts', () => [resp()], commands],
  ])('hides the credentials of %s unless told not to', (_, make, input) => {
    const [hidden, shown] = [logged(make()), logged(make(), { hideSecrets: false })];
    for (const seen of [hidden, shown]) seen.feed(input);
    expect([
      hidden.log().includes('s3cret'),
      hidden.log().includes('shown'),
      shown.log().includes('s3cret'),
    ]).toEqual([false, true, true]);
    expect(hidden.messages.length).toBe(shown.messages.length);
  });

  test('no control character gets into the log, and a cycle ends', () => {
    const nasty = '\x1b[2J\r\u009b\u202e\nforged';
    const cycle = { nasty };
    cycle.self = cycle;
    const seen = logged([]);
    seen.write(
      nasty,
      fw.stompFrame({ command: 'SEND', headers: { [nasty]: nasty }, body: 'a\u202e\nforged' }),
      fw.redisMap({ [nasty]: fw.redisError(nasty) }),
      cycle,
      new Error(nasty),
    );
    expect(seen.log()).not.toMatch(/[^\P{Cc}\n]|\u202e|^forged/mu);
  });

  test('works with pino, and formats nothing while its level is off', async () => {
    const records = [];
    const logger = pino({ level: 'info' }, { write: (line) => records.push(JSON.parse(line)) });
    const handler = new fw.LoggingHandler({ logger });
    const read = vi.fn();
    harness(handler).write(Object.defineProperty({}, 'costly', { get: read, enumerable: true }));
    expect([records, read.mock.calls]).toEqual([[], []]);

    logger.level = 'debug';
    const server = await serve(() =>
      lines()
        .add(handler)
        .add(() => {}),
    );
    await exchange(server.port, 'hi\n');
    expect(records[1]).toMatchObject({
      event: 'read',
      channel: expect.any(Number),
      localAddress: `127.0.0.1:${server.port}`,
      remoteAddress: expect.stringMatching(/^127/),
      msg: expect.stringContaining('|hi|'),
    });
  });
});

test('MetricsHandler adds up every channel that shares it', () => {
  const metrics = new fw.MetricsHandler();
  const open = (last) =>
    new fw.EmbeddedChannel(
      new fw.LineEncoder(),
      new fw.LineBasedFrameDecoder({ maxFrameLength: 2 }),
      new fw.IdleStateHandler({ readTimeout: 10 }),
      metrics,
      last,
    );
  const [first, second] = [open((line, ctx) => ctx.write(line)), open(() => JSON.parse(''))];
  first.writeInbound(bytes('ab\n'));
  expect(() => first.writeInbound(bytes('abc\n'))).toThrow();
  expect(() => second.writeInbound(bytes('a\n'))).toThrow();
  first.advanceTime(10);
  first.close();
  second.setWritable(false);
  expect(metrics.snapshot()).toEqual({
    connectionsOpen: 1,
    connectionsTotal: 2,
    connectionsRefused: 0,
    connectionsShed: 0,
    heldBytes: 0,
    bytesRead: 9,
    bytesWritten: 3,
    messagesRead: 2,
    messagesWritten: 1,
    errors: { malformed: 0, 'too-long': 1, truncated: 0, other: 1 },
    writabilityChanges: 1,
    idleEvents: 1,
    pendingBytes: 65_537,
  });
});

describe('miswiring', () => {
  test("a message that nothing takes is reported once, with the handlers' names", async () => {
    const server = await serve(lines);
    await exchange(server.port, 'a\nb\n');
    expect(server.errors).toMatchObject([
      {
        code: 'channel.unhandled-message',
        message: expect.stringContaining('[LineEncoder, LineBasedFrameDecoder]'),
      },
    ]);
  });

  test('so is a write that nothing encodes', async () => {
    const server = await serve(() => lines().add((_, ctx) => ctx.write(fw.redisNull())));
    await exchange(server.port, 'a\n');
    expect(server.errors[0].message).toBe(
      'A connection takes bytes, and nothing in [LineEncoder, LineBasedFrameDecoder, function] encodes a "redis.null" message',
    );
  });

  test.each([
    [undefined, 'Input ended inside a frame'],
    [() => JSON.parse('\n\x1b'), 'SyntaxError'],
    [async () => JSON.parse('\x1b'), 'SyntaxError'],
  ])('with onError %s, the console gets it, escaped', async (onError, text) => {
    const print = vi.spyOn(console, 'error').mockImplementation(() => {});
    await exchange((await serve(echoLines, { onError })).port, 'cut');
    await until(() => print.mock.calls.length > 0);
    const output = print.mock.calls.map((parts) => format(...parts));
    print.mockRestore();
    expect(output).toEqual([
      expect.stringMatching(
        new RegExp(
          `^framewright: unhandled on channel \\d+ \\[LineEncoder, LineBasedFrameDecoder, function\\]: .*${text}`,
        ),
      ),
    ]);
    expect(output[0]).not.toContain('\x1b');
  });
});
