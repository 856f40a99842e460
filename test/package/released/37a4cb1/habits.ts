// What programs do that ran on the first release, besides calling its functions. It is never edited.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import * as fw from 'framewright';
import * as node from 'framewright/node';

const lines = () => fw.pipeline().add(new fw.LineEncoder()).add(new fw.LineBasedFrameDecoder());
const dial = (port: number) => net.connect(port, '127.0.0.1').on('error', () => {});
const quiet = { port: 0, onError() {} };

// Any Uint8Array stands in for a message's bytes.
export const withBody = (request: fw.HttpRequest, body: Uint8Array): fw.HttpRequest => ({ ...request, body });

// A message is read through a proxy, and a subclass says by a getter that it may be shared.
assert.equal(new Proxy(fw.httpResponse({ body: 'x'.repeat(100) }), {}).body.length, 100);
class Shared extends fw.ByteToMessageDecoder<number> {
  protected decode(input: fw.ByteBuffer, ctx: fw.Context<number>) {
    ctx.emit(input.readUint(1));
  }
}
Object.defineProperty(Shared.prototype, 'sharable', { get: () => true });
const shared = new Shared();
for (const _ of [1, 2]) new fw.EmbeddedChannel(shared);

// One array is filled for each reply.
const scratch = new Uint8Array(1);
const mirror = await node.listen(quiet, () =>
  fw.pipeline().add((read, ctx) => {
    scratch.set(read);
    ctx.write(scratch);
  }),
);
const sockets = [...'abcdef'].map(() => dial(mirror.port));
for (let round = 0; round < 10; round++) {
  const replies = sockets.map((socket, index) => (socket.write(`${index}`) ? once(socket, 'data') : ''));
  assert.equal((await Promise.all(replies)).join(''), '012345');
}
for (const socket of sockets) socket.destroy();
await mirror.close();

// A reply has left by the time that another connection's request is handled.
const contexts: fw.Context[] = [];
const store = await node.listen(quiet, () =>
  lines().add((_, ctx) => {
    assert.ok(contexts.every(({ channel }) => channel.pendingBytes === 0));
    contexts.push(ctx as fw.Context);
    ctx.write('STORED');
  }),
);
const stored = await Promise.all([1, 2, 3, 4, 5].map(() => once(dial(store.port).end('SET\n'), 'data')));
assert.equal(stored.join(''), 'STORED\n'.repeat(5));
await store.close();

// Channels are only registered, and a handler goes on answering after messages that nothing takes.
const chat = await node.listen({ ...quiet, onConnection() {} }, () =>
  lines().add((line, ctx) => (line.length === 4 ? ctx.write('PONG') : (ctx as fw.Context).emit(line))),
);
assert.equal(`${await once(dial(chat.port).end(`${'typing\n'.repeat(99)}PING\n`), 'data')}`, 'PONG\n');
await chat.close();

// A call gives the head of a download, whose parts go to the loop.
const files = await node.listen(quiet, () =>
  fw.pipeline().add((_, ctx) => ctx.write(Buffer.from('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi'))),
);
const calls = new fw.CallHandler();
const download = await node.connect(
  { port: files.port },
  fw
    .pipeline()
    .add(new fw.HttpClientCodec())
    .add(calls as never),
);
assert.equal(
  ((await calls.call(fw.httpRequest({ headers: { host: 'a' } }))) as fw.HttpResponseHead).status,
  200,
);
for await (const part of download) {
  assert.equal((part as fw.HttpContent).text(), 'hi');
  break;
}
await files.close();

// One handler awaits its channel's close, and another its server's. Neither waits for a deadline.
const stopped = await new Promise((resolve) => {
  let server: node.Server;
  const handle = async (line: Uint8Array, { channel }: fw.Context<unknown, never>) => {
    if (line.length > 0) resolve(await server.close().then(() => 'in time'));
    else await channel.closed.then(() => dial(server.port).resume().write('STOP\n'));
  };
  void node
    .listen(quiet, () => lines().add(handle))
    .then((started) => {
      server = started;
      dial(server.port).resume().end('\n');
    });
  setTimeout(resolve, 20_000, 'at a deadline').unref();
});
assert.equal(stopped, 'in time');

console.log('All is as it was.');
