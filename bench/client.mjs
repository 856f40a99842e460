// Runs one client against a server on loopback, and prints its rate as JSON: client.mjs NAME PORT
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import * as fw from 'framewright';
import { connect } from 'framewright/node';
import { websocket } from './workloads.mjs';

const [name, portText, seconds = '2', connections, size] = process.argv.slice(2);
const [port, host] = [Number(portText), '127.0.0.1'];
const [KEY, VALUE, BODY] = ['key:__rand_int__', 'xxx', 'Hello, World!'];
const several = (count, make) => Promise.all(Array.from({ length: count }, make));
let done = 0;

/** Keeps one call of each function in flight. */
function keepCalling(calls, expected) {
  for (const call of calls) {
    (async () => {
      for (; ; done++) if ((await call()) !== expected) throw new Error(`${name} got a wrong reply`);
    })();
  }
}

const HANDSHAKE =
  'GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n';
const AUDIENCE = 1000;
const buffer = Buffer.alloc(2 ** 17);

/** A WebSocket client that parses nothing. `onRead` gets the length of each read after the handshake's. */
async function openWebSocket(onRead) {
  const opened = {};
  const callback = (length) => (opened.isOpen ? onRead(length, socket) : opened.resolve());
  const socket = net.connect({ port, host, noDelay: true, onread: { buffer, callback } });
  await once(socket, 'connect');
  socket.write(HANDSHAKE);
  await new Promise((resolve) => Object.assign(opened, { resolve }));
  opened.isOpen = true;
  return socket;
}

const hundred = (call) => keepCalling(Array(100).fill(call), VALUE);

const clients = {
  async 'framewright, Redis'() {
    const calls = new fw.CallHandler();
    await connect(
      { port },
      fw.pipeline().add(new fw.RedisEncoder()).add(new fw.RedisValueDecoder()).add(calls),
    );
    hundred(() => calls.call(fw.redisCommand('GET', KEY)));
  },
  async 'node-redis'() {
    const client = await (await import('redis')).createClient({ socket: { port, host } }).connect();
    hundred(() => client.get(KEY));
  },
  async ioredis() {
    const client = new (await import('ioredis')).Redis({ port, host, enableAutoPipelining: true });
    hundred(() => client.get(KEY));
  },
  async 'framewright, HTTP'() {
    const open = async () => {
      const calls = new fw.CallHandler();
      await connect(
        { port },
        fw.pipeline().add(new fw.HttpClientCodec()).add(new fw.HttpObjectAggregator()).add(calls),
      );
      return async () => (await calls.call(fw.httpRequest({ target: '/users/7', headers: { host } }))).text();
    };
    keepCalling(await several(16, open), BODY);
  },
  async undici() {
    const { Client } = await import('undici');
    const open = () => {
      const client = new Client(`http://${host}:${port}`);
      return async () => (await client.request({ method: 'GET', path: '/users/7' })).body.text();
    };
    keepCalling(await several(16, open), BODY);
  },
  /** The load on echo servers: each connection has one message in flight, which is binary if it is large. */
  'WebSocket load': () =>
    several(Number(connections), async (_, index) => {
      const frame = websocket(index, size > 2 ** 12 ? 2 : 1, 'x'.repeat(size));
      let received = 0;
      const onRead = (length, socket) => {
        received += length;
        if (received > frame.length - 4) throw new Error(`An echo had ${received} bytes`);
        if (received < frame.length - 4) return;
        received = 0;
        done++;
        socket.write(frame);
      };
      (await openWebSocket(onRead)).write(frame);
    }),
  /** One of them asks for a broadcast, and for the next when all have had it. */
  async 'WebSocket audience'() {
    const sockets = [];
    const ask = () => sockets[0].write(websocket(0, 1, 'go'));
    while (sockets.length < AUDIENCE)
      sockets.push(await openWebSocket(() => void (++done % AUDIENCE === 0 && ask())));
    ask();
  },
};

await clients[name]();
await sleep(1000 * seconds);
const [before, cpuBefore, start] = [done, process.cpuUsage(), performance.now()];
await sleep(1000 * seconds);
const { user, system } = process.cpuUsage(cpuBefore);
const requests = done - before;
console.log(
  JSON.stringify({
    speed: (1000 * requests) / (performance.now() - start),
    cpu: (user + system) / requests,
    requests: done,
  }),
);
process.exit();
