import { fork } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { brotliCompressSync, constants } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { bytes } from '../support/helpers.js';
import { dial, serveRaw, until } from '../support/network.js';

const CROWD = 2000;
const bomb = brotliCompressSync(Buffer.alloc(2 ** 25), {
  params: { [constants.BROTLI_PARAM_LGWIN]: 24, [constants.BROTLI_PARAM_QUALITY]: 4 },
});
const long = (length) => 'x'.repeat(length);
const headers = (count, end) => Array.from({ length: count }, (_, index) => `h${index}:\\n${end}`).join('');

/** For each protocol: a good message, and the worst that one peer, and each of a crowd, can leave unfinished. */
const PROTOCOLS = {
  http(isServer) {
    const line = isServer ? 'PUT / HTTP/1.1\r\nHost: a\r\n' : 'HTTP/1.1 200 OK\r\n';
    return {
      good: `${line}Content-Length: 0\r\n\r\n`,
      alone: `${line}Content-Encoding: br\r\nContent-Length: 999\r\n\r\n${bomb.toString('latin1')}`,
      crowd: `${line}${headers(250, '\r\n')}Content-Length: 8000000\r\n\r\n${long(100_000)}`,
    };
  },
  resp: () => ({
    good: '*1\r\n$4\r\nPING\r\n',
    alone: `*2000001\r\n${'$0\r\n\r\n'.repeat(2_000_000)}`,
    crowd: `*1001\r\n${'$0\r\n\r\n'.repeat(1000)}`,
  }),
  values: () => ({
    good: '+OK\r\n',
    alone: `*3000001\r\n${'%0\r\n'.repeat(3_000_000)}`,
    crowd: `*1001\r\n${'%0\r\n'.repeat(1000)}`,
  }),
  stomp: () => ({
    good: 'SEND\n\n\0',
    alone: `SEND\n\n${long(9_000_000)}`,
    crowd: `SEND\n${headers(1000, '\n')}\n`,
  }),
  websocket(isServer) {
    const start = (first, length) =>
      `${first}${isServer ? '\xff' : '\x7f'}\0\0\0\0${length}${isServer ? '\0\0\0\0' : ''}`;
    return {
      good: isServer ? '\x81\x80\0\0\0\0' : '\x81\0',
      alone: start('\x82', '\x7f\0\0\0') + long(9_000_000),
      crowd: start('\x82', '\0\x70\0\0') + long(100_000),
    };
  },
  frames: () => ({
    good: '\0\0\0\x01a',
    alone: `\x7f\0\0\0${long(9_000_000)}`,
    crowd: `\0\x70\0\0${long(100_000)}`,
  }),
};

describe.each(['server', 'client'])('a %s with 256 MB of memory and default options', (role) => {
  const protocols = Object.keys(PROTOCOLS).filter((name) => name !== 'values' || role === 'client');
  test.each(protocols)('refuses the worst %s, and serves a good peer beside it', async (protocol) => {
    const input = PROTOCOLS[protocol](role === 'server');
    const child = fork('test/support/memory-peer.mjs', [protocol, role], {
      execArgv: ['--max-old-space-size=256'],
    });
    onTestFinished(() => child.kill());
    const died = once(child, 'exit').then((status) => Promise.reject(new Error(`It ended with ${status}`)));
    died.catch(() => {});
    const answer = async () => (await Promise.race([once(child, 'message'), died]))[0];
    const ask = (order = {}) => child.send(order) && answer();
    const port = await answer();
    const sockets = [];
    async function send(text, count) {
      const data = bytes(text);
      const keep = (socket) => sockets.push(socket.on('error', () => {}).resume()) && socket;
      if (role === 'client')
        await ask({
          count,
          port: await serveRaw((socket) => keep(socket).once('data', () => socket.write(data))),
        });
      else
        for (let index = 0; index < count; index++)
          await new Promise((sent) => keep(net.connect(port, '127.0.0.1')).write(data, sent));
    }
    const codes = async () => (await ask()).codes;
    const poll = (read) => expect.poll(read, { timeout: 30_000 });

    await send(input.alone, 1);
    await poll(codes).toEqual([expect.stringMatching(/too-long|memory-limit/)]);
    const { connectionsShed } = await ask();
    await send(input.crowd, CROWD);
    await poll(async () => (await ask()).connectionsShed).toBeGreaterThan(connectionsShed);
    expect(await codes()).toContain('channel.memory-limit');

    if (role === 'client') {
      await send(input.good, 1);
      await poll(async () => (await ask()).served).toBe(1);
    } else {
      const good = await dial(port);
      good.write(input.good, 'latin1');
      await until(() => good.text.includes('served'));
    }
    for (const socket of sockets) socket.destroy();
    await poll(async () => (await ask()).heldBytes).toBe(0);
  });
});
