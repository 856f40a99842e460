// The whole programs: servers under a load generator, and clients against a real server.
import { execFileSync } from 'node:child_process';
import { compare } from './rounds.mjs';
import { here, processorTime, withServer } from './services.mjs';

const output = (program, ...words) =>
  execFileSync(program, words.map(String), { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] });

const wrk = (...flags) => ({
  check: async (port) => (await fetch(`http://127.0.0.1:${port}/users/7`)).text(),
  run(port) {
    const report = output('wrk', '-t1', '-c64', '-d2s', ...flags, `http://127.0.0.1:${port}/users/7`);
    if (/Non-2xx|Socket errors/.test(report)) throw new Error(`wrk saw failures:\n${report}`);
    return {
      speed: Number(/Requests\/sec:\s*([\d.]+)/.exec(report)[1]),
      requests: Number(/(\d+) requests in/.exec(report)[1]),
    };
  },
});

const redisBenchmark = {
  check: (port) => output('redis-cli', '-p', port, 'GET', 'key:__rand_int__'),
  run(port) {
    const requests = 800_000;
    const report = output('redis-benchmark', '-p', port, '-t', 'get', '-P', 16, '-n', requests, '--csv');
    return { speed: Number(/"GET","([\d.]+)"/.exec(report)[1]), requests };
  },
};

const runClient = (node, ...words) => JSON.parse(output(node, here('client.mjs'), ...words));
const echoLoad = { run: (port, node) => runClient(node, 'WebSocket load', port, 1) };
const pipelined = wrk('-s', here('pipelined.lua'));
const CEILING = 'HTTP that parses nothing';

export const programWorkloads = {
  server: { contenders: ['framewright', 'node:http', CEILING], load: wrk() },
  'server-pipelined': { contenders: ['framewright', 'node:http', CEILING], load: pipelined },
  'server-pipelined (async)': { contenders: ['framewright, async', 'node:http'], load: pipelined },
  'resp-server': {
    contenders: ['framewright, RESP', 'redis-server', 'RESP that parses nothing'],
    load: redisBenchmark,
  },
  'websocket-echo': {
    contenders: ['framewright, WebSocket', 'ws', 'WebSocket that parses nothing'],
    load: echoLoad,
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
  const { contenders, load, server } = programWorkloads[workload];
  let agreed;
  const measureServer = (name) =>
    withServer(name, node, async (port, child) => {
      const answer = await load.check?.(port);
      agreed ??= answer;
      if (answer !== agreed)
        throw new Error(`${workload}: ${name} answered ${answer}, but another contender ${agreed}`);
      // The first run warms it up.
      load.run(port, node);
      const before = processorTime(child);
      const { speed, requests } = load.run(port, node);
      return { speed, cpu: (processorTime(child) - before) / requests };
    });
  const measureClient = (name) => withServer(server, node, (port) => runClient(node, name, port));
  const results = await compare(contenders, rounds, server ? measureClient : measureServer);
  return results.map(({ aside, ...result }) => ({
    ...result,
    row: workload,
    ceiling: aside?.overPeer,
    detail: `${Math.round(result.speed)} a second; ${result.cpu.toFixed(1)} µs each against ${result.peerCpu.toFixed(1)}${aside ? `; the ceiling is ${aside.overPeer.toFixed(2)}` : ''}`,
  }));
}
