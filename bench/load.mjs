// The whole programs: servers under a load generator, and clients against a real server.
import { execFileSync } from 'node:child_process';
import { compare } from './rounds.mjs';
import { here, processorTime, withServer } from './services.mjs';

const output = (program, ...words) =>
  execFileSync(program, words.map(String), { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] });

const wrk = (flags = [], posted = undefined) => ({
  async check(port) {
    const init = posted && { method: 'POST', body: JSON.stringify({ name: 'x'.repeat(posted - 11) }) };
    return (await fetch(`http://127.0.0.1:${port}/users/7`, init)).text();
  },
  run(port) {
    const script = posted ? ['-s', here('post.lua'), '--', posted] : [];
    const report = output(
      'wrk',
      '-t1',
      '-c64',
      '-d2s',
      ...flags,
      `http://127.0.0.1:${port}/users/7`,
      ...script,
    );
    if (/Non-2xx|Socket errors/.test(report)) throw new Error(`wrk saw failures:\n${report}`);
    return {
      speed: Number(/Requests\/sec:\s*([\d.]+)/.exec(report)[1]),
      requests: Number(/(\d+) requests in/.exec(report)[1]),
    };
  },
});

const redisBenchmark = (clients, requests) => ({
  check: (port) => output('redis-cli', '-p', port, 'GET', 'key:__rand_int__'),
  run(port) {
    const report = output(
      'redis-benchmark',
      '-p',
      port,
      '-c',
      clients,
      '-t',
      'get',
      '-P',
      16,
      '-n',
      requests,
      '--csv',
    );
    return { speed: Number(/"GET","([\d.]+)"/.exec(report)[1]), requests };
  },
});

const runClient = (node, ...words) => JSON.parse(output(node, here('client.mjs'), ...words));
const echoLoad = (connections, size) => ({
  run: (port, node) => runClient(node, 'WebSocket load', port, 1, connections, size),
});
const broadcastLoad = { run: (port, node) => runClient(node, 'WebSocket audience', port, 1) };
const pipelined = wrk(['-s', here('pipelined.lua')]);
const CEILING = 'HTTP that parses nothing';

/** These are compared by requests for each second of the server's processor time. */
const everyday = (contenders, load) => ({ contenders, load, isByProcessor: true });
const HTTP = ['framewright', 'node:http'];
const variant = (name) => HTTP.map((contender) => `${contender}, ${name}`);
const ECHO = ['framewright, WebSocket', 'ws'];

export const programWorkloads = {
  'reply-13': everyday(HTTP, wrk()),
  'reply-8k': everyday(variant('8 kB'), wrk()),
  'reply-8k (large heap)': everyday(variant('large heap'), wrk()),
  'connection-each': everyday(HTTP, { ...wrk(['-H', 'Connection: close']), warmUps: 4 }),
  'upload-4m': everyday(variant('uploads'), wrk(['-c4'], 4 * 2 ** 20)),
  'hono-post': everyday(['framewright, lazy globals', '@hono/node-server'], wrk([], 200)),
  'echo-1k': everyday(ECHO, echoLoad(16, 1024)),
  'echo-60k': everyday(ECHO, echoLoad(16, 60 * 1024)),
  'broadcast-1k': everyday(['framewright, broadcast', 'ws, broadcast'], broadcastLoad),
  'broadcast-1k (deflate)': everyday(
    ['framewright, broadcast, deflate', 'ws, broadcast, deflate'],
    broadcastLoad,
  ),
  'redis-proxy': { contenders: ['framewright, proxy', 'one at a time'], load: redisBenchmark(1, 30_000) },
  server: { contenders: ['framewright', 'node:http', CEILING], load: wrk() },
  'server-pipelined': { contenders: ['framewright', 'node:http', CEILING], load: pipelined },
  'server-pipelined (async)': { contenders: ['framewright, async', 'node:http'], load: pipelined },
  'resp-server': {
    contenders: ['framewright, RESP', 'redis-server', 'RESP that parses nothing'],
    load: redisBenchmark(50, 800_000),
  },
  'websocket-echo': {
    contenders: ['framewright, WebSocket', 'ws', 'WebSocket that parses nothing'],
    load: echoLoad(64, 64),
  },
  'redis-client': { contenders: ['framewright, Redis', 'node-redis', 'ioredis'], server: 'redis-server' },
  'http-client': { contenders: ['framewright, HTTP', 'undici'], server: 'nginx' },
  'hono (lazy globals)': { contenders: ['framewright, lazy globals', '@hono/node-server'], load: wrk() },
  'hono (defaults)': { contenders: ["framewright, Node's globals", '@hono/node-server'], load: wrk() },
  "hono (Node's globals)": {
    contenders: ["framewright, Node's globals", "@hono/node-server, Node's globals"],
    load: wrk(),
  },
};

export async function comparePrograms(workload, { node, rounds }) {
  const { contenders, load, server, isByProcessor } = programWorkloads[workload];
  let agreed;
  const measureServer = (name) =>
    withServer(name, node, async (port, child) => {
      const answer = await load.check?.(port);
      agreed ??= answer;
      if (answer !== agreed)
        throw new Error(`${workload}: ${name} answered ${answer}, but another contender ${agreed}`);
      // A server that takes few requests a second needs several runs before it is compiled.
      for (let run = 0; run < (load.warmUps ?? 1); run++) load.run(port, node);
      const before = processorTime(child);
      const { speed, requests } = load.run(port, node);
      const cpu = (processorTime(child) - before) / requests;
      return { speed: isByProcessor ? 1e6 / cpu : speed, cpu };
    });
  const measureClient = (name) => withServer(server, node, (port) => runClient(node, name, port));
  const results = await compare(contenders, rounds, server ? measureClient : measureServer);
  return results.map(({ aside, ...result }) => ({
    ...result,
    row: workload,
    detail: `${Math.round(result.speed)} a second; ${result.cpu.toFixed(1)} µs each against ${result.peerCpu.toFixed(1)}${aside ? `; the ceiling is ${aside.overPeer.toFixed(2)}` : ''}`,
  }));
}
