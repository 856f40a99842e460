import { format } from 'node:util';
import * as fw from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, collect, harness, latin1, tick } from '../../support/helpers.js';

function client(handlers, options) {
  const calls = new fw.CallHandler(options);
  const seen = harness(...handlers, calls);
  return Object.assign(seen, {
    calls,
    call: (...parts) => calls.call(...parts).catch((error) => `! ${error.code ?? error.message}`),
  });
}
const lines = (limit) => [new fw.LineEncoder(), new fw.LineBasedFrameDecoder({ maxFrameLength: limit })];

test('expectsReply says which writes to count, where the codec cannot', async () => {
  const seen = client(lines(9), { expectsReply: (text) => text.endsWith('?') });
  seen.write('a?', 'note');
  const replies = Promise.all([seen.call('note'), seen.call('b?')]);
  seen.feed('A\nB\n');
  expect([await replies, seen.messages]).toEqual([[undefined, bytes('B')], [bytes('A')]]);
});

describe('by id', () => {
  const byFirst = { requestId: (text) => text[0]?.charCodeAt(0), replyId: (line) => line[0] };

  test('replies come in any order, and one with no known id goes on', async () => {
    const seen = client(lines(3), byFirst);
    const replies = Promise.all(['a?', 'b?', 'a!', ''].map((text) => seen.call(text)));
    seen.feed('x\nb1\ntoo long\na2\nb3\n');
    expect(await replies).toEqual([
      bytes('a2'),
      bytes('b1'),
      '! channel.call-id-in-use',
      expect.stringContaining('no id'),
    ]);
    expect([seen.messages.map(latin1), seen.codes(), seen.output()]).toEqual([
      ['x', 'b3'],
      ['frame.too-long'],
      'a?\nb?\n',
    ]);
  });

  test('a call that was given up on does not make the channel read ahead of its loop', async () => {
    const calls = new fw.CallHandler(byFirst);
    const channel = new fw.EmbeddedChannel(...lines(3), calls);
    channel[Symbol.asyncIterator]();
    const controller = new AbortController();
    const reply = calls.call('a?', { signal: controller.signal });
    channel.writeInbound(bytes('x\n'.repeat(20)));
    expect(channel.isReading).toBe(true);
    controller.abort();
    await expect(reply).rejects.toThrow('aborted');
    expect([channel.isReading, calls.pendingCalls]).toEqual([false, 1]);
  });

  test('the two options go together', () =>
    expect(() => new fw.CallHandler({ replyId() {} })).toThrow('together'));
});

describe('a skipped message fails the channel unless it is known to be the reply', () => {
  const joiner = () => ({ onRead: (line, ctx) => latin1(line) === 'END' && ctx.emit(line) });
  test.each([
    ['a later handler joins messages', () => client([...lines(3), joiner()])],
    ['not all messages are replies', () => client(lines(3), { isReply: (line) => line.length > 1 })],
  ])('%s', async (_, make) => {
    const seen = make();
    const replies = Promise.all([seen.call('a'), seen.call('b')]);
    seen.feed('too long\nEND\nEND\n');
    expect([await replies, (await seen.ctx.channel.closed).cause.code]).toEqual([
      Array(2).fill('! channel.reply-in-doubt'),
      'frame.too-long',
    ]);
  });
});

describe('STOMP', () => {
  const stomp = () =>
    client([
      new fw.StompCodec(),
      new fw.StompSubframeAggregator({ maxContentLength: 2 }),
      new fw.StompHeartBeatHandler(),
    ]);
  const send = (receipt) => fw.stompFrame({ command: 'SEND', headers: { receipt } });
  const show = (reply) => (reply.kind ? `${reply.command} ${reply.headers.get('receipt-id')}` : reply);

  test('goes by receipts, past messages that are skipped', async () => {
    const seen = stomp();
    seen.write(send('W'));
    const replies = Promise.all(
      [fw.stompFrame({ command: 'CONNECT' }), ...['A', 'B', 'C'].map(send)].map((frame) => seen.call(frame)),
    );
    seen.feed(
      'MESSAGE\n\nlong\0ERROR\nreceipt-id:B\n\n\0RECEIPT\nreceipt-id:W\n\n\0ERROR\nreceipt-id:C\n\nlong\0',
    );
    seen.feed('RECEIPT\nreceipt-id:A\n\n\0CONNECTED\nversion:1.2\n\n\0');
    expect((await replies).map(show)).toEqual([
      'CONNECTED undefined',
      'RECEIPT A',
      'ERROR B',
      '! aggregator.too-long',
    ]);
    expect([seen.messages.map(show), seen.codes()]).toEqual([['RECEIPT W'], ['aggregator.too-long']]);
  });

  test('gives a call a receipt if its own is missing or in use', async () => {
    const seen = stomp();
    const replies = Promise.all([undefined, 'A', 'A'].map((receipt) => seen.call(send(receipt))));
    const receipts = seen.output().match(/(?<=receipt:).*/g);
    for (const receipt of receipts.toReversed()) seen.feed(`RECEIPT\nreceipt-id:${receipt}\n\n\0`);
    expect([new Set(receipts).size, (await replies).map(show)]).toEqual([
      3,
      receipts.map((id) => `RECEIPT ${id}`),
    ]);
  });

  test('an ERROR that names no receipt reaches every pending call', async () => {
    const seen = stomp();
    const replies = Promise.all(
      [fw.stompFrame({ command: 'CONNECT' }), send('A'), send()].map((frame) => seen.call(frame)),
    );
    seen.feed('ERROR\nmessage:no\n\n\0');
    expect([(await replies).map(show), seen.calls.pendingCalls]).toEqual([
      Array(3).fill('ERROR undefined'),
      0,
    ]);
  });
});

describe.each([
  ['values', () => [new fw.RedisValueDecoder()]],
  ['bytes', () => [new fw.RedisValueDecoder({ strings: 'bytes' })]],
  [
    'messages',
    () => [new fw.RedisDecoder(), new fw.RedisBulkStringAggregator(), new fw.RedisArrayAggregator()],
  ],
])('Redis, as %s', (_, decoders) => {
  const plain = (value) => {
    if (value instanceof Error || value?.kind === 'redis.error') return `-${value.value ?? value.message}`;
    const items = Array.isArray(value) ? value : value?.items;
    if (items) return items.map(plain).join(' ');
    return value?.kind ? plain(value.value) : value instanceof Uint8Array ? latin1(value) : String(value);
  };
  const encode = (reply) => {
    if (/^[-+:=]/.test(reply)) return `${reply.replace(/^=/, '')}\r\n`;
    const words = reply.slice(1).split(' ');
    return `${reply[0]}${words.length}\r\n${words.map((word) => (/^\d+$/.test(word) ? `:${word}\r\n` : `$${word.length}\r\n${word}\r\n`)).join('')}`;
  };
  const LINE = '1700000000.000001 [0 lua] "get"';

  // A command that starts with ~ is a plain write, and a reply that starts with = is a line as it is.
  test.each([
    [
      'a message during a call',
      'SUBSCRIBE a b,PING',
      '*subscribe a 1,*message a x,*subscribe b 2,*message b y,*pong p',
      'subscribe b 2,pong p',
      'message a x,message b y',
    ],
    [
      'a refused subscription',
      '~SUBSCRIBE a,GET b,subscribe c',
      '-NOPERM,+b,-NOPERM',
      'b,-NOPERM',
      '-NOPERM',
    ],
    [
      'a list like a message',
      'LRANGE,SUBSCRIBE a,UNSUBSCRIBE,LRANGE',
      '*message a x,*subscribe a 1,*unsubscribe a 0,*subscribe a 1',
      'message a x,subscribe a 1,unsubscribe a 0,subscribe a 1',
      '',
    ],
    [
      'the same in RESP3',
      'SUBSCRIBE a,LRANGE',
      '>subscribe a 1,>message a y,*message a x',
      'subscribe a 1,message a x',
      'message a y',
    ],
    [
      'unsubscribing from all',
      'SUBSCRIBE a b,PSUBSCRIBE p,SSUBSCRIBE s,UNSUBSCRIBE',
      '*subscribe a 1,*subscribe b 2,*psubscribe p 3,*ssubscribe s 1,*sunsubscribe s 0,*unsubscribe a 2,*unsubscribe b 1',
      'subscribe b 2,psubscribe p 3,ssubscribe s 1,unsubscribe b 1',
      'sunsubscribe s 0',
    ],
    [
      'HELLO and RESET',
      'SUBSCRIBE a,HELLO 2,RESET,LRANGE',
      '>subscribe a 1,*proto 2,*message a x,+RESET,*message a y',
      'subscribe a 1,proto 2,RESET,message a y',
      'message a x',
    ],
    ['MONITOR', 'MONITOR,MONITOR,PING', `+OK,+${LINE},+PONG`, 'OK,undefined,PONG', LINE],
    [
      'CLIENT REPLY',
      'CLIENT REPLY SKIP,GET a,GET b,~CLIENT REPLY OFF,GET c,CLIENT REPLY ON,REPLCONF ACK 1,GET d',
      '+b,+OK,+d',
      'undefined,undefined,b,undefined,OK,undefined,d',
      '',
    ],
    [
      'a subscription that is discarded',
      'MULTI,SUBSCRIBE a,DISCARD,LRANGE',
      '+OK,+QUEUED,+OK,*message a x',
      'OK,QUEUED,OK,message a x',
      '',
    ],
    [
      'a refused CLIENT REPLY',
      '~CLIENT REPLY SKIP,~GET a,GET b',
      "-NOPERM 'client|reply',+a,+b",
      '! channel.reply-in-doubt',
      '',
    ],
    ['silence inside MULTI', 'MULTI,CLIENT REPLY OFF', '+OK,+QUEUED', 'OK,! channel.reply-in-doubt', ''],
    [
      'a MULTI that was refused unseen',
      '~CLIENT REPLY SKIP,~MULTI,ECHO a',
      '+a',
      '! channel.reply-in-doubt',
      '',
    ],
    [
      'a push among the results',
      'HELLO 3,MULTI,X,Y,EXEC,GET',
      '+OK,+OK,+QUEUED,+QUEUED,=*2,:1,>message a x,>message a y,:2,+z',
      'OK,OK,QUEUED,QUEUED,1 2,z',
      'message a x,message a y',
    ],
    [
      'the same, for a plain write',
      'MULTI,X,~EXEC,GET',
      '+OK,+QUEUED,=*1,>message a x,:1,+z',
      'OK,QUEUED,z',
      'message a x,1',
    ],
    [
      'a MONITOR line among the results',
      'MONITOR,MULTI,X,EXEC,GET',
      `+OK,+OK,+QUEUED,=*1,+${LINE},:1,+z`,
      'OK,OK,QUEUED,1,z',
      LINE,
    ],
    [
      'a confirmation among the results',
      'MULTI,SUBSCRIBE a,X,EXEC,GET',
      '+OK,+QUEUED,+QUEUED,=*2,>subscribe a 1,>message a x,:1,+z',
      'OK,QUEUED,QUEUED,subscribe a 1 1,z',
      'message a x',
    ],
    [
      'a list that may be a message among the results',
      'MULTI,SUBSCRIBE a,X,EXEC',
      '+OK,+QUEUED,+QUEUED,=*2,*subscribe a 1,*message a x',
      'OK,QUEUED,QUEUED,! channel.reply-in-doubt',
      '',
    ],
    [
      'a push inside another reply',
      'HELLO 3,MGET',
      '+OK,=*1,>invalidate a',
      'OK,! channel.reply-in-doubt',
      '',
    ],
    [
      'confirmations that an earlier handler takes',
      '~SUBSCRIBE a,GET a,~SUBSCRIBE b,GET b,GET c',
      '+a,-ERR b,+c',
      'a,-ERR b,c',
      '',
    ],
    ['the same, with an error first', '~SUBSCRIBE a,GET a,GET b', '-WRONGTYPE,+b', '-WRONGTYPE,b', ''],
    ["an error that may be either's", '~SUBSCRIBE a,GET a', '-BUSY', '! channel.reply-in-doubt', ''],
    [
      'replies that an earlier handler remakes',
      'MULTI,ECHO a,EXEC,GET',
      '+ok,+queued,*a,+b',
      'ok,queued,a,b',
      '',
    ],
    ['an unconfirmed subscription', '~CLIENT REPLY SKIP,SUBSCRIBE a', '+b', '! channel.reply-in-doubt', ''],
  ])('%s', async (_, commands, input, replies, passed) => {
    const seen = client([new fw.RedisEncoder(), ...decoders()]);
    const results = commands.split(',').flatMap((text) => {
      const command = fw.redisCommand(...text.replace('~', '').split(' '));
      return text[0] === '~' ? seen.write(command) && [] : [seen.call(command)];
    });
    seen.feed(input.split(',').map(encode).join(''));
    expect([(await Promise.all(results)).map(plain).join(), seen.messages.map(plain).join()]).toEqual([
      replies,
      passed,
    ]);
  });

  test.each([
    ['SUBSCRIBE a', 'pong p'],
    ['SUBSCRIBE a b', '! channel.reply-in-doubt'],
  ])('%s inside MULTI', async (text, expected) => {
    const seen = client([new fw.RedisEncoder(), ...decoders()]);
    const results = ['MULTI', text, 'EXEC', 'PING'].map((command) =>
      seen.call(fw.redisCommand(...command.split(' '))),
    );
    seen.feed(
      `+OK\r\n+QUEUED\r\n*1\r\n${['*subscribe a 1', '*message a x', '*pong p'].map(encode).join('')}`,
    );
    expect(plain(await results[3])).toBe(expected);
  });

  test('commands that are written as bytes or in parts are counted', async () => {
    const seen = client([new fw.RedisEncoder(), ...decoders()]);
    seen.write(
      bytes('PING\r\n\r\n*1\r\n$4\r\nPING\r\n'),
      { kind: 'redis.aggregate-head', type: 'array', length: 1 },
      fw.redisBulk('PING'),
      { kind: 'redis.aggregate-end' },
    );
    const reply = seen.call(fw.redisCommand('PING'));
    seen.feed(':1\r\n:2\r\n:3\r\n:4\r\n');
    expect(plain(await reply)).toBe('4');
    seen.write(bytes('*1\r\n$4\r\nPI'));
    expect(await seen.call(fw.redisCommand('PING'))).toBe('! channel.reply-in-doubt');
  });

  test('a call may write any part of its command', async () => {
    const seen = client([new fw.RedisEncoder(), ...decoders()]);
    seen.write({ kind: 'redis.aggregate-head', type: 'array', length: 1 }, fw.redisBulk('PING'));
    const replies = [seen.call({ kind: 'redis.aggregate-end' })];
    seen.write(bytes('PING\r\n*1\r\n$4\r\n'), bytes('P'));
    replies.push(seen.call(bytes('ING\r\n')), seen.call(bytes('*1\r')));
    seen.write(bytes('\n$4\r\nPING\r\n'));
    seen.feed(':1\r\n:2\r\n:3\r\n:4\r\n');
    expect([(await Promise.all(replies)).map(plain), seen.messages.map(plain)]).toEqual([
      ['1', '3', '4'],
      ['2'],
    ]);
  });

  test('a refusal that came first is in the error of later calls', async () => {
    const seen = client([new fw.RedisEncoder(), ...decoders()]);
    seen.feed('-ERR max number of clients reached\r\n');
    seen.channel.finish();
    await expect(seen.calls.call(fw.redisCommand('PING'))).rejects.toThrow('max number of clients');
  });
});

const GET = fw.httpRequest({ headers: { Host: 'a' } });

test('an HTTP request that was only written does not give its response to a call', async () => {
  const seen = client([new fw.HttpClientCodec(), new fw.HttpObjectAggregator()]);
  seen.write(GET);
  const reply = seen.call(GET);
  seen.feed('HTTP/1.1 304 A\r\n\r\nHTTP/1.1 204 B\r\n\r\n');
  expect([(await reply).status, seen.messages[0].status]).toEqual([204, 304]);
});

test('an upload that a write begins and a call ends is one request', async () => {
  const seen = client([new fw.HttpClientCodec(), new fw.HttpObjectAggregator()]);
  seen.write(fw.httpRequestHead({ method: 'PUT', headers: { Host: 'a' } }), fw.httpContent('a'));
  const replies = Promise.all([seen.call(fw.httpEnd()), seen.call(GET)]);
  seen.feed('HTTP/1.1 304 A\r\n\r\nHTTP/1.1 204 B\r\n\r\n');
  expect((await replies).map(({ status }) => status)).toEqual([304, 204]);
});

test.each([
  ['requests', { onWrite: ({ own }, ctx) => ctx.write(own) }, (own) => ({ own })],
  ['replies', { onRead: ({ command }, ctx) => ctx.emit({ command }) }, (own) => own],
])('STOMP goes by order where another handler remakes the %s', async (_, stage, wrap) => {
  const seen = client([new fw.StompCodec(), new fw.StompSubframeAggregator(), stage]);
  const frames = [{ command: 'CONNECT' }, { command: 'SEND', headers: { receipt: 'r' } }];
  const replies = Promise.all(frames.map((frame) => seen.call(wrap(fw.stompFrame(frame)))));
  seen.feed('CONNECTED\n\n\0RECEIPT\nreceipt-id:r\n\n\0');
  expect((await replies).map(({ command }) => command)).toEqual(['CONNECTED', 'RECEIPT']);
});

test('a missing aggregator is named', async () => {
  const seen = client([new fw.RedisEncoder(), new fw.RedisDecoder()]);
  const reply = seen.call(fw.redisCommand('KEYS', '*'));
  seen.feed('*1\r\n:1\r\n');
  expect(await reply).toContain('add an aggregator');
});

test('a call after end() rejects at once', async () => {
  const seen = client(lines());
  seen.ctx.end();
  expect([await seen.call('a'), seen.channel.isOpen]).toEqual(['! channel.closed', true]);
});

test.each([undefined, AbortSignal.timeout(0)])(
  "the channel's error also reaches the iterator and closed: %#",
  async (signal) => {
    const calls = new fw.CallHandler();
    const channel = new fw.EmbeddedChannel(new fw.RedisEncoder(), new fw.RedisValueDecoder(), calls);
    const messages = collect(channel);
    const reply = calls.call(fw.redisCommand('PING'), { signal }).catch((error) => error);
    await tick();
    channel.writeInbound(bytes('?'));
    await expect(messages).rejects.toMatchObject({ code: 'redis.bad-type' });
    expect((await reply).name).toMatch(/CodecError|TimeoutError/);
  },
);

describe("a user's codec gets all that the built-in ones do", () => {
  const codec = (more) => ({
    protocolRules: {
      name: 'my',
      partOf: ({ part }) => part,
      roleOf: ({ role = 'reply' }) => role,
      expectsReply: ({ isQuiet }) => !isQuiet,
      failureReply: ({ message }) => ({ failed: message }),
      isSecret: (name) => name === 'password',
      describe: ({ title, password }) => title && { title, headers: [['password', password]] },
      ...more,
    },
  });

  test('in calls', async () => {
    const seen = client([codec()]);
    const interim = [];
    seen.write({}, { isQuiet: true });
    const replies = Promise.all([
      seen.call({ isQuiet: true }),
      seen.call({}, { onInterim: (each) => void interim.push(each) }),
    ]);
    seen.channel.writeInbound({ role: 'push' }, { id: 1 }, { role: 'interim' }, { id: 2 });
    expect([await replies, interim, seen.messages]).toEqual([
      [undefined, { id: 2 }],
      [{ role: 'interim' }],
      [{ role: 'push' }, { id: 1 }],
    ]);
  });

  test('in calls by id', async () => {
    const seen = client([codec({ requestId: ({ id }) => id, replyId: ({ id }) => id })]);
    const interim = [];
    const replies = Promise.all([
      seen.call({ id: 1 }, { onInterim: (each) => void interim.push(each.id) }),
      seen.call({ id: 2 }),
    ]);
    seen.channel.writeInbound({ id: 1, role: 'push' }, { id: 1, role: 'interim' }, { id: 2 }, { id: 1 });
    expect([await replies, interim, seen.messages.length]).toEqual([[{ id: 1 }, { id: 2 }], [1], 1]);
  });

  test('in serving', () => {
    const serial = harness(codec(), new fw.SerialHandler());
    serial.channel.writeInbound({ isQuiet: true }, { part: 'head' }, { part: 'end' }, {});
    serial.write({ role: 'push' }, { part: 'head' }, {});
    expect(serial.messages).toHaveLength(3);
    serial.write({ part: 'end' });
    expect(serial.messages).toHaveLength(4);
    const dispatch = harness(codec(), new fw.DispatchHandler(() => {}));
    dispatch.channel.writeInbound({ isQuiet: true }, {});
    expect([dispatch.channel.outboundMessages, dispatch.errors.length]).toEqual([
      [{ failed: expect.stringContaining('no response') }],
      1,
    ]);
  });

  test('in logs', () => {
    const entries = [];
    const logger = { debug: (...parts) => entries.push(format(...parts).replace(/^.*?\] /, '')) };
    harness(codec(), new fw.LoggingHandler({ logger })).write(
      { title: 'LOGIN', password: 'x' },
      { user: 'a', password: 'x' },
    );
    expect(entries.slice(1)).toEqual([
      'write LOGIN\n  password: [hidden]',
      'write {user: "a", password: [hidden]}',
    ]);
  });
});

test('built-in messages keep their rules where there is no codec', () => {
  const seen = harness(new fw.DispatchHandler(() => JSON.parse('')));
  seen.channel.writeInbound(GET);
  expect(seen.channel.readOutbound().status).toBe(500);
});
