// Starts the servers that the whole programs are measured on or beside, on loopback.
import { execFileSync, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';

export const here = (file) => new URL(file, import.meta.url).pathname;

const PROGRAMS = {
  'redis-server': (port, folder) => [
    'redis-server',
    ['--bind', '127.0.0.1', '--port', port, '--dir', folder, '--save', ''],
  ],
  nginx(port, folder) {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (name) => `${name}_temp_path ${folder}/${name};`,
    );
    const site = `server { listen 127.0.0.1:${port}; keepalive_requests 1000000000; return 200 'Hello, World!'; }`;
    const config = `daemon off; master_process off; pid ${folder}/pid; events {} http { access_log off; ${temporary.join(' ')} ${site} }`;
    writeFileSync(join(folder, 'nginx.conf'), config);
    return ['/usr/sbin/nginx', ['-e', 'stderr', '-c', join(folder, 'nginx.conf')]];
  },
};

async function freePort() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function withProgram(name, use) {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'framewright-'))];
  const child = spawn(...PROGRAMS[name](port, folder), { stdio: 'ignore' });
  try {
    await sleep(500);
    if (name === 'redis-server') execFileSync('redis-cli', ['-p', port, 'SET', 'key:__rand_int__', 'xxx']);
    return await use(port, child);
  } finally {
    child.kill();
    await once(child, 'exit');
    rmSync(folder, { recursive: true });
  }
}

/** The Redis proxy of the examples, by its `concurrency`. */
const PROXIES = { 'framewright, proxy': 128, 'one at a time': 1 };

async function withProxy(concurrency, serverPort, node, use) {
  const outfile = here('../node_modules/.cache/redis-proxy.mjs');
  const entryPoints = [here('../examples/redis-proxy.ts')];
  const alias = { framewright: here('../dist/index.js'), 'framewright/node': here('../dist/node.js') };
  buildSync({
    entryPoints,
    outfile,
    alias,
    bundle: true,
    format: 'esm',
    platform: 'node',
    tsconfigRaw: {},
    logLevel: 'error',
  });
  const child = spawn(node, [realpathSync(outfile), 0, serverPort, concurrency], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  try {
    return await use(Number(/\d+/.exec(await once(child.stdout, 'data'))), child);
  } finally {
    child.kill();
  }
}

/** Runs `use` against a real server or one of server.mjs, in a process of its own. */
export async function withServer(name, node, use, flags = []) {
  if (name in PROGRAMS) return withProgram(name, use);
  if (name in PROXIES)
    return withProgram('redis-server', (port) => withProxy(PROXIES[name], port, node, use));
  const child = fork(here('server.mjs'), [name], { execPath: node, execArgv: ['--expose-gc', ...flags] });
  try {
    const [port] = await once(child, 'message');
    return await use(port, child);
  } finally {
    child.kill();
  }
}

/** The microseconds that a process has had, in all its threads. Linux counts hundredths of a second. */
export function processorTime({ pid }) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13);
  return 10_000 * (Number(user) + Number(system));
}
