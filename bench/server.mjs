// Starts one server on loopback, and over IPC reports its port and, when asked, its memory.
import { createServer } from 'node:http';
import { serve } from '@hono/node-server';
import * as fw from 'framewright';
import { installLazyFetchGlobals, listen } from 'framewright/node';
import { Hono } from 'hono';

const BODY = 'Hello, World!';
const headers = { 'Content-Type': 'text/plain' };

function application() {
  return new Hono().get('/users/:id', (c) => c.json({ id: c.req.param('id'), name: 'Ada' }));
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

const servers = {
  framewright: () => dispatch(() => fw.httpResponse({ headers, body: BODY })),
  'framewright, async': () => dispatch(async () => fw.httpResponse({ headers, body: BODY })),
  aggregator: () =>
    dispatch(({ body }) => fw.httpResponse({ body: String(body.length) }), { maxContentLength: 2 ** 26 }),
  'node:http': () =>
    portOf(
      createServer({ keepAliveTimeout: 75_000 }, (_request, response) => {
        response.writeHead(200, { ...headers, 'Content-Length': BODY.length }).end(BODY);
      }).listen(0, '127.0.0.1', 4096),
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
