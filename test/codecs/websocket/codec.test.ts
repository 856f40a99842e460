import fc from 'fast-check';
import * as fw from 'framewright';
import { fromRecord, toRecord } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import {
  bytes,
  deferred,
  harness,
  kinds,
  latin1,
  SEED,
  thrownBy,
  tick,
  written,
} from '../../support/helpers.js';
import { closeFrame, frame, isData, messages, summary } from '../../support/websocket.js';

function server(options, ...more) {
  const seen = harness(
    new fw.WebSocketCodec({ role: 'server', ...options }),
    new fw.WebSocketFrameAggregator({ maxContentLength: 10 }),
    ...more,
  );
  return Object.assign(seen, { sent: () => summary(seen.output()) });
}

describe('reading', () => {
  test('a message streams before it ends, with control frames between', () => {
    const seen = harness(new fw.WebSocketCodec({ role: 'server' }));
    seen.feed(frame(0x01, 'ab', 3));
    expect(seen.messages).toMatchObject([{ type: 'text', length: undefined }, { data: bytes('ab') }]);
    seen.feed(`c${frame(0x8a)}${frame(0x80)}`);
    expect(kinds(seen.messages).slice(2)).toEqual(['websocket.content', 'websocket.pong', 'websocket.end']);
  });

  test('any length is masked and unmasked at any alignment, however it is cut', () =>
    fc.assert(
      fc.property(
        fc.array(
          fc.nat(20_000).chain((most) => fc.nat(most)),
          { maxLength: 4 },
        ),
        fc.integer({ min: 1, max: 9000 }),
        (lengths, size) => {
          const payloads = lengths.map((length) => Uint8Array.from({ length }, (_, at) => at % 251));
          const wire = fw.encodeAll(messages('client'), ...payloads.map(fw.webSocketBinary));
          const reads = Array.from({ length: Math.ceil(wire.length / size) }, (_, at) =>
            wire.subarray(at * size, (at + 1) * size),
          );
          expect(fw.decodeAll(messages('server'), ...reads).map(({ data }) => latin1(data))).toEqual(
            payloads.map(latin1),
          );
        },
      ),
      SEED,
    ));

  test('many short texts in one read keep their bytes and their text, even if one is transferred', () =>
    fc.assert(
      fc.property(
        fc.array(fc.string({ unit: fc.constantFrom('a', 'b', '\0', 'é', '😀'), maxLength: 70 }), {
          maxLength: 200,
          size: 'max',
        }),
        fc.nat(60),
        (texts, moved) => {
          const seen = [];
          const wire = fw.encodeAll(
            messages('client'),
            ...texts.map((text, at) => (at % 50 === 49 ? fw.webSocketBinary(text) : fw.webSocketText(text))),
          );
          const channel = new fw.EmbeddedChannel(
            messages('server').add((message) => {
              seen.push([message.text(), Buffer.from(message.data).toString()]);
              if (seen.length === moved && message.data.length > 0)
                structuredClone(message.data, { transfer: [message.data.buffer] });
            }),
          );
          channel.writeInbound(wire);
          expect(seen).toEqual(texts.map((text) => [text, text]));
        },
      ),
      SEED,
    ));

  test('a calm connection lets go of the memory that it unmasked into', () => {
    const seen = harness(new fw.WebSocketCodec({ role: 'server' }));
    seen.feed(frame(0x82, 'x'.repeat(100)).repeat(200));
    expect(seen.ctx.channel.heldBytes).toBeGreaterThan(4000);
    seen.channel.advanceTime(2000);
    expect(seen.ctx.channel.heldBytes).toBe(0);
  });

  test.each([
    [1002, 'websocket.bad-opcode', frame(0x83)],
    [1007, 'websocket.bad-utf8', frame(0x01, '\xff', 9)],
    [1009, 'aggregator.too-long', frame(0x82, '', 11)],
    [1009, 'aggregator.too-long', frame(0x02, 'abc') + frame(0x80, '', 8)],
    [1009, 'aggregator.too-long', `${frame(0x82, 'x'.repeat(11))}${frame(0x89)}\xff\xff`],
  ])('a violation closes with %d and one error, after the replies before it', async (code, name, input) => {
    const reply = async (message, ctx) => {
      await tick();
      ctx.write(message);
    };
    const seen = server({}, reply);
    seen.feed(frame(0x81, 'first') + input);
    expect(await seen.ctx.channel.closed).toMatchObject({ code: name });
    expect([seen.sent(), seen.codes()]).toEqual([['text first', `close ${code}`], [name]]);
  });

  test('an aggregator with no codec before it still refuses', () => {
    const seen = harness(new fw.WebSocketFrameAggregator({ maxContentLength: 1 }));
    seen.feed(fw.webSocketText('a'), fw.webSocketText('ab'), fw.webSocketText('c'));
    expect([seen.messages.length, seen.codes()]).toEqual([1, ['aggregator.too-long']]);
  });
});

describe('writing', () => {
  const head = (type, length) => ({ kind: 'websocket.head', type, length });
  const content = (text) => ({ kind: 'websocket.content', data: bytes(text) });
  const end = { kind: 'websocket.end' };

  test('parts leave as fragments, and a known length needs no empty last one', () => {
    const seen = server();
    seen.write(
      head('text'),
      content('a'),
      content(''),
      fw.webSocketPing(),
      content('b'),
      end,
      head('binary', 1),
      content('c'),
      end,
      head('binary', 0),
      end,
    );
    expect(seen.output()).toBe('\x01\x01a\x89\0\0\x01b\x80\0\x82\x01c\x82\0');
  });

  test('a client masks each frame with a key of its own', () => {
    const wire = fw.encodeAll(messages('client'), ...Array(3000).fill(fw.webSocketText('')));
    const keys = Array.from({ length: 3000 }, (_, at) => latin1(wire.subarray(6 * at + 2, 6 * at + 6)));
    expect(new Set(keys).size).toBeGreaterThan(2990);
  });

  test.each(['client', 'server'])('a %s writes text of every size', (role) => {
    const texts = [0, 64, 65, 2000, 5000, 70_000].map((length) => 'é'.repeat(length));
    const wire = fw.encodeAll(messages(role), ...texts.map(fw.webSocketText));
    expect(
      fw.decodeAll(messages(role === 'client' ? 'server' : 'client'), wire).map((each) => each.text()),
    ).toEqual(texts);
  });

  test.each([
    ['must be UTF-8', [fw.webSocketText(bytes('\xff'))]],
    ['must be UTF-8', [head('text'), content('\xc3'), end]],
    ['must be UTF-8', [head('text', 1), content('\xc3')]],
    ['must be UTF-8', [head('text'), content('\x80')]],
    ['at most 125', [fw.webSocketPing('x'.repeat(126))]],
    ['at most 123', [fw.webSocketClose(1000, 'x'.repeat(124))]],
    ['cannot carry the code 1006', [fw.webSocketClose(1006)]],
    ['cannot carry the code 1005', [fw.webSocketClose(1005, 'why')]],
    ['reason must be a string', [fw.webSocketClose(1000, 5)]],
    ['a whole message was written', [head('text'), fw.webSocketText('a')]],
    ['a head was written', [head('text'), head('text')]],
    ['Expected a head', [content('a')]],
    ['Expected a head', [end]],
    ['1 byte too many', [head('binary', 1), content('ab')]],
    ['1 more byte', [head('binary', 1), end]],
    ['"text" or "binary"', [head('json')]],
    ['whole number', [head('text', -1)]],
    ['must be a Uint8Array', [{ kind: 'websocket.text', data: 'a' }]],
    ['write webSocketBinary(bytes)', [bytes('raw')]],
  ])('the writer is told "%s", and nothing of it leaves', (text, parts) => {
    const seen = server();
    seen.write(...parts.slice(0, -1));
    seen.output();
    expect(thrownBy(() => seen.write(parts.at(-1))).message).toContain(text);
    expect([seen.output(), seen.ctx.channel.acceptsWrites]).toEqual(['', true]);
  });
});

describe('pings', () => {
  test('while the peer takes no output, sixteen are answered and then the latest', () => {
    const seen = server();
    seen.channel.setWritable(false);
    for (let ping = 0; ping < 500; ping++) seen.feed(frame(0x89, String(ping)));
    expect(seen.sent()).toHaveLength(16);
    seen.channel.setWritable(true);
    expect(seen.sent()).toEqual(['pong 499']);
  });

  test('silence brings a ping, whose pong is not delivered, and more silence a failure', async () => {
    const seen = server({ pingInterval: 100 });
    seen.channel.advanceTime(100);
    expect(seen.sent()).toEqual(['ping keep-alive']);
    seen.feed(frame(0x8a, 'keep-alive'));
    seen.channel.advanceTime(299);
    expect([seen.sent(), seen.messages, seen.channel.isOpen]).toEqual([['ping keep-alive'], [], true]);
    seen.channel.advanceTime(1);
    expect(await seen.ctx.channel.closed).toMatchObject({ code: 'channel.heart-beat-timeout' });
  });

  test('a peer is not blamed while the application has paused, and 0 sends none', () => {
    const [paused, off] = [server({ pingInterval: 100 }), server({ pingInterval: 0 })];
    paused.ctx.pause();
    for (const { channel } of [paused, off]) channel.advanceTime(100_000);
    expect([paused.channel.isOpen, off.channel.isOpen, off.sent()]).toEqual([true, true, []]);
  });
});

describe('closing', () => {
  test.each([
    [closeFrame(4001, 'bye'), 4001],
    [frame(0x88), 1005],
  ])("the peer's Close is echoed after the replies that are owed", async (close, code) => {
    const slow = deferred();
    const channel = new fw.EmbeddedChannel(
      messages('server').add(
        new fw.DispatchHandler((message) => (isData(message) ? slow.promise : undefined)),
      ),
    );
    channel.writeInbound(bytes(frame(0x81, 'q') + close + frame(0x81, 'late')));
    slow.resolve(fw.webSocketText('a'));
    await tick();
    expect([summary(written(channel)), channel.isOpen]).toEqual([['text a', `close ${code}`], false]);
  });

  test.each([
    ['its Close', (seen) => seen.feed(frame(0x81, '\xff') + frame(0x89) + closeFrame(1000))],
    ['a violation', (seen) => seen.feed(frame(0x83))],
    ['the end of input', (seen) => seen.channel.finish()],
    ['the deadline', (seen) => seen.channel.advanceTime(5000)],
  ])('close() delivers nothing more, and waits for %s', async (_, act) => {
    const seen = server();
    seen.channel.close();
    seen.write(fw.webSocketText('late'));
    await expect(seen.ctx.channel.send(fw.webSocketText('late'))).rejects.toThrow('closed');
    expect(seen.channel.isOpen).toBe(true);
    act(seen);
    expect([seen.sent(), seen.messages, seen.errors, seen.channel.isOpen]).toEqual([
      ['close 1000'],
      [],
      [],
      false,
    ]);
  });

  test.each([
    [(channel) => channel.end(), 1000],
    [(channel) => channel.write(fw.webSocketClose(4000, 'done')), 4000],
  ])("after end() or a written Close, it reads on until the peer's", async (act, code) => {
    const seen = server();
    act(seen.ctx.channel);
    seen.feed(frame(0x81, 'still'), closeFrame(code));
    expect([seen.sent(), kinds(seen.messages), await seen.ctx.channel.closed]).toEqual([
      [`close ${code}`],
      ['websocket.text', 'websocket.close'],
      undefined,
    ]);
  });

  test('that wait has a deadline, which a pause puts off', async () => {
    const seen = server({ closeTimeout: 10 });
    seen.ctx.channel.end();
    seen.ctx.pause();
    seen.channel.advanceTime(100);
    expect(seen.channel.isOpen).toBe(true);
    seen.ctx.resume();
    seen.channel.advanceTime(10);
    expect(await seen.ctx.channel.closed).toMatchObject({ code: 'websocket.closed', closeCode: 1006 });
  });

  test("a failure of the application's closes with 1011 at once", () => {
    const seen = server();
    seen.ctx.close(new Error('bug'));
    expect([seen.sent(), seen.channel.isOpen]).toEqual([['close 1011'], false]);
  });

  test.each([
    ['its Close', (seen) => seen.feed(closeFrame(1001))],
    ['the deadline', (seen) => seen.channel.advanceTime(5000)],
    ['a destroy', (seen) => seen.channel.destroy()],
  ])('a shutdown says 1001, and at %s reports what came too late to be answered', async (_, act) => {
    const seen = server();
    seen.channel.emitEvent({ kind: 'shutdown' });
    seen.feed(frame(0x81, 'crossed') + frame(0x01, 'a') + frame(0x80, 'b'));
    act(seen);
    const lost = { code: 'channel.input-lost', messages: 2 };
    expect([seen.sent(), seen.messages, seen.errors, await seen.ctx.channel.closed]).toMatchObject([
      ['close 1001'],
      [],
      [lost],
      lost,
    ]);
  });

  test('after a handshake, a Close that is never answered is in closed', async () => {
    const seen = server();
    seen.channel.emitEvent({ kind: 'websocket.open', role: 'server' });
    seen.channel.close();
    seen.channel.advanceTime(5000);
    expect([seen.errors, await seen.ctx.channel.closed]).toMatchObject([[], { closeCode: 1006 }]);
  });
});

describe('a byte protocol on top', () => {
  const stomp = (options) =>
    harness(
      new fw.WebSocketCodec({ role: 'server' }),
      new fw.WebSocketPayloadCodec(options),
      new fw.StompCodec(),
      new fw.StompSubframeAggregator(),
    );
  const send = (body) => fw.stompFrame({ command: 'MESSAGE', body, contentLength: false });

  test('payloads are one stream, however they are packed, split or typed', () => {
    const seen = stomp();
    seen.feed(
      frame(0x81, 'SEND\n\na\0SE'),
      frame(0x89),
      frame(0x02, 'ND\n'),
      frame(0x80, '\nb'),
      frame(0x81),
      frame(0x82, '\0'),
    );
    expect(seen.messages.map((each) => each.text())).toEqual(['a', 'b']);
  });

  test('each message leaves as one, and is text if it can be', () => {
    const seen = stomp();
    seen.write(send('x'.repeat(9000)), send(bytes('\xff')), fw.webSocketPing());
    expect(summary(seen.output())).toEqual([
      `text MESSAGE\n\n${'x'.repeat(9000)}\0`,
      'binary MESSAGE\n\n\xff\0',
      'ping ',
    ]);
  });

  test('a type can be forced, and text is split between characters', () => {
    const [text, binary] = ['text', 'binary'].map((messageType) => stomp({ messageType, splitAt: 10 }));
    for (const seen of [text, binary]) seen.write(send('€'));
    expect(summary(text.output())).toEqual(['text MESSAGE\n\n', 'text \xe2\x82\xac\0']);
    expect(summary(binary.output())).toEqual(['binary MESSAGE\n\n\xe2', 'binary \x82\xac\0']);
    expect(() => text.write(send(bytes('\xff')))).toThrow('not UTF-8');
  });

  test.each([
    [1000, []],
    [1001, []],
    [1011, [{ code: 'websocket.closed', closeCode: 1011, reason: 'why' }]],
  ])('a Close with %d', (code, errors) => {
    const seen = stomp();
    seen.feed(closeFrame(code, 'why'));
    expect([seen.errors, summary(seen.output())]).toMatchObject([errors, [`close ${code}`]]);
  });

  test.each([
    [4001, []],
    [1011, ['websocket.closed']],
  ])('a Close with %d, after our own 4001', (code, codes) => {
    const seen = stomp();
    seen.write(fw.webSocketClose(4001));
    seen.feed(closeFrame(code));
    expect(seen.codes()).toEqual(codes);
  });
});

test("a user's own message of the same kind keeps the record that it has in stored fixtures", () => {
  expect(toRecord({ kind: 'websocket.text', data: bytes('a') }).type).toBe('value');
  expect(() => fromRecord({ type: 'websocket', opcode: 'json', data: '' })).toThrow('not an opcode');
});

test('logs show each kind of message', () => {
  const lines = [];
  const logger = new fw.LoggingHandler({ logger: { debug: (...words) => lines.push(words.at(-1)) } });
  harness(new fw.WebSocketCodec({ role: 'server' }), logger).feed(
    frame(0x81, '\x1b[2J') + closeFrame(1001, 'gone'),
  );
  expect(lines.join('\n')).toMatch(
    /websocket.head, text.*websocket.content, 4 bytes.*1b 5b.*websocket.end.*websocket.close 1001 gone/s,
  );
});
