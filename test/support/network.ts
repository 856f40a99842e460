import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as fw from 'framewright';
import { listen } from 'framewright/node';
import { onTestFinished, vi } from 'vitest';

export const until = (check) => vi.waitUntil(check, { timeout: 15_000, interval: 5 });
export const lines = () => fw.pipeline().add(new fw.LineEncoder()).add(new fw.LineBasedFrameDecoder());
export const echoLines = () => lines().add((line, ctx) => ctx.write(line));
export const httpServer = (respond, options) => () =>
  fw
    .pipeline()
    .add(new fw.HttpServerCodec(options))
    .add(new fw.HttpObjectAggregator({ maxContentLength: 1024 }))
    .add(new fw.DispatchHandler(respond));

/** Closes a server when the test ends. */
export function closing(server) {
  onTestFinished(() => server.close({ timeout: 0 }));
  return server;
}

/** A server on a free port, whose reported errors are in `errors`. */
export async function serve(makePipeline, options = {}) {
  const errors = [];
  const address = options.path ? {} : { port: 0 };
  const server = closing(
    await listen({ ...address, onError: (error) => errors.push(error), ...options }, makePipeline),
  );
  return Object.assign(server, { errors, url: `http://127.0.0.1:${server.port}` });
}

/** Starts one of Node's own servers, and returns its port. */
export async function serveWith(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return server.address().port;
}

export const serveRaw = (onSocket) => serveWith(net.createServer({ allowHalfOpen: true }, onSocket));

/** A plain socket that collects what it reads in `text`. */
export async function dial(port, options) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true, ...options });
  const gone = new Promise((resolve) => socket.on('close', resolve));
  Object.assign(socket, { text: '', gone, failure: undefined });
  socket.on('data', (data) => Object.assign(socket, { text: socket.text + data.toString('latin1') }));
  socket.on('error', (failure) => Object.assign(socket, { failure }));
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  return socket;
}

/** Sends text, half-closes, and returns all that comes back. */
export async function exchange(port, text) {
  const socket = await dial(port);
  await socket.end(text, 'latin1').gone;
  return socket.text;
}

export async function freePort() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'framewright-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Resolves with a growing number once it has stopped growing. */
export async function plateau(read) {
  for (let last = -1; ; ) {
    if (read() === last) return last;
    last = read();
    await new Promise((resolve) => setTimeout(resolve, 200));
  }
}
