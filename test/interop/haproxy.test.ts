import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'framewright/node';
import { expect, onTestFinished, test } from 'vitest';
import { ca, localhost } from '../support/certificates.js';
import { latin1 } from '../support/helpers.js';
import { freePort, lines, scratchFolder, serve, until } from '../support/network.js';
import { start } from '../support/programs.js';

test.each([
  ['send-proxy', undefined],
  ['send-proxy-v2', undefined],
  ['send-proxy', localhost],
  ['send-proxy-v2', localhost],
])("behind HAProxy's %s, a channel has the client's address (%#)", async (keyword, tls) => {
  const tell = (_, { channel }) => channel.write(`${channel.remoteAddress} ${channel.localAddress}`);
  const server = await serve(() => lines().add(tell), { proxyProtocol: true, tls });
  const [port, file] = [await freePort(), join(scratchFolder(), 'haproxy.cfg')];
  const timeouts = ['connect', 'client', 'server'].map((name) => `timeout ${name} 10s`).join('\n');
  writeFileSync(
    file,
    `listen front\nmode tcp\n${timeouts}\nbind 127.0.0.1:${port}\nserver app 127.0.0.1:${server.port} ${keyword}\n`,
  );
  const haproxy = start('/usr/sbin/haproxy', ['-db', '-f', file]);
  onTestFinished(() => haproxy.stop());
  const channel = await until(() => connect({ port, tls: tls && { ca } }, lines()).catch(() => false));
  channel.write('who am I');
  const { value } = await channel[Symbol.asyncIterator]().next();
  expect(latin1(value)).toBe(`${channel.localAddress} 127.0.0.1:${port}`);
  await channel.close();
});
