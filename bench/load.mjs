import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { compare } from './compare.mjs';

const here = (file) => new URL(file, import.meta.url).pathname;

export const serverWorkloads = {
  server: { contenders: ['framewright', 'node:http'] },
  'server-pipelined': { contenders: ['framewright', 'node:http'], flags: ['-s', here('pipelined.lua')] },
  'server-pipelined (async)': {
    contenders: ['framewright, async', 'node:http'],
    flags: ['-s', here('pipelined.lua')],
  },
  'hono (lazy globals)': { contenders: ['framewright, lazy globals', '@hono/node-server'] },
  'hono (defaults)': { contenders: ["framewright, Node's globals", '@hono/node-server'] },
  "hono (Node's globals)": {
    contenders: ["framewright, Node's globals", "@hono/node-server, Node's globals"],
  },
};

/** Runs `use` against one of the servers of server.mjs, in a process of its own. */
export async function withServer(name, node, use, flags = []) {
  const child = fork(here('server.mjs'), [name], { execPath: node, execArgv: ['--expose-gc', ...flags] });
  try {
    const [port] = await once(child, 'message');
    return await use(port, child);
  } finally {
    child.kill();
  }
}

function requestsPerSecond(url, seconds, flags) {
  const report = execFileSync('wrk', ['-t1', '-c64', `-d${seconds}s`, ...flags, url], { encoding: 'utf8' });
  if (/Non-2xx|Socket errors/.test(report)) throw new Error(`wrk saw failures:\n${report}`);
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(report)[1]);
}

export async function compareServers(workload, { node, rounds }) {
  const { contenders, flags = [] } = serverWorkloads[workload];
  let agreed;
  const results = await compare(contenders, rounds, (name) =>
    withServer(name, node, async (port) => {
      const url = `http://127.0.0.1:${port}/users/7`;
      const body = await (await fetch(url)).text();
      agreed ??= body;
      if (body !== agreed)
        throw new Error(`${workload}: ${name} answered ${body}, but another contender ${agreed}`);
      requestsPerSecond(url, 1, flags);
      return requestsPerSecond(url, 2, flags);
    }),
  );
  return results.map((result) => ({
    ...result,
    row: workload,
    detail: `${Math.round(result.speed)} requests/s`,
  }));
}
