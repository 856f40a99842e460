import * as fw from 'framewright';
import { decodeRecords, fromRecord } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { allFixtures, encode, harness } from '../support/helpers.js';

describe('lenient', () => {
  const odd = allFixtures().filter(({ options, error }) => options?.lenient && !error);
  const GET = fw.httpRequest({ headers: { Host: 'a' } });

  test.each(odd)('$name: without it, the error names the option', ({ input }) => {
    expect(decodeRecords('http-response', [input]).errors).toMatchObject([
      { option: 'lenient', message: expect.stringContaining('lenient: true') },
    ]);
  });

  test.each(odd)('$name: the message is safe to write on', ({ expect: [record] }) => {
    const strict = decodeRecords('http-response', [encode(new fw.HttpResponseEncoder(), fromRecord(record))]);
    expect(strict).toMatchObject({ records: [{ body: 'hi' }], errors: [] });
  });

  test.each([
    ['Transfer-Encoding: chunked, chunked\r\n\r\n0\r\n\r\n', false],
    ['Content-Length: 0\r\n\vTransfer-Encoding: chunked\r\n\r\n', false],
    ['Content-Length: 0\r\nScript Notice: oops\r\n\r\n', true],
  ])('after %j the connection is used again: %s', (rest, isOpen) => {
    const seen = harness(new fw.HttpClientCodec({ lenient: true }), new fw.HttpObjectAggregator());
    seen.write(GET);
    seen.feed(`HTTP/1.1 200 OK\r\n${rest}`);
    expect([seen.messages.length, seen.channel.isOpen, seen.errors]).toEqual([1, isOpen, []]);
  });

  test('skipped lines count toward maxHeaderCount, and requests have no such option', () => {
    const { errors } = decodeRecords('http-response', ['HTTP/1.1 200 OK\r\n:\r\n:\r\n'], {
      lenient: true,
      maxHeaderCount: 1,
    });
    expect(errors[0].code).toBe('http.too-many-headers');
    expect(() => new fw.HttpServerCodec({ lenient: true })).toThrow('no option');
  });
});

describe('StompCodec before CONNECTED', () => {
  const stomp = (options) => harness(new fw.StompCodec(options), new fw.StompSubframeAggregator());
  const offer = (versions) => fw.stompFrame({ command: 'CONNECT', headers: { 'accept-version': versions } });

  test.each([
    [undefined, undefined, '1.0'],
    [undefined, '1.0, 1.1', '1.1'],
    [undefined, '1.2,1.0', '1.2'],
    [undefined, '9', '1.2'],
    [{ version: '1.2' }, undefined, '1.2'],
  ])('with %j, after an offer of %s, speaks %s on both sides', (options, versions, expected) => {
    const [client, broker] = [stomp(options), stomp(options)];
    client.write(offer(versions));
    broker.feed(client.output());
    expect([client, broker].map(({ channel }) => channel.pipeline.get('StompCodec').version)).toEqual([
      expected,
      expected,
    ]);
  });

  test('keeps the unknown escapes of an ERROR, but not afterwards', () => {
    const seen = stomp();
    const error = 'ERROR\nmessage:dom\\user\\c\n\n\0';
    seen.write(offer('1.2'));
    seen.feed(`${error}CONNECTED\nversion:1.2\n\n\0CONNECT\n\n\0${error}`);
    expect([seen.messages[0].headers.get('message'), seen.codes()]).toEqual([
      'dom\\user:',
      ['stomp.bad-escape'],
    ]);
  });
});

test('an ACK with a stale length is written on without it', () => {
  const [record] = decodeRecords('stomp', ['ACK\nid:1\ncontent-length:5\n\n\0']).records;
  expect(encode(new fw.StompSubframeEncoder(), fromRecord(record))).toBe('ACK\nid:1\n\n\0');
});

test.each([2 ** 60, -(2 ** 63), 1e21])('redisCommand sends %d with its exact digits', (number) => {
  expect(fw.redisCommand(number).items[0].text()).toBe(String(BigInt(number)));
});
