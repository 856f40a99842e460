import {
  HttpRequestEncoder,
  HttpResponseDecoder,
  HttpResponseEncoder,
  httpContent,
  httpEnd,
  httpRequest,
  httpRequestHead,
  httpResponse,
  httpResponseHead,
} from 'framewright';
import { describe, expect, test } from 'vitest';
import { encode, harness, thrownBy } from '../../support/helpers.js';

const headers = { Host: 'a' };
const request = (...messages) => encode(new HttpRequestEncoder(), ...messages);
const response = (...messages) => encode(new HttpResponseEncoder(), ...messages);
const CHUNKED = 'Transfer-Encoding: chunked\r\n\r\n';

describe('framing is set by the encoder', () => {
  test.each([
    [[httpRequest({ headers })], 'GET / HTTP/1.1\r\nHost: a\r\n\r\n'],
    [[httpRequest({ method: 'POST', headers })], 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n'],
    [
      [httpRequest({ method: 'PUT', headers, body: 'é' })],
      'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n\xc3\xa9',
    ],
    [
      [httpRequest({ method: 'PATCH', headers, trailers: { a: 'é' } })],
      `PATCH / HTTP/1.1\r\nHost: a\r\n${CHUNKED}0\r\na: \xe9\r\n\r\n`,
    ],
    [
      [httpRequestHead({ headers }), httpContent('a'.repeat(17)), httpContent(''), httpEnd({ b: 'c' })],
      `GET / HTTP/1.1\r\nHost: a\r\n${CHUNKED}11\r\n${'a'.repeat(17)}\r\n0\r\nb: c\r\n\r\n`,
    ],
    [
      [httpRequestHead({ version: '1.0', bodyLength: 1 }), httpContent('a'), httpEnd({ b: 'dropped' })],
      'GET / HTTP/1.0\r\nContent-Length: 1\r\n\r\na',
    ],
  ])('request %#', (messages, expected) => expect(request(...messages)).toBe(expected));

  test.each([
    [[httpResponse()], 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n'],
    [
      [httpResponse({ status: 299, body: 'a', trailers: { b: 'c' } })],
      `HTTP/1.1 299 \r\n${CHUNKED}1\r\na\r\n0\r\nb: c\r\n\r\n`,
    ],
    [
      [httpResponse({ status: 204, body: 'a' }), httpResponse({ status: 103 })],
      'HTTP/1.1 204 No Content\r\n\r\nHTTP/1.1 103 Early Hints\r\n\r\n',
    ],
    [[httpResponseHead({ status: 304 }), httpContent('a'), httpEnd()], 'HTTP/1.1 304 Not Modified\r\n\r\n'],
    [
      [
        httpResponseHead({ version: '1.0', headers: { 'Transfer-Encoding': 'chunked' } }),
        httpContent('a'),
        httpEnd(),
        httpResponse(),
      ],
      'HTTP/1.0 200 OK\r\n\r\na',
    ],
  ])('response %#', (messages, expected) => expect(response(...messages)).toBe(expected));

  test('a reply to HEAD states its length and has no body', () => {
    const encoder = new HttpResponseEncoder({ methods: ['HEAD'] });
    expect(encode(encoder, httpResponse({ body: 'abc' }), httpResponse({ body: 'abc' }))).toBe(
      'HTTP/1.1 200 OK\r\nContent-Length: 3\r\n\r\n'.repeat(2).concat('abc'),
    );
  });

  test('a decoded reply to HEAD is written again as it is', () => {
    const input = 'HTTP/1.1 200 OK\r\nContent-Length: 120\r\n\r\n';
    const seen = harness(new HttpResponseDecoder({ methods: ['HEAD'] }));
    seen.feed(input);
    expect(response(...seen.messages)).toBe(input);
    expect(() => encode(new HttpResponseEncoder({ methods: ['GET'] }), ...seen.messages)).toThrow(
      '120 bytes',
    );
  });
});

describe('an invalid message is refused with nothing written, and the encoder goes on', () => {
  const injections = ['a\r\nX: y', 'a\nb', 'a\rb', 'a\0b', 'a€', 'a\u010d\u010a'];
  const requests = [
    ...injections.flatMap((text) => [
      { method: text },
      { target: `/${text}` },
      { version: text },
      { headers: { ...headers, [text]: 'v' } },
      { headers: { ...headers, x: text } },
      { trailers: { x: text } },
    ]),
    { method: '' },
    { method: 7 },
    { target: '/a b' },
    { target: 'a' },
    { target: null },
    { headers: {} },
    { headers: { Host: ['a', 'b'] } },
    { headers: { Host: 'a/b' } },
    { headers: { ...headers, 'a b': 'c' } },
    { headers: { ...headers, 'Content-Length': 2 }, body: 'a' },
    { headers: { ...headers, 'Content-Length': 1, 'Transfer-Encoding': 'chunked' }, body: 'a' },
    { headers: { ...headers, 'Content-Length': 0 }, trailers: { a: 'b' } },
    { headers: { ...headers, 'Transfer-Encoding': 'gzip' } },
    { version: '1.0', headers: { 'Transfer-Encoding': 'gzip, chunked' } },
  ];
  const responses = [
    ...injections.flatMap((text) => [{ reason: text }, { headers: { x: text } }]),
    { status: 99 },
    { status: 1000 },
    { status: 200.5 },
    { status: '200\r\n' },
    { version: '2.0' },
  ];

  test.each([
    ...requests.map((fields) => [
      fields,
      HttpRequestEncoder,
      httpRequest({ headers, ...fields }),
      httpRequest({ headers }),
    ]),
    ...responses.map((fields) => [fields, HttpResponseEncoder, httpResponse(fields), httpResponse()]),
    [
      'unknown length on 1.0',
      HttpRequestEncoder,
      httpRequestHead({ version: '1.0' }),
      httpRequest({ headers }),
    ],
    ['negative length', HttpResponseEncoder, httpResponseHead({ bodyLength: -1 }), httpResponse()],
    ['content first', HttpResponseEncoder, httpContent('a'), httpResponse()],
  ])('%j', (_, Encoder, message, valid) => {
    const seen = harness(new Encoder());
    expect(thrownBy(() => seen.write(message))).toMatchObject({
      name: 'CodecError',
      kind: 'malformed',
      offset: undefined,
    });
    seen.write(valid);
    expect(seen.output()).toBe(encode(new Encoder(), valid));
  });

  test('parts must agree with their head', () => {
    const seen = harness(new HttpResponseEncoder());
    const codeOf = (message) => thrownBy(() => seen.write(message)).code;
    seen.write(httpResponseHead({ headers: { 'Content-Length': 2 } }), httpContent('a'));
    expect([httpContent('bc'), httpEnd(), httpResponse()].map(codeOf)).toEqual([
      'http.length-mismatch',
      'http.length-mismatch',
      'http.part-out-of-order',
    ]);
    seen.write(httpContent('b'));
    expect(codeOf(httpEnd({ a: 'b' }))).toBe('http.trailers-need-chunks');
    seen.write(httpEnd());
    expect(seen.output()).toBe('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab');
  });

  test('the error does not quote a value, which may be a secret', () => {
    expect(thrownBy(() => response(httpResponse({ headers: { a: 'secret\n' } }))).message).not.toContain(
      'secret',
    );
  });
});

test("a response's fields are checked again when a request takes them", () => {
  const seen = harness(new HttpResponseDecoder());
  seen.feed('HTTP/1.1 204 OK\r\nHost: a\r\nX: \x01\r\n\r\n');
  expect(() => request(httpRequest({ headers: seen.messages[0].headers }))).toThrow('control');
});
