// A program that was written against the second release, and uses each export that it added. It is never edited.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import fc from 'fast-check';
import * as fw from 'framewright';
import * as fuzz from 'framewright/fuzz';
import * as node from 'framewright/node';
import * as testing from 'framewright/testing';

const text = (data: Uint8Array): string => new TextDecoder().decode(data);
const is = <Type>(value: Type): Type => value;
const lines = () => fw.pipeline().add(new fw.LineEncoder()).add(new fw.LineBasedFrameDecoder());

export type Types = [
  fw.Arrival,
  fw.AttachWebSocketOptions,
  fw.RedisAggregatePart,
  fw.RedisBulkEnd,
  fw.RedisBulkHead,
  fw.RedisBulkPart,
  fw.RedisContent,
  fw.RedisList<'array'>,
  fw.RedisMap,
  fw.RedisNullForm,
  fw.RedisScalar,
  fw.RedisVerbatim,
  fw.WebSocketClose,
  fw.WebSocketContent,
  fw.WebSocketControl,
  fw.WebSocketData,
  fw.WebSocketEnd,
  fw.WebSocketHead,
  fw.WebSocketPart,
  testing.CapturedStream,
  testing.Json,
  testing.RedisRecord,
];

// One-shot coding, lists and rules
const kept = new fw.LineBasedFrameDecoder(is<fw.LineDecoderOptions>({ keepDelimiter: true }));
assert.deepEqual(fw.decodeAll(kept, fw.encodeAll(new fw.LineEncoder(), 'a')).map(text), ['a\n']);

class Paragraphs extends fw.ListAggregator<Uint8Array, Uint8Array, string> {
  override readonly protocolRules: fw.ProtocolRules = {
    name: 'text',
    describe: (): fw.MessageDescription => ({ text: 'a paragraph' }),
    matchReplies(): fw.ReplyMatcher {
      const waiting: (fw.PendingCall | undefined)[] = [];
      return {
        sent: (_request, call) => void waiting.push(call),
        received(message) {
          waiting.pop()?.resolve(message);
          return true;
        },
      };
    },
  };
  protected roleOf(line: unknown) {
    return (line as Uint8Array).length > 0 ? ('item' as const) : ('end' as const);
  }
  protected lengthOf(line: Uint8Array) {
    return line.length;
  }
  protected assemble(items: Uint8Array[]) {
    return items.map(text).join(' ');
  }
}
const lastFirst = new fw.CallHandler();
const embedded = new fw.EmbeddedChannel(
  new fw.LineBasedFrameDecoder(),
  new Paragraphs(is<fw.ListAggregatorOptions>({ maxItems: 9 })),
  lastFirst,
);
const replies = Promise.all([lastFirst.call(1), lastFirst.call(2)]);
embedded.writeInbound(Buffer.from('a\nb\n\nc\n\n'));
assert.deepEqual(await replies, ['c', 'a b']);

// WebSocket
const deflate: fw.WebSocketDeflate = node.perMessageDeflate(is<node.PerMessageDeflateOptions>({}));
const messages = (options: fw.WebSocketCodecOptions) =>
  fw.pipeline().add(new fw.WebSocketCodec(options)).add(new fw.WebSocketFrameAggregator());
const echo = () =>
  messages({ role: 'server' }).add((message, ctx) => {
    if (message.kind === 'websocket.text' || message.kind === 'websocket.binary') ctx.write(message);
  });
const site = await node.listen(
  { port: 0, messageTimeout: is<node.SocketOptions['messageTimeout']>(9000) },
  () =>
    fw
      .pipeline()
      .add(new fw.HttpServerCodec())
      .add(new fw.WebSocketServerHandshake(echo, is<fw.WebSocketServerOptions>({ deflate }))),
);
const handshake = new fw.WebSocketClientHandshake(
  is<fw.WebSocketClientOptions>({ url: 'wss://tunnelled.test/', deflate }),
);
const client = await node.connect(
  { port: site.port },
  fw
    .pipeline()
    .add(handshake)
    .add(new fw.WebSocketCodec({ role: 'client' }))
    .add(new fw.WebSocketFrameAggregator()),
);
const sent: fw.WebSocketMessage[] = [
  fw.webSocketPong(),
  fw.webSocketPing(),
  fw.webSocketText('é'),
  fw.webSocketBinary(new Uint8Array(9)),
];
for (const message of sent) client.write(message);
const kinds: string[] = [];
for await (const { kind } of client) {
  kinds.push(kind);
  if (kind === 'websocket.binary') client.write(fw.webSocketClose(1000));
}
assert.deepEqual(kinds.slice(-3), ['websocket.text', 'websocket.binary', 'websocket.close']);
await site.close();
new fw.WebSocketPayloadCodec(is<fw.WebSocketPayloadOptions>({}));
assert.throws(() => fw.attachWebSocket({} as never, lines()), TypeError);
assert.ok(fc.sample(fuzz.webSocketMessages(), { seed: 1, numRuns: 1 })[0].kind.startsWith('websocket.'));

// Captures
const [first]: testing.CapturedConnection[] = testing.readCapture('examples/captures/shop.pcap');
assert.match(text(first.client.reads[0]), /^GET/);

// The end of input waits for a handler's promise.
const slow = await node.listen({ port: 0 }, () =>
  lines().add(async (line, ctx) => {
    await new Promise((resolve) => setTimeout(resolve, 50));
    ctx.write(line);
  }),
);
assert.equal(`${await once(net.connect(slow.port, '127.0.0.1').end('late\n'), 'data')}`, 'late\n');
await slow.close();

console.log('All is as it was.');
