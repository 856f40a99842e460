// Starts one server on loopback, and over IPC reports its port and, when asked, its memory.
import { createServer } from 'node:http';
import { createServer as createSocketServer } from 'node:net';
import { serve } from '@hono/node-server';
import * as fw from 'framewright';
import { installLazyFetchGlobals, listen, perMessageDeflate } from 'framewright/node';
import { Hono } from 'hono';
import { WebSocketServer } from 'ws';

const BODY = 'Hello, World!';
const headers = { 'Content-Type': 'text/plain' };

function application() {
  return new Hono()
    .get('/users/:id', (c) => c.json({ id: c.req.param('id'), name: 'Ada' }))
    .post('/users/:id', async (c) => c.json({ length: (await c.req.json()).name.length }));
}

const portOf = (server) =>
  new Promise((resolve) => server.on('listening', () => resolve(server.address().port)));
const ours = async (makePipeline) => (await listen({ port: 0 }, makePipeline)).port;

const dispatch = (respond, limits) =>
  ours(() =>
    fw
      .pipeline()
      .add(new fw.HttpServerCodec())
      .add(new fw.HttpObjectAggregator(limits))
      .add(new fw.DispatchHandler(respond)),
  );

function bridge() {
  const handler = new fw.FetchHandler(application().fetch);
  return ours(() => fw.pipeline().add(new fw.HttpServerCodec()).add(handler));
}

const hono = (overrideGlobalObjects) =>
  portOf(serve({ fetch: application().fetch, port: 0, hostname: '127.0.0.1', overrideGlobalObjects }));

/** The ceiling: it counts requests by their length, and answers with bytes that it has ready. */
function parseNothing(replyTo, greet) {
  const server = createSocketServer({ noDelay: true }, (socket) => {
    let greeting = greet;
    socket
      .on('error', () => {})
      .on('data', (read) => {
        socket.write((greeting ?? replyTo)(read));
        greeting = undefined;
      });
  });
  return portOf(server.listen(0, '127.0.0.1', 4096));
}

function repeating(reply, requestLength) {
  const replies = Buffer.from(reply.repeat(64));
  return (read) => replies.subarray(0, reply.length * Math.max(1, Math.floor(read.length / requestLength)));
}

const store = new Map([['key:__rand_int__', new TextEncoder().encode('xxx')]]);

function respond({ items: [name, key] }) {
  if (name.text().toUpperCase() !== 'GET') return fw.redisError('ERR unknown command');
  const value = store.get(key.text());
  return value ? fw.redisBulk(value) : fw.redisNull();
}

const echo = () =>
  fw
    .pipeline()
    .add(new fw.WebSocketCodec({ role: 'server' }))
    .add(new fw.WebSocketFrameAggregator())
    .add((message, ctx) => {
      if (message.kind === 'websocket.text' || message.kind === 'websocket.binary') ctx.write(message);
    });

const JSON_TYPE = { 'Content-Type': 'application/json' };
const DOCUMENT = JSON.stringify(
  Array.from({ length: 190 }, (_, id) => ({ id, name: `user ${id}`, admin: false })),
);

const nodeHttp = (respond) =>
  portOf(createServer({ keepAliveTimeout: 75_000 }, respond).listen(0, '127.0.0.1', 4096));
const documents = {
  ours: () => dispatch(() => fw.httpResponse({ headers: JSON_TYPE, body: DOCUMENT })),
  theirs: () =>
    nodeHttp((_request, response) =>
      response.writeHead(200, { ...JSON_TYPE, 'Content-Length': Buffer.byteLength(DOCUMENT) }).end(DOCUMENT),
    ),
};

function withLargeHeap(start) {
  globalThis.liveObjects = Array.from({ length: 1e6 }, (_, id) => ({ id, name: `user ${id}` }));
  return start();
}

async function lengthOf(chunks) {
  let length = 0;
  for await (const chunk of chunks) length += chunk.length;
  return String(length);
}

const NEWS = DOCUMENT.slice(0, 1024);

/** Any client's message has the server send the news to all. */
async function broadcaster(deflate) {
  const audience = new Set();
  const member = () =>
    fw
      .pipeline()
      .add(new fw.WebSocketCodec({ role: 'server' }))
      .add(new fw.WebSocketFrameAggregator())
      .add({
        onAdded: (ctx) => void audience.add(ctx),
        onInactive: (ctx) => void audience.delete(ctx),
        onRead() {
          const news = fw.webSocketText(NEWS);
          for (const ctx of audience) ctx.write(news);
        },
      });
  const handshake = () => new fw.WebSocketServerHandshake(member, { deflate });
  return ours(() => fw.pipeline().add(new fw.HttpServerCodec()).add(handshake()));
}

function wsBroadcaster(perMessageDeflate) {
  const server = new WebSocketServer({ port: 0, host: '127.0.0.1', perMessageDeflate });
  const broadcast = () => {
    const news = Buffer.from(NEWS);
    for (const client of server.clients) client.send(news, { binary: false });
  };
  return portOf(server.on('connection', (socket) => socket.on('error', () => {}).on('message', broadcast)));
}

const RESPONSE = `HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 13\r\nDate: ${new Date().toUTCString()}\r\n\r\n${BODY}`;

const servers = {
  'HTTP that parses nothing': () => {
    // The first request is fetch's, and the others are wrk's, which are of one length.
    const replyTo = repeating(RESPONSE, 48);
    return parseNothing((read) => (read.length % 48 === 0 ? replyTo(read) : RESPONSE));
  },
  'RESP that parses nothing': () => {
    const replyTo = repeating('$3\r\nxxx\r\n', 36);
    return parseNothing((read) => (read.length % 36 === 0 ? replyTo(read) : '-ERR\r\n-ERR\r\n'));
  },
  'WebSocket that parses nothing': () =>
    parseNothing(repeating(`\x01\x40${'x'.repeat(64)}`, 70), () => 'HTTP/1.1 101 OK\r\n\r\n'),
  'framewright, RESP': () =>
    ours(() =>
      fw
        .pipeline()
        .add(new fw.RedisEncoder())
        .add(new fw.RedisDecoder({ mode: 'command' }))
        .add(new fw.RedisBulkStringAggregator())
        .add(new fw.RedisArrayAggregator())
        .add(new fw.DispatchHandler(respond)),
    ),
  'framewright, WebSocket': () =>
    ours(() => fw.pipeline().add(new fw.HttpServerCodec()).add(new fw.WebSocketServerHandshake(echo))),
  ws: () =>
    portOf(
      new WebSocketServer({ port: 0, host: '127.0.0.1' }).on('connection', (socket) =>
        socket.on('error', () => {}).on('message', (data, binary) => socket.send(data, { binary })),
      ),
    ),
  framewright: () => dispatch(() => fw.httpResponse({ headers, body: BODY })),
  'framewright, 8 kB': documents.ours,
  'node:http, 8 kB': documents.theirs,
  'framewright, large heap': () => withLargeHeap(documents.ours),
  'node:http, large heap': () => withLargeHeap(documents.theirs),
  'framewright, uploads': () =>
    ours(() =>
      fw
        .pipeline()
        .add(new fw.HttpServerCodec())
        .add(new fw.HttpStreamHandler())
        .add(new fw.DispatchHandler(async ({ body }) => fw.httpResponse({ body: await lengthOf(body) }))),
    ),
  'node:http, uploads': () =>
    nodeHttp((request, response) =>
      lengthOf(request).then(
        (length) => response.end(length),
        () => {},
      ),
    ),
  'framewright, broadcast': () => broadcaster(),
  'ws, broadcast': () => wsBroadcaster(false),
  'framewright, broadcast, deflate': () => broadcaster(perMessageDeflate()),
  'ws, broadcast, deflate': () => wsBroadcaster(true),
  'framewright, async': () => dispatch(async () => fw.httpResponse({ headers, body: BODY })),
  aggregator: () =>
    dispatch(({ body }) => fw.httpResponse({ body: String(body.length) }), { maxContentLength: 2 ** 26 }),
  'node:http': () =>
    nodeHttp((_request, response) =>
      response.writeHead(200, { ...headers, 'Content-Length': BODY.length }).end(BODY),
    ),
  'framewright, lazy globals'() {
    installLazyFetchGlobals();
    return bridge();
  },
  '@hono/node-server': () => hono(true),
  "framewright, Node's globals": bridge,
  "@hono/node-server, Node's globals": () => hono(false),
};

process.on('message', () => {
  globalThis.gc();
  globalThis.gc();
  process.send({ ...process.memoryUsage(), peakRss: 1024 * process.resourceUsage().maxRSS });
});
process.on('disconnect', () => process.exit());
process.send(await servers[process.argv[2]]());
