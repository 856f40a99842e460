import { once } from 'node:events';
import tls from 'node:tls';
import { connect } from 'framewright/node';
import { describe, expect, test } from 'vitest';
import { ca, localhost, other } from '../support/certificates.js';
import { collect, latin1, sleep } from '../support/helpers.js';
import { dial, exchange, lines, serve, until } from '../support/network.js';
import { run } from '../support/programs.js';

const addresses = () =>
  lines().add((line, { channel }) =>
    channel.write(`${latin1(line)} ${channel.remoteAddress} ${channel.localAddress}`),
  );

test('TLS sessions resume across the workers of a cluster, also after a renewal', async () => {
  const env = { KEY: localhost.key, CERT: localhost.cert, CA: ca, NO_COLOR: '1', FORCE_COLOR: undefined };
  expect((await run(process.execPath, ['test/support/cluster-tls.mjs'], { env })).stdout).toBe('10\n');
});

test('setSecureContext renews the certificate, and keeps the other options', async () => {
  const server = await serve(addresses, { tls: { ...other, ca, requestCert: true } });
  const open = () => connect({ port: server.port, tls: { ca, ...localhost } }, lines());
  await expect(open()).rejects.toMatchObject({ code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
  server.setSecureContext(localhost);
  const channel = await open();
  channel.write('a');
  channel.end();
  expect(await collect(channel)).toHaveLength(1);
  const plain = await serve(lines);
  expect(() => plain.setSecureContext(localhost)).toThrow('has no TLS');
});

describe('proxyProtocol', () => {
  const V1 = 'PROXY TCP4 192.0.2.1 192.0.2.2 1000 80\r\n';
  const v2 = (kind, body) => `\r\n\r\n\0\r\nQUIT\n${kind}\0${String.fromCharCode(body.length)}${body}`;
  const six = (last) => `\x20\x01\x0d\xb8${'\0'.repeat(11)}${last}`;
  const OWN = /^a 127.0.0.1:\d+ 127.0.0.1:\d+\n$/;

  test.each([
    [V1, 'a 192.0.2.1:1000 192.0.2.2:80\n'],
    ['PROXY TCP6 2001:db8::1 2001:db8::2 1 2\r\n', 'a [2001:db8::1]:1 [2001:db8::2]:2\n'],
    ['PROXY UNKNOWN whatever\r\n', OWN],
    [
      v2('\x21\x11', '\xc0\0\x02\x01\xc0\0\x02\x02\x03\xe8\0\x50\x04\0\x01x'),
      'a 192.0.2.1:1000 192.0.2.2:80\n',
    ],
    [v2('\x21\x21', `${six('\x01')}${six('\x02')}\0\x01\0\x02`), 'a [2001:db8::1]:1 [2001:db8::2]:2\n'],
    [v2('\x21\x31', '/from'.padEnd(108, '\0') + '/to'.padEnd(108, '\0')), 'a /from /to\n'],
    [v2('\x20\0', ''), OWN],
  ])('%j sets the addresses, whole or cut', async (header, expected) => {
    const { port } = await serve(addresses, { proxyProtocol: true });
    const socket = await dial(port);
    for (const piece of [header.slice(0, 3), header.slice(3, 14), header.slice(14, -1)])
      await sleep(5, socket.write(piece, 'latin1'));
    await socket.end(`${header.at(-1)}a\n`, 'latin1').gone;
    for (const text of [socket.text, await exchange(port, `${header}a\n`)]) expect(text).toMatch(expected);
  });

  test.each([false, true])('comes ahead of TLS (allowPlaintext: %s)', async (allowPlaintext) => {
    const { port } = await serve(addresses, { proxyProtocol: true, tls: localhost, allowPlaintext });
    const socket = (await dial(port)).removeAllListeners('data');
    socket.write(V1);
    const secure = tls.connect({ socket, ca, servername: 'localhost' });
    secure.write('a\n');
    expect(String(await once(secure, 'data'))).toBe('a 192.0.2.1:1000 192.0.2.2:80\n');
  });

  test.each([
    ['GET / HTTP/1.1\r\n', 'not with a PROXY header'],
    [V1.replace('1000', '70000'), 'no line'],
    [V1.replace('TCP4', 'TCP6'), 'no line'],
    [`PROXY ${'x'.repeat(200)}`, 'no line'],
    [v2('\x21\x11', 'short'), 'version 2'],
    [v2('\x21\x51', ''), 'version 2'],
    [v2('\x31\x11', 'twelve bytes'), 'version 2'],
    ['PROX', 'within 100 ms'],
  ])('%j is a clear error', async (header, text) => {
    const server = await serve(addresses, { proxyProtocol: true, handshakeTimeout: 100 });
    const socket = await dial(server.port);
    socket.write(header, 'latin1');
    await until(() => server.errors.length > 0);
    expect(server.errors).toMatchObject([
      { code: 'channel.bad-proxy-header', message: expect.stringContaining(text) },
    ]);
  });

  test('a header that is cut is reported, and a health check that sends nothing is not', async () => {
    const server = await serve(addresses, { proxyProtocol: true });
    for (const text of ['', 'PROXY TCP4']) await exchange(server.port, text);
    expect(server.errors).toMatchObject([{ message: expect.stringContaining('ended inside') }]);
  });
});
