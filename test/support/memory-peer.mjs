// The side under test in test/node/memory.test.ts, with default options. It takes orders over IPC.
import * as fw from 'framewright';
import * as node from 'framewright/node';

// As in a container, which bounds the bytes that lie outside the heap.
process.constrainedMemory = () => 256 * 2 ** 20;

const [protocol, role] = process.argv.slice(2);
const metrics = new fw.MetricsHandler();
const codes = new Set();
const onError = (error) => codes.add(error.code);
const isServer = role === 'server';

const STACKS = {
  http: () => [
    isServer ? new fw.HttpServerCodec() : new fw.HttpClientCodec(),
    new node.HttpDecompressor(),
    new fw.HttpObjectAggregator(),
  ],
  resp: () => [
    new fw.RedisEncoder(),
    new fw.RedisDecoder({ mode: isServer ? 'command' : 'reply' }),
    new fw.RedisBulkStringAggregator(),
    new fw.RedisArrayAggregator(),
  ],
  values: () => [new fw.RedisEncoder(), new fw.RedisValueDecoder()],
  stomp: () => [new fw.StompCodec(), new fw.StompSubframeAggregator()],
  websocket: () => [new fw.WebSocketCodec({ role }), new fw.WebSocketFrameAggregator()],
  frames: () => [new fw.LengthFieldPrepender(), new fw.LengthFieldBasedFrameDecoder()],
};
const MESSAGES = {
  http: () => (isServer ? fw.httpResponse({ body: 'served' }) : fw.httpRequest({ headers: { Host: 'a' } })),
  resp: () => fw.redisCommand('served'),
  values: () => fw.redisCommand('served'),
  stomp: () => fw.stompFrame({ command: 'SEND', body: 'served' }),
  websocket: () => fw.webSocketText('served'),
  frames: () => 'served',
};

let served = 0;
const make = () =>
  [
    ...STACKS[protocol](),
    metrics,
    (_, ctx) => void (isServer ? ctx.write(MESSAGES[protocol]()) : served++),
  ].reduce((built, handler) => built.add(handler), fw.pipeline());

process.on('disconnect', () => process.exit());
process.on('message', async ({ port, count = 0 }) => {
  for (let index = 0; index < count; index++)
    (await node.connect({ port, onError }, make())).write(MESSAGES[protocol]());
  process.send({ ...metrics.snapshot(), codes: [...codes], served });
});
process.send(isServer ? (await node.listen({ port: 0, onError }, make)).port : 0);
