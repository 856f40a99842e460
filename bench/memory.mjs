// Memory for idle connections, for aggregating a large body, and for proxying to a slow reader.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { withServer } from './services.mjs';

const MIB = 2 ** 20;
// Otherwise the growth of V8's young generation, by tens of MiB, would be charged to the connections.
const SMALL_NURSERY = ['--max-semi-space-size=1'];
const inMib = (bytes) => `${(bytes / MIB).toFixed(0)} MiB`;

async function ask(child) {
  child.send('memory');
  return (await once(child, 'message'))[0];
}

async function idleConnections(name) {
  const COUNT = 5000;
  await withServer(
    name,
    process.execPath,
    async (port, child) => {
      const sockets = [];
      const open = async (count) => {
        for (let opened = 0; opened < count; opened++) {
          sockets.push(net.connect(port, '127.0.0.1').on('error', () => {}));
          sockets.at(-1).write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
          await once(sockets.at(-1), 'data');
        }
        return ask(child);
      };
      const [before, after] = [await open(500), await open(COUNT)];
      const each = (read) => Math.round((read(after) - read(before)) / COUNT);
      console.log(
        `idle connection, ${name}: ${each((usage) => usage.heapUsed + usage.external)} bytes of heap and buffers, ${each((usage) => usage.rss)} resident`,
      );
      for (const socket of sockets) socket.destroy();
    },
    SMALL_NURSERY,
  );
}

async function aggregation(framing) {
  const SIZE = 64 * MIB;
  await withServer('aggregator', process.execPath, async (port, child) => {
    const before = await ask(child);
    const request = http.request({
      port,
      host: '127.0.0.1',
      method: 'PUT',
      headers: framing === 'sized' ? { 'Content-Length': SIZE } : {},
      agent: false,
    });
    for (let sent = 0; sent < SIZE; sent += 16_384) request.write(Buffer.alloc(16_384, 1));
    const [response] = await once(request.end(), 'response');
    if (String((await once(response, 'data'))[0]) !== String(SIZE))
      throw new Error('The body did not arrive');
    console.log(
      `aggregating 64 MiB, ${framing}: the peak is ${(((await ask(child)).peakRss - before.rss) / SIZE).toFixed(2)} times its size`,
    );
  });
}

async function proxying() {
  const upstream = http.createServer(async (_, response) => {
    for (let sent = 0; sent < 1024 * MIB; sent += 65_536)
      if (!response.write(Buffer.alloc(65_536))) await once(response, 'drain');
    response.end();
  });
  await once(upstream.listen(0, '127.0.0.1'), 'listening');
  const proxy = fork(new URL('proxy.ts', import.meta.url), [upstream.address().port], {
    execArgv: ['--import', 'tsx'],
  });
  const [port] = await once(proxy, 'message');
  const [response] = await once(http.get({ port, host: '127.0.0.1', agent: false }), 'response');
  const samples = [];
  let received = 0;
  for await (const chunk of response) {
    const mib = Math.floor(received / MIB);
    received += chunk.length;
    if (Math.floor(received / MIB) > mib) await sleep(10);
    if (received >= (samples.length + 1) * 128 * MIB) samples.push(inMib((await ask(proxy)).rss));
  }
  console.log(
    `proxying ${inMib(received)} to a reader held to 100 MiB/s, resident after each 128 MiB: ${samples.join(', ')}`,
  );
  proxy.kill();
  upstream.close();
}

await idleConnections('framewright');
await idleConnections('node:http');
await aggregation('sized');
await aggregation('chunked');
await proxying();
