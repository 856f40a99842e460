import { once } from 'node:events';
import tls from 'node:tls';
import * as fw from 'framewright';
import { connect, startTls } from 'framewright/node';
import { describe, expect, test } from 'vitest';
import { ca, localhost, other } from '../support/certificates.js';
import { collect, latin1, sleep } from '../support/helpers.js';
import {
  dial,
  echoLines,
  exchange,
  lines,
  plateau,
  serve,
  serveRaw,
  serveWith,
  until,
} from '../support/network.js';

const quiet = { onError: () => {} };

async function echoed(options) {
  const channel = await connect({ ...quiet, ...options }, lines());
  channel.write('hi');
  channel.end();
  return (await collect(channel)).map(latin1).join();
}

describe('TLS', () => {
  test('certificates and names are verified by default', async () => {
    const { port } = await serve(echoLines, { tls: localhost });
    expect(await echoed({ port, tls: { ca } })).toBe('hi');
    await expect(echoed({ port, tls: true })).rejects.toMatchObject({
      code: 'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
    });
    await expect(
      echoed({ port: (await serve(echoLines, { tls: other })).port, tls: { ca } }),
    ).rejects.toMatchObject({ code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
  });

  test('SNI, ALPN and a client certificate show in the completion event', async () => {
    const [events, protocols] = [[], []];
    const SNICallback = (name, done) =>
      done(null, tls.createSecureContext({ ...(name === 'other.test' ? other : localhost), ca }));
    const make = (socket) =>
      protocols.push(socket.alpnProtocol) &&
      echoLines().add({
        onEvent: (event) => events.push({ ...event, peer: event.socket?.getPeerCertificate().subject.CN }),
      });
    const server = await serve(make, {
      tls: { ...localhost, ca, SNICallback, ALPNProtocols: ['b', 'a'], requestCert: true },
    });
    expect(
      await echoed({
        port: server.port,
        tls: { ca, ...localhost, servername: 'other.test', ALPNProtocols: ['a'] },
      }),
    ).toBe('hi');
    expect([events[0], protocols]).toMatchObject([
      {
        kind: 'tls.secure',
        servername: 'other.test',
        alpnProtocol: 'a',
        authorized: true,
        peer: 'localhost',
      },
      ['a'],
    ]);
    await expect(echoed({ port: server.port, tls: { ca } })).rejects.toThrow();
    expect(protocols).toHaveLength(1);
  });

  test('a host name is sent by SNI', async () => {
    const names = [];
    const { port } = await serve((socket) => names.push(socket.servername) && echoLines(), {
      tls: localhost,
      host: 'localhost',
    });
    expect([await echoed({ port, host: 'localhost', tls: { ca } }), names]).toEqual(['hi', ['localhost']]);
  });

  test('either side gives up on a handshake that stalls', async () => {
    const server = await serve(echoLines, { tls: localhost, handshakeTimeout: 50 });
    await (await dial(server.port)).gone;
    expect(server.errors).toMatchObject([{ code: 'tls.handshake-timeout' }]);
    await expect(
      echoed({ port: await serveRaw(() => {}), tls: true, handshakeTimeout: 50 }),
    ).rejects.toMatchObject({ code: 'tls.handshake-timeout' });
  });

  test('a close ends with close_notify', async () => {
    const server = await serve(lines, {
      tls: { ...localhost, maxVersion: 'TLSv1.2' },
      onConnection: (channel) => channel.close(),
    });
    const fromServer = [];
    const port = await serveRaw(async (client) =>
      client.pipe((await dial(server.port)).on('data', (data) => fromServer.push(data))).pipe(client),
    );
    await (await connect({ port, tls: { ca } }, lines())).closed;
    const stream = Buffer.concat(fromServer);
    let last = 0;
    for (let at = 0; at < stream.length; at += 5 + stream.readUInt16BE(at + 3)) last = stream[at];
    const ALERT = 21;
    expect(last).toBe(ALERT);
  });

  test('one port serves both, when asked to', async () => {
    const [both, strict] = [
      await serve(echoLines, { tls: localhost, allowPlaintext: true }),
      await serve(echoLines, { tls: localhost }),
    ];
    expect([
      await echoed({ port: both.port, tls: { ca } }),
      await echoed({ port: both.port }),
      await exchange(both.port, ''),
    ]).toEqual(['hi', 'hi', '']);
    expect(await exchange(strict.port, 'hello there\n')).not.toContain('hello');
  });
});

describe('StartTLS', () => {
  async function mailServer(delay) {
    const log = [];
    const onRead = async (line, ctx) => {
      log.push(latin1(line));
      if (latin1(line) !== 'STARTTLS') return ctx.write(line);
      if (delay) await sleep(delay);
      ctx.write('go');
      const secured = startTls(ctx.channel, { role: 'server', tls: localhost, handshakeTimeout: 500 });
      ctx.write('secret');
      await secured.then(
        () => log.push('secured'),
        () => {},
      );
    };
    return Object.assign(await serve(() => lines().add(onRead)), { log });
  }

  test('secures both sides of a live channel, with later writes held for it', async () => {
    const server = await mailServer();
    const channel = await connect({ port: server.port }, lines());
    const replies = channel[Symbol.asyncIterator]();
    channel.write('STARTTLS');
    expect(latin1((await replies.next()).value)).toBe('go');
    const secured = startTls(channel, { role: 'client', tls: { ca } });
    channel.write('after');
    channel.end();
    expect([(await secured).authorized, channel.socket.encrypted]).toEqual([true, true]);
    await expect(startTls(channel, { role: 'client' })).rejects.toThrow('has TLS already');
    expect([(await collect(replies)).map(latin1), server.log, server.errors]).toEqual([
      ['secret', 'after'],
      ['STARTTLS', 'secured', 'after'],
      [],
    ]);
  });

  test("works with Node's own client", async () => {
    const socket = await dial((await mailServer()).port);
    socket.write('STARTTLS\n');
    await until(() => socket.text === 'go\n');
    const secure = tls.connect({ socket: socket.removeAllListeners('data'), ca, servername: 'localhost' });
    expect(String(await once(secure, 'data'))).toBe('secret\n');
  });

  test.each([
    ['INJECTED\n', 0],
    ['INJE', 0],
    ['INJE', 10],
  ])('plaintext %j behind the command is never delivered', async (extra, delay) => {
    const server = await mailServer(delay);
    const socket = await dial(server.port);
    socket.write(`STARTTLS\n${extra}`);
    await socket.gone;
    expect([server.log, server.errors, socket.text.includes('secret')]).toMatchObject([
      ['STARTTLS'],
      [{ code: 'tls.plaintext-before-handshake' }],
      false,
    ]);
  });

  test('nor is plaintext that a client has queued, or half a message with no bytes buffered', async () => {
    const port = await serveRaw((socket) =>
      socket.on('data', (data) => socket.write(`+go\r\n${String(data).slice(1)}`)),
    );
    for (const extra of ['+injected\r\n', '*2\r\n']) {
      const channel = await connect({ port, ...quiet }, fw.pipeline().add(new fw.RedisValueDecoder()));
      channel.write(Buffer.from(`!${extra}`));
      await channel[Symbol.asyncIterator]().next();
      await expect(startTls(channel, { role: 'client', tls: { ca } })).rejects.toMatchObject({
        code: 'tls.plaintext-before-handshake',
      });
    }
  });

  test.each([
    ['', 'tls.handshake-timeout'],
    ['plaintext, sent late\n', /^ERR_SSL/],
  ])('a handshake of %j fails the channel', async (input, code) => {
    const server = await mailServer();
    const socket = await dial(server.port);
    socket.write('STARTTLS\n');
    await until(() => socket.text === 'go\n');
    socket.write(input);
    await socket.gone;
    await until(() => server.connections === 0);
    expect([server.log, server.errors]).toMatchObject([
      ['STARTTLS'],
      [{ code: expect.stringMatching(code) }],
    ]);
  });

  test('a pause still holds the socket after the switch, and a failure is reported once', async () => {
    const channels = [];
    const server = await serve(lines, {
      onConnection(channel) {
        channels.push(channel);
        channel.pause();
        return startTls(channel, { role: 'server', tls: localhost, handshakeTimeout: 1000 });
      },
    });
    (await connect({ port: server.port, tls: { ca }, ...quiet }, fw.pipeline())).write(
      new Uint8Array(2 ** 26),
    );
    expect(await plateau(() => channels[0].socket.bytesRead)).toBeLessThan(2 ** 20);
    await (await dial(server.port)).gone;
    expect(server.errors).toMatchObject([{ code: 'tls.handshake-timeout' }]);
  });

  test('a client verifies the server', async () => {
    const channel = await connect({ port: await serveWith(tls.createServer(other)), ...quiet }, lines());
    await expect(startTls(channel, { role: 'client', tls: { ca } })).rejects.toMatchObject({
      code: 'ERR_TLS_CERT_ALTNAME_INVALID',
    });
    expect(channel.isOpen).toBe(false);
  });
});

test('a reset that comes with the last data is no clean end', async () => {
  const carriers = [];
  const peer = tls.createServer(localhost, (socket) =>
    socket
      .on('error', () => {})
      .once('data', () => socket.write('cut\n', () => carriers[0].resetAndDestroy())),
  );
  const port = await serveWith(peer.on('connection', (socket) => carriers.push(socket)));
  const channel = await connect({ ...quiet, port, tls: { ca } }, lines());
  channel.write('go');
  await expect(collect(channel)).rejects.toMatchObject({ code: expect.stringMatching(/ECONNRESET|EPIPE/) });
});

test('a close in the same turn as startTls still sends what was written for it', async () => {
  const leave = (_, ctx) => {
    ctx.write('OK');
    void startTls(ctx.channel, { role: 'server', tls: localhost });
    ctx.write('secured');
    ctx.close();
  };
  const server = await serve(() => lines().add(leave));
  const socket = await dial(server.port);
  socket.write('STARTTLS\n');
  await until(() => socket.text !== '');
  const secured = tls.connect({ socket: socket.removeAllListeners('data'), ca, host: 'localhost' });
  expect((await collect(secured)).join('')).toBe('secured\n');
});
