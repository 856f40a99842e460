import { HttpObjectAggregator, HttpRequestDecoder, HttpResponseDecoder, httpRequest } from 'framewright';
import { decodeRecords } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { harness, kinds } from '../../support/helpers.js';

const errorOf = (input, options) => decodeRecords('http-request', [input], options).errors[0];

test('a message is a head with its real body length, content and an end', () => {
  const seen = harness(new HttpResponseDecoder({ methods: ['HEAD'] }));
  const head = 'HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n';
  seen.feed(`${head}${head}a`, 'bcHTTP/1.1 200 OK\r\n\r\n');
  expect(
    seen.messages.map((part) =>
      part.kind === 'http.response-head' ? part.bodyLength : (part.text?.() ?? part.kind),
    ),
  ).toEqual([0, 'http.end', 3, 'a', 'bc', 'http.end', undefined]);
});

test('a reset does not complete a body that runs to the close', () => {
  const seen = harness(new HttpResponseDecoder(), new HttpObjectAggregator());
  seen.feed('HTTP/1.1 200 OK\r\n\r\npart');
  seen.channel.destroy(new Error('reset'));
  expect([kinds(seen.messages), seen.errors.length, seen.held()]).toEqual([[], 1, 0]);
});

test.each([
  [
    'GET / HTTP/1.1\r\nHost: a\n',
    { code: 'http.bare-lf', offset: 23, status: 400, message: expect.stringContaining('allowBareLf: true') },
  ],
  [
    'GET / HTTP/1.1\r\n\r\n',
    { code: 'http.missing-host', offset: 0, message: expect.stringContaining('requireHost: false') },
  ],
  ['GET / HTTP/1.1\r\nHost: a\r\nContent-Length: x\r\n\r\n', { code: 'http.bad-content-length', offset: 25 }],
  ['GET / HTTP/3.0\r\n', { status: 505, offset: 6 }],
  ['\x16\x03\x01\x02\x00\x01', { message: expect.stringContaining('TLS') }],
  [`GET /${'a'.repeat(9000)}`, { kind: 'too-long', status: 414, offset: 8192 }],
  [`GET / HTTP/1.1\r\nX: ${'a'.repeat(17_000)}`, { kind: 'too-long', status: 431, offset: 16_384 }],
  [`GET / HTTP/1.1\r\n${'X: a\r\n'.repeat(257)}`, { code: 'http.too-many-headers', status: 431 }],
])('error %#: %j', (input, expected) => expect(errorOf(input)).toMatchObject(expected));

test('every byte is judged the same at every place in a word', () => {
  for (let byte = 0; byte < 256; byte++) {
    const character = String.fromCharCode(byte);
    for (let before = 1; before < 10; before++) {
      const text = `${'a'.repeat(before)}${character}bcdefgh`;
      const accepts = (target, name, value) =>
        !errorOf(`GET /${target} HTTP/1.0\r\n${name}: ${value}\r\n\r\n`);
      const verdicts = [accepts(text, 'a', 'a'), accepts('', text, 'a'), accepts('', 'a', text)];
      const isVisible = byte > 0x20 && byte !== 0x7f;
      expect([byte, ...verdicts]).toEqual([
        byte,
        isVisible,
        /[\w!#$%&'*+.^`|~:-]/.test(character),
        isVisible || byte === 0x20 || byte === 9,
      ]);
    }
  }
});

describe.each([
  [
    'decoded',
    () => {
      const seen = harness(new HttpRequestDecoder());
      seen.feed('GET / HTTP/1.1\r\nHost: a\r\nCookie: one\r\nA: b: c\r\nX^: caret\r\nCOOKIE:two \r\n\r\n');
      return seen.messages[0].headers;
    },
  ],
  [
    'built',
    () =>
      httpRequest({
        headers: new Map([
          ['Host', 'a'],
          ['Cookie', 'one'],
          ['A', 'b: c'],
          ['X^', 'caret'],
          ['COOKIE', 'two'],
        ]),
      }).headers,
  ],
])('%s headers', (_, make) => {
  test('are looked up in any case, and by their name alone', () => {
    const headers = make();
    expect([headers.get('cookie'), headers.getAll('cOOkie'), headers.getAll('host'), headers.size]).toEqual([
      'one',
      ['one', 'two'],
      ['a'],
      5,
    ]);
    for (const name of ['', 'a: b', 'x~', 'hos', 'hast', 'constructor'])
      expect([headers.has(name), headers.getAll(name)]).toEqual([false, []]);
  });

  test('are changed by making new ones', () => {
    const headers = make();
    expect([...headers.without('a', 'x^').with('cookie', 3).append('Host', 'b')]).toEqual([
      ['Host', 'a'],
      ['cookie', '3'],
      ['Host', 'b'],
    ]);
    expect([headers.size, headers.without('other')]).toEqual([5, headers]);
  });
});

test('headers can be an object with lists, numbers and gaps', () => {
  expect([...httpRequest({ headers: { a: ['1', '2'], b: 3, c: undefined } }).headers]).toEqual([
    ['a', '1'],
    ['a', '2'],
    ['b', '3'],
  ]);
  for (const headers of ['a: b', null, [['a']], [[1, 'b']], { a: {} }, { a: Number.NaN }])
    expect(() => httpRequest({ headers })).toThrow(TypeError);
  expect(() => httpRequest({ body: {} })).toThrow('A body must be a string or a Uint8Array');
});
