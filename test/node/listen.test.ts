import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { listen } from 'framewright/node';
import { expect, onTestFinished, test } from 'vitest';
import { echoLines, exchange, serve } from '../support/network.js';

async function listening() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return [server, server.address().port];
}

test('a server takes over a listening handle', async () => {
  const [handle, port] = await listening();
  const server = await serve(echoLines, { port: undefined, handle, backlog: 9 });
  expect([server.port, await exchange(port, 'a\n')]).toEqual([port, 'a\n']);
});

test('a child process takes over an inherited fd', async () => {
  const [first, port] = await listening();
  const program = `
    import { pipeline } from 'framewright';
    import { listen } from 'framewright/node';
    console.log((await listen({ fd: 3 }, () => pipeline().add((bytes, ctx) => ctx.write(bytes)))).port);`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', program], {
    stdio: ['ignore', 'pipe', 'inherit', first._handle.fd],
  });
  onTestFinished(() => child.kill());
  first.close();
  const [printed] = await once(child.stdout, 'data');
  expect([Number.parseInt(printed, 10), await exchange(port, 'a')]).toEqual([port, 'a']);
});

test('an fd beside an address is refused', () =>
  expect(listen({ fd: 3, port: 0 }, echoLines)).rejects.toThrow('not beside one'));

test('with reusePort a second server takes over the port, or an old Node is named', async () => {
  const [major, minor] = process.versions.node.split('.').map(Number);
  if (major * 100 + minor < 2212)
    return expect(listen({ port: 0, reusePort: true }, echoLines)).rejects.toThrow('needs Node 22.12');
  const first = await serve(echoLines, { reusePort: true });
  await serve(echoLines, { port: first.port, reusePort: true });
  await first.close();
  expect(await exchange(first.port, 'a\n')).toBe('a\n');
});
