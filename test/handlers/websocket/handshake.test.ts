import { createHash } from 'node:crypto';
import * as fw from 'framewright';
import { perMessageDeflate } from 'framewright/node';
import { describe, expect, test } from 'vitest';
import { bytes, deferred, harness, tick, written } from '../../support/helpers.js';
import { echo, frame, handshake, messages, site, summary } from '../../support/websocket.js';

function accept(input, options, makePipeline = echo) {
  const channel = new fw.EmbeddedChannel(site(makePipeline, options)());
  channel.writeInbound(bytes(input));
  return channel;
}

describe('the server', () => {
  test('serves pages first, and keeps frames that come with the handshake', () => {
    const channel = accept(
      `GET / HTTP/1.1\r\nHost: a\r\nUpgrade: h2c\r\n\r\n${handshake({ Connection: 'keep-alive, UPGRADE', Upgrade: 'WebSocket' })}${frame(0x81, 'early')}`,
      { headers: { 'Set-Cookie': 'a=1' } },
    );
    expect(written(channel)).toMatch(
      /^HTTP\/1.1 200.*pageHTTP\/1.1 101.*Accept: s3pPLMBiTxaQ9kYGzzhZRbK\+xOo=\r\nSet-Cookie: a=1\r\n.*\r\n\r\n\x81.early$/s,
    );
    expect(channel.pipeline.names).toEqual(['WebSocketCodec', 'WebSocketFrameAggregator', 'function']);
  });

  test('works after an aggregator too, and leaves what stands before the codec', () => {
    const seen = harness(() => {});
    seen.channel.pipeline.replaceFrom(
      'function',
      fw
        .pipeline()
        .add({ name: 'function' })
        .add(new fw.HttpServerCodec())
        .add(new fw.HttpObjectAggregator())
        .add(new fw.WebSocketServerHandshake(echo)),
    );
    seen.feed(handshake() + frame(0x81, 'a'));
    expect([seen.output().slice(-3), seen.channel.pipeline.names.at(-1)]).toEqual([
      '\x81\x01a',
      'function#2',
    ]);
  });

  test.each([
    [405, {}, 'POST / HTTP/1.1'],
    [400, {}, 'GET / HTTP/1.0'],
    [400, { Connection: 'keep-alive' }],
    [400, { 'Content-Length': 1 }],
    [426, { 'Sec-WebSocket-Version': 8 }],
    [400, { 'Sec-WebSocket-Key': undefined }],
    [400, { 'Sec-WebSocket-Key': 'c2hvcnQ=' }],
    [400, { 'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==' }],
    [400, { 'Sec-WebSocket-Protocol': 'a b' }],
  ])('answers %d to %o, and closes', (status, headers, line) => {
    const channel = accept(handshake(headers, line) + frame(0x81));
    expect([written(channel).match(/HTTP\/1.1 \d+/g), channel.isOpen]).toEqual([
      [`HTTP/1.1 ${status}`],
      false,
    ]);
  });

  test.each([
    ['b, A,c', 'c'],
    ['b', undefined],
  ])('chooses its best among %s', (offer, chosen) => {
    const given = [];
    const channel = accept(
      handshake({ 'Sec-WebSocket-Protocol': offer }),
      { protocols: ['a', 'c', 'A'] },
      (head, protocol) => {
        given.push(head.target, protocol);
        return echo();
      },
    );
    expect([/Protocol: (.*)/.exec(written(channel))?.[1], given]).toEqual([chosen, ['/chat', chosen]]);
  });

  test.each([
    [undefined, /101.*\x81.a$/s],
    [fw.httpResponse({ status: 403 }), /^HTTP\/1.1 403.*Connection: close/s],
  ])('waits for a hook', async (verdict, pattern) => {
    const check = deferred();
    const channel = accept(handshake() + frame(0x81, 'a'), { checkHead: () => check.promise });
    expect(written(channel)).toBe('');
    check.resolve(verdict);
    await tick();
    expect(written(channel)).toMatch(pattern);
  });

  test.each([() => {}, async () => {}])('lets nothing of HTTP into the next pipeline', async (checkHead) => {
    const channel = accept(handshake() + frame(0x81, 'a'), { checkHead }, () => messages('server'));
    await tick();
    expect(channel.inboundMessages.map(({ kind }) => kind)).toEqual(['websocket.text']);
  });

  test.each([
    ['must return a final response', { checkHead: () => false }, echo],
    ['no database', { checkHead: () => Promise.reject(new Error('no database')) }, echo],
    ['must return a pipeline', {}, () => {}],
    ['sets the header Upgrade itself', { headers: { upgrade: 'x' } }, echo],
  ])('answers 500 and reports "%s"', async (text, options, makePipeline) => {
    const seen = harness(new fw.HttpServerCodec(), new fw.WebSocketServerHandshake(makePipeline, options));
    seen.feed(handshake());
    await tick();
    expect([seen.output().slice(0, 12), seen.errors.map(String), seen.channel.isOpen]).toEqual([
      'HTTP/1.1 500',
      [expect.stringContaining(text)],
      false,
    ]);
  });

  test('refuses a misspelt option, or options in place of its function', () => {
    expect(() => new fw.WebSocketServerHandshake(echo, { protocol: 'a' })).toThrow(
      'has no option "protocol"',
    );
    expect(() => new fw.WebSocketServerHandshake({})).toThrow('takes a function');
  });

  test('names a codec in the wrong role', () => {
    expect(() => accept(handshake(), {}, () => messages('client'))).toThrow("needs role: 'server'");
  });

  test.each([
    ['permessage-deflate; client_max_window_bits', 'permessage-deflate; server_no_context_takeover'],
    [
      'x, permessage-deflate; y, permessage-deflate; server_max_window_bits="8"; client_no_context_takeover',
      'permessage-deflate; server_no_context_takeover; client_no_context_takeover; server_max_window_bits=8',
    ],
    ['permessage-deflate; server_max_window_bits', undefined],
    ['permessage-deflate; client_max_window_bits=16', undefined],
    ['permessage-deflate; server_no_context_takeover; server_no_context_takeover', undefined],
  ])('answers the offer %s', (offer, answer) => {
    const channel = accept(handshake({ 'Sec-WebSocket-Extensions': offer }), {
      deflate: perMessageDeflate(),
    });
    expect(/Extensions: (.*)/.exec(written(channel))?.[1]).toBe(answer);
  });
});

describe('the client', () => {
  function open(options) {
    const opening = new fw.WebSocketClientHandshake({ url: 'wss://example.test:8443/a b?c#d', ...options });
    const seen = harness(
      opening,
      new fw.WebSocketCodec({ role: 'client' }),
      new fw.WebSocketFrameAggregator(),
    );
    seen.write(fw.webSocketText('held'));
    const request = seen.output();
    const digest = createHash('sha1')
      .update(`${/Key: (.*)/.exec(request)[1]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
      .digest('base64');
    const answer = (more) => handshake({ 'Sec-WebSocket-Accept': digest, ...more }, 'HTTP/1.1 101 OK');
    return Object.assign(seen, { opening, request, answer });
  }

  test('holds output until the 101, even through end(), and keeps frames that come with it', async () => {
    const seen = open({ protocols: ['a', 'b'], headers: { Origin: 'x' } });
    expect(seen.request).toMatch(
      /^GET \/a%20b\?c HTTP\/1.1\r\nHost: example.test:8443\r\n.*Protocol: a, b\r\nOrigin: x\r\n\r\n$/s,
    );
    seen.ctx.channel.end();
    seen.feed(`HTTP/1.1 103 Hints\r\n\r\n${seen.answer({ 'Sec-WebSocket-Protocol': 'b' })}\x81\x02hi`);
    expect([(await seen.opening.opened).status, seen.opening.protocol]).toEqual([101, 'b']);
    expect([summary(seen.output(), 'server'), seen.messages[0].text()]).toEqual([
      ['text held', 'close 1000'],
      'hi',
    ]);
    expect(seen.channel.pipeline.names).toEqual(['WebSocketCodec', 'WebSocketFrameAggregator', 'app']);
  });

  const answering = (more) => (seen) => seen.feed(`${seen.answer(more)}\x81\x02hi`);
  test.each([
    ['websocket.refused', (seen) => seen.feed('HTTP/1.1 403 No\r\nContent-Length: 1\r\n\r\nx')],
    ['websocket.bad-handshake', answering({ Upgrade: 'h2c' })],
    ['websocket.bad-handshake', answering({ Connection: 'keep-alive' })],
    ['websocket.bad-handshake', answering({ 'Sec-WebSocket-Accept': 'other' })],
    ['websocket.bad-handshake', answering({ 'Sec-WebSocket-Protocol': 'unasked' })],
    ['websocket.bad-handshake', answering({ 'Sec-WebSocket-Extensions': 'x-other' })],
    [
      'websocket.bad-handshake',
      answering({ 'Sec-WebSocket-Extensions': 'permessage-deflate; client_max_window_bits' }),
    ],
    ['websocket.handshake-timeout', (seen) => seen.channel.advanceTime(30_000)],
    ['http.unanswered', (seen) => seen.channel.finish()],
  ])('fails with one %s, and sends no frame', async (code, act) => {
    const seen = open({ deflate: perMessageDeflate() });
    act(seen);
    await expect(seen.opening.opened).rejects.toMatchObject({ code });
    expect([seen.codes(), seen.output(), seen.messages, (await seen.ctx.channel.closed).code]).toEqual([
      [code],
      '',
      [],
      code,
    ]);
  });

  test('a server that leaves with no Close is an error', () => {
    const seen = open();
    seen.feed(seen.answer());
    seen.channel.finish();
    expect(seen.errors).toMatchObject([{ code: 'websocket.closed', closeCode: 1006 }]);
  });

  test.each([
    [{ url: '/chat' }, 'whole URL'],
    [{ url: new URL('ws://me:secret@a/') }, 'cannot hold a login'],
    [{ url: 'ws://a', protocols: ['a\r\nX: y'] }, 'HTTP token'],
    [{ url: 'ws://a', deflate: true }, 'perMessageDeflate()'],
  ])('refuses %o', (options, text) => expect(() => new fw.WebSocketClientHandshake(options)).toThrow(text));
});
