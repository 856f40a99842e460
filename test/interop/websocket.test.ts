import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as fw from 'framewright';
import { connect, perMessageDeflate } from 'framewright/node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { publish } from '../../examples/stomp.js';
import { startEchoServer } from '../../examples/websocket-echo.js';
import { openPage } from '../support/browser.js';
import { ca, localhost } from '../support/certificates.js';
import { closing, freePort, scratchFolder } from '../support/network.js';
import { run, start } from '../support/programs.js';
import { client } from '../support/websocket.js';

describe.each([false, true])('python3-websockets, with TLS %s', (isSecure) => {
  function peer(role, port, pem) {
    const file = join(scratchFolder(), 'peer.pem');
    writeFileSync(file, pem);
    return ['/usr/bin/python3', ['test/interop/websocket_peer.py', role, port, ...(isSecure ? [file] : [])]];
  }

  test('as the client', async () => {
    const { port } = closing(await startEchoServer({ port: 0, tls: isSecure ? localhost : undefined }));
    expect(await run(...peer('client', port, ca))).toEqual({
      stdout: '1000 permessage-deflate\n',
      stderr: '',
      code: 0,
    });
  });

  test('as the server', async () => {
    const port = await freePort();
    const python = start(...peer('server', port, localhost.cert + localhost.key));
    onTestFinished(() => python.stop());
    await python.printed(/listening/);
    const built = client({ deflate: perMessageDeflate() }).add(new fw.WebSocketFrameAggregator());
    const channel = await connect({ port, tls: isSecure ? { ca } : undefined }, built);
    const replies = channel[Symbol.asyncIterator]();
    // Python asks for a window of 4 KiB, which these repeats lie beyond.
    const repeats = randomBytes(5000).toString('hex').repeat(50);
    for (const message of [
      fw.webSocketText('é'),
      fw.webSocketText(repeats),
      fw.webSocketBinary(randomBytes(2 ** 20)),
    ]) {
      channel.write(message);
      const { kind, data } = (await replies.next()).value;
      expect([kind, Buffer.compare(data, message.data)]).toEqual([message.kind, 0]);
    }
    expect(channel.pipeline.names).toContain('WebSocketCompression');
    await channel.close();
    await python.printed(/closed 1000/);
  });
});

test("the broker's page publishes and subscribes in Chromium", async () => {
  const broker = start(process.execPath, ['--import', 'tsx', 'examples/stomp-broker.ts', '0', '0']);
  onTestFinished(() => broker.stop());
  const [, url, tcpPort] = await broker.printed(/(http:\S+\/), and for plain STOMP on port (\d+)/);
  const problems = [];
  const page = await openPage(undefined, { viewport: { width: 760, height: 460 } });
  page.on('pageerror', (error) => problems.push(error)).on('console', (line) => problems.push(line.text()));
  await page.goto(url);
  const shows = (text) =>
    expect.poll(() => page.locator('li').first().textContent(), { timeout: 10_000 }).toBe(text);

  await page.getByLabel('Message').fill('<b>Grüße</b>');
  await page.locator('button').click();
  await shows('<b>Grüße</b>');
  for (const buffer of [Buffer.from([0, 255, 0, 128]), randomBytes(2 ** 20)]) {
    await page.setInputFiles('#file', { name: 'body.bin', mimeType: 'application/octet-stream', buffer });
    await shows(
      `${buffer.length} bytes, SHA-256 ${createHash('sha256').update(buffer).digest('hex').slice(0, 16)}…`,
    );
  }
  await publish(Number(tcpPort), '/topic/chat', 'From a TCP client');
  await shows('From a TCP client');
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });

  await broker.stop('SIGKILL');
  await expect.poll(() => page.getByRole('status').textContent()).toContain('closed with 1006');
  expect(problems).toEqual([]);
});
