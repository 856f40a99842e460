import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { freePort } from '../support/network.js';
import { start } from '../support/programs.js';

/** Runs a real server, on loopback and in a folder of its own, for the tests of one file. */
function during(launch) {
  const server = { port: 0, folder: '', processes: [] };
  beforeAll(async () => {
    server.folder = mkdtempSync(join(tmpdir(), 'framewright-'));
    server.port = await freePort();
    const spawn = (...call) => server.processes[server.processes.push(start(...call)) - 1];
    await launch(
      server,
      spawn,
      (name, content) => writeFileSync(join(server.folder, name), content) ?? join(server.folder, name),
    );
  });
  afterAll(async () => {
    for (const child of server.processes.reverse()) await child.stop();
    rmSync(server.folder, { recursive: true, force: true });
  });
  return server;
}

export const redisServer = (program = 'redis-server') =>
  during(({ port, folder }, spawn) =>
    spawn(program, [
      '--bind',
      '127.0.0.1',
      '--port',
      port,
      '--dir',
      folder,
      '--save',
      '',
      '--enable-debug-command',
      'yes',
    ]).printed(/Ready to accept/),
  );

export const mosquitto = () =>
  during(({ port }, spawn, write) => {
    const config = `listener ${port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\nlog_dest stderr\n`;
    return spawn('/usr/sbin/mosquitto', ['-c', write('mosquitto.conf', config)]).printed(/running/);
  });

export const memcached = () =>
  during(({ port }, spawn) =>
    // It refuses to run as root without a user to change to.
    spawn('memcached', [
      '-l',
      '127.0.0.1',
      '-p',
      port,
      '-U',
      '0',
      '-vv',
      ...(process.getuid?.() === 0 ? ['-u', 'nobody'] : []),
    ]).printed(/server listening/),
  );

export const nginx = () =>
  during(({ port, folder }, spawn, write) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (name) => `${name}_temp_path ${folder}/${name};`,
    );
    write('page.txt', 'A line of text.\n'.repeat(10_000));
    const config = `daemon off; master_process off; pid ${folder}/pid; error_log stderr notice; events {}
      http { access_log off; ${temporary.join(' ')} gzip on; gzip_types text/plain; default_type text/plain; client_max_body_size 1k;
        server { listen 127.0.0.1:${port}; root ${folder};
          location /upload { dav_methods PUT; }
          location /proxied { proxy_pass http://127.0.0.1:$arg_port; } } }`;
    return spawn('/usr/sbin/nginx', ['-e', 'stderr', '-c', write('nginx.conf', config)]).printed(/getrlimit/);
  });

/** Erlang needs its ports below the range that the kernel hands out. */
async function lowPort(from) {
  for (let port = from; ; port++) {
    const server = net.createServer();
    const isFree = await new Promise((resolve) =>
      server
        .on('error', () => resolve(false))
        .listen(port, '127.0.0.1', () => server.close(() => resolve(true))),
    );
    if (isFree) return port;
  }
}

export const rabbitMq = () =>
  during(async (server, spawn, write) => {
    const { port, folder } = server;
    server.webPort = await freePort();
    const epmdPort = await lowPort(24_369);
    const env = {
      HOME: folder,
      ERL_EPMD_ADDRESS: '127.0.0.1',
      ERL_EPMD_PORT: epmdPort,
      RABBITMQ_DIST_PORT: await lowPort(epmdPort + 1),
      RABBITMQ_NODENAME: 'fixture@localhost',
      RABBITMQ_CONFIG_FILE: write(
        'rabbitmq.conf',
        `listeners.tcp = none\nstomp.listeners.tcp.1 = 127.0.0.1:${port}\ndistribution.listener.interface = 127.0.0.1\n` +
          `web_stomp.tcp.ip = 127.0.0.1\nweb_stomp.tcp.port = ${server.webPort}\nweb_stomp.ws_frame = binary\n`,
      ),
      RABBITMQ_CONF_ENV_FILE: write('env.conf', ''),
      RABBITMQ_ENABLED_PLUGINS_FILE: write('plugins', '[rabbitmq_stomp, rabbitmq_web_stomp].'),
      RABBITMQ_MNESIA_BASE: join(folder, 'data'),
      RABBITMQ_LOG_BASE: join(folder, 'log'),
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
        '+S 1:1 -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}',
    };
    spawn('epmd', [], env);
    // The wrapper in /usr/sbin would switch to another user.
    await spawn('/usr/lib/rabbitmq/bin/rabbitmq-server', [], env).printed(
      /completed with \d+ plugins/,
      100_000,
    );
  });
