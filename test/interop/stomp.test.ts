import { join } from 'node:path';
import * as fw from 'framewright';
import { connect, perMessageDeflate } from 'framewright/node';
import { checkFixture, loadFixtures } from 'framewright/testing';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { publish, subscribe } from '../../examples/stomp.js';
import { bytes, sleep } from '../support/helpers.js';
import { scratchFolder } from '../support/network.js';
import { startTap } from '../support/programs.js';
import { rabbitMq } from './servers.js';

const broker = rabbitMq();

async function session(version, port = broker.port) {
  const beats = [];
  const client = fw
    .pipeline()
    .add(new fw.StompCodec())
    .add(new fw.StompSubframeAggregator())
    .add(new fw.StompHeartBeatHandler({ sendInterval: 500, receiveInterval: 1000 }))
    .add({ onEvent: (event) => beats.push(event) });
  const channel = await connect({ port }, client);
  onTestFinished(() => channel.close());
  const frames = channel[Symbol.asyncIterator]();
  const send = (command, headers, body) => channel.write(fw.stompFrame({ command, headers, body }));
  send('CONNECT', { 'accept-version': version, host: '/', login: 'guest', passcode: 'guest' });
  expect((await frames.next()).value.headers.get('version')).toBe(version);
  return { channel, send, beats, next: async () => (await frames.next()).value };
}

test('the example publishes and subscribes', async () => {
  const frames = (await subscribe(broker.port, '/topic/news'))[Symbol.asyncIterator]();
  const body = bytes('\0\xff\n'.repeat(100_000));
  await publish(broker.port, '/topic/news', body);
  expect(Buffer.compare((await frames.next()).value.body, body)).toBe(0);
  await frames.return();
});

test.each([
  ['1.2', 'a:b\\c\r\né'],
  ['1.1', 'a:b\\c\né'],
  ['1.0', 'plain é'],
])('headers come back unchanged in %s, through tap', async (version, value) => {
  const file = join(scratchFolder(), 'traffic.jsonl');
  const tap = await startTap('stomp', broker.port, '--record', file);
  const { channel, send, next } = await session(version, tap.port);
  const destination = `/queue/v${version}`;
  send('SUBSCRIBE', { destination, id: '1' });
  send('SEND', { destination, custom: value }, 'hi');
  expect((await next()).headers.get('custom')).toBe(value);
  await channel.close();
  await tap.printed(/> SEND.*< MESSAGE.*1 - closed/s);
  const fixtures = loadFixtures(file);
  for (const fixture of fixtures) checkFixture(fixture);
  expect(fixtures.map((fixture) => new Map(fixture.expect.at(-1).headers).get('custom'))).toEqual([
    value,
    value,
  ]);
});

test('heart-beats keep a quiet connection alive on both sides', async () => {
  const { send, beats, next } = await session('1.2');
  await sleep(4000);
  send('DISCONNECT', { receipt: 'bye' });
  expect(beats.length).toBeGreaterThan(2);
  expect((await next()).command).toBe('RECEIPT');
});

test.each([
  [
    'our client',
    async (url, stomp) => {
      const opening = fw
        .pipeline()
        .add(
          new fw.WebSocketClientHandshake({ url, protocols: ['v12.stomp'], deflate: perMessageDeflate() }),
        );
      return connect(
        { port: broker.webPort },
        stomp(opening.add(new fw.WebSocketCodec({ role: 'client' })).add(new fw.WebSocketPayloadCodec())),
      );
    },
  ],
  [
    'attachWebSocket',
    (url, stomp) => fw.attachWebSocket(new WebSocket(url, 'v12.stomp'), stomp(fw.pipeline())),
  ],
])('%s talks to web-stomp', async (_, open) => {
  const calls = new fw.CallHandler();
  const stomp = (start) => start.add(new fw.StompCodec()).add(new fw.StompSubframeAggregator()).add(calls);
  const channel = await open(`ws://127.0.0.1:${broker.webPort}/ws`, stomp);
  const call = (command, headers, body) => calls.call(fw.stompFrame({ command, headers, body }));
  await call('CONNECT', { 'accept-version': '1.2', host: '/', login: 'guest', passcode: 'guest' });
  await call('SUBSCRIBE', { id: '1', destination: '/topic/web' });
  const bodies = [bytes('text'), bytes('\0\xff'.repeat(2 ** 19))];
  const frames = channel[Symbol.asyncIterator]();
  for (const body of bodies) {
    await call('SEND', { destination: '/topic/web' }, body);
    expect(Buffer.compare((await frames.next()).value.body, body)).toBe(0);
  }
  channel.write(fw.stompFrame({ command: 'DISCONNECT' }));
  expect([(await frames.next()).done, await channel.closed]).toEqual([true, undefined]);
});
