import assert from 'node:assert';
import * as fw from 'framewright';
import { toNodeTransform } from 'framewright/node';
import { decodeRecords } from 'framewright/testing';
import { expect, test } from 'vitest';
import { bytes, collect, latin1 } from '../support/helpers.js';
import { lines } from '../support/network.js';

test.each([
  ['an ArrayBuffer', () => bytes('abc\n').buffer],
  ['a DataView', () => new DataView(bytes('__abc\n').buffer, 2)],
  ['a Uint16Array', () => new Uint16Array(bytes('abc\n').buffer)],
])('%s is decoded wherever input enters', async (_, make) => {
  const embedded = new fw.EmbeddedChannel(lines());
  embedded.writeInbound(make());
  const readable = () => ReadableStream.from([make()]);
  const results = [
    embedded.inboundMessages,
    fw.decodeAll(lines(), make()),
    await collect(readable().pipeThrough(fw.toTransformStream(lines()))),
    await collect(toNodeTransform(lines()).end(make())),
    await collect(fw.attachStreams({ readable: readable(), writable: new WritableStream() }, lines())),
  ];
  expect([results.flat().map(latin1), decodeRecords('line', [make()]).records.length]).toEqual([
    Array(5).fill('abc'),
    1,
  ]);
});

test('node:assert compares headers by content, and JSON shows them', () => {
  const http = () => fw.pipeline().add(new fw.HttpRequestDecoder()).add(new fw.HttpObjectAggregator());
  const request = (host) => fw.decodeAll(http(), `GET / HTTP/1.1\r\nHost:${host}\r\n\r\n`)[0];
  const frame = (a) => fw.stompFrame({ command: 'SEND', headers: { a } });
  for (const [equal, differs] of [
    [assert.deepEqual, assert.notDeepEqual],
    [assert.deepStrictEqual, assert.notDeepStrictEqual],
  ]) {
    equal([request(' a'), frame('1')], [fw.httpRequest({ headers: { Host: 'a' } }), frame('1')]);
    differs(request('a'), request('b'));
    differs(frame('1'), frame('2'));
  }
  expect([JSON.parse(JSON.stringify(request('a'))).headers, `${frame('secret').headers}`]).toEqual([
    [['Host', 'a']],
    '[object Object]',
  ]);
});
