import {
  StompCodec,
  StompSubframeAggregator,
  StompSubframeDecoder,
  StompSubframeEncoder,
  stompFrame,
} from 'framewright';
import { describe, expect, test } from 'vitest';
import { bytes, encode, harness, kinds, thrownBy } from '../../support/helpers.js';

const send = (headers, body) => stompFrame({ command: 'SEND', headers, body });
const head = (headers, bodyLength) => ({ ...send(headers), kind: 'stomp.head', bodyLength });
const content = (text) => ({ kind: 'stomp.content', data: bytes(text) });
const END = { kind: 'stomp.end' };
const BEAT = { kind: 'stomp.heart-beat' };

test('a frame is a head, content and an end, and heart-beats are events', () => {
  const seen = harness(new StompSubframeDecoder());
  seen.feed('\r', '\nSEND\na:b:c\nab:1\nab:2\n\nx', 'y\0\n');
  expect([kinds(seen.messages), seen.events]).toEqual([
    ['stomp.head', 'stomp.content', 'stomp.content', 'stomp.end'],
    [BEAT, BEAT],
  ]);
  const { headers } = seen.messages[0];
  expect(['a', 'ab', 'AB', 'a:b'].map((name) => headers.get(name))).toEqual([
    'b:c',
    '1',
    undefined,
    undefined,
  ]);
  expect(headers.getAll('ab')).toEqual(['1', '2']);
});

describe('encoding', () => {
  test.each([
    [
      '1.2',
      send({ 'a:b': '\r\n\\é' }, 'é'),
      'SEND\na\\cb:\\r\\n\\\\\xc3\xa9\ncontent-length:2\n\n\xc3\xa9\0',
    ],
    ['1.1', send({ a: '\r\n:' }), 'SEND\na:\r\\n\\c\n\n\0'],
    ['1.0', send({ a: 'C:\\x' }), 'SEND\na:C:\\x\n\n\0'],
    [
      '1.2',
      stompFrame({ command: 'CONNECT', headers: { passcode: 'a:\\' } }),
      'CONNECT\npasscode:a:\\\n\n\0',
    ],
    ['1.2', stompFrame({ command: 'SEND', body: 'text', contentLength: false }), 'SEND\n\ntext\0'],
    [
      '1.2',
      stompFrame({ command: 'SEND', body: 'a\0', contentLength: false }),
      'SEND\ncontent-length:2\n\na\0\0',
    ],
    ['1.2', [BEAT, head({}, 1), BEAT, content(''), content('\0'), END], '\nSEND\ncontent-length:1\n\n\0\0'],
  ])('%s: case %#', (version, messages, expected) => {
    expect(encode(new StompSubframeEncoder({ version }), ...[messages].flat())).toBe(expected);
  });

  test.each([
    ['1.0', [send({ a: 'b\nc:d' })]],
    ['1.0', [send({ a: 'b\rc' })]],
    ['1.0', [send({ 'a:b': 'c' })]],
    ['1.2', [stompFrame({ command: 'CONNECT', headers: { login: 'a\npasscode:b' } })]],
    ['1.2', [send({ a: 'b\0SEND' })]],
    ['1.2', [send({ '': 'b' })]],
    ['1.2', [stompFrame({ command: 'SEND\n\n\0' })]],
    ['1.2', [send({ 'content-length': 1 }, 'é')]],
    ['1.2', [stompFrame({ command: 'CONNECTED', headers: { version: '9' } })]],
    ['1.2', [END]],
    ['1.2', [head({}), send()]],
    ['1.2', [head({}), content('a\0')]],
    ['1.2', [head({}, 1), content('ab')]],
    ['1.2', [head({ 'content-length': 1 }), END]],
  ])('%s: invalid case %# is refused with nothing written', (version, messages) => {
    const seen = harness(new StompSubframeEncoder({ version }));
    seen.write(...messages.slice(0, -1));
    seen.output();
    expect([thrownBy(() => seen.write(messages.at(-1))).name, seen.output()]).toEqual(['CodecError', '']);
  });

  test('a frame that is given another body gets its length, and a misspelt part is not taken', () => {
    expect(stompFrame({ ...send({}, 'a'), body: 'abc' }).headers.getAll('content-length')).toEqual(['3']);
    expect(new StompSubframeEncoder().takes({ kind: 'stomp.heartbeat' })).toBe(false);
  });

  test('contentLength is true or false', () => {
    expect(() => stompFrame({ command: 'SEND', contentLength: 3 })).toThrow('true or false');
  });
});

describe('StompCodec shares the version between its directions', () => {
  const session = () => harness(new StompCodec(), new StompSubframeAggregator());

  test('a client learns it from the CONNECTED that it reads', () => {
    const seen = session();
    seen.feed('CONNECTED\n\n\0');
    seen.write(send({ a: 'b:c' }), bytes('\n'));
    expect([seen.output(), seen.channel.pipeline.get('StompCodec').version]).toEqual([
      'SEND\na:b:c\n\n\0\n',
      '1.0',
    ]);
  });

  test("a client cannot change a broker's", () => {
    const seen = session();
    seen.write(stompFrame({ command: 'CONNECTED', headers: { version: '1.2' } }));
    seen.feed('CONNECTED\n\n\0');
    expect(seen.channel.pipeline.get('StompCodec').version).toBe('1.2');
  });

  test('a broker from the one that it writes, between two frames of one read', () => {
    const seen = session();
    seen.onMessage = ({ command }, ctx) =>
      command === 'CONNECT' && ctx.write(stompFrame({ command: 'CONNECTED', headers: { version: '1.0' } }));
    seen.feed('CONNECT\n\n\0SEND\na:C:\\temp\n\nhi\0');
    expect([seen.messages[1].headers.get('a'), seen.messages[1].text(), seen.ctx.canWrite(send())]).toEqual([
      'C:\\temp',
      'hi',
      true,
    ]);
  });
});
