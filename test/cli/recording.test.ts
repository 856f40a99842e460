import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkFixture, loadFixtures } from 'framewright/testing';
import { expect, onTestFinished, test } from 'vitest';
import * as codec from '../../examples/orders/codec.js';
import { placeOrders, startOrderService } from '../../examples/orders/service.js';
import { decode } from '../support/captures.js';
import { closing, dial, exchange, plateau, scratchFolder, serveRaw, until } from '../support/network.js';
import { conversation, pcap } from '../support/packets.js';
import { framewright, run, start, startTap } from '../support/programs.js';

const PING = '*1\r\n$4\r\nPING\r\n';
const pings = (times, options) => conversation(Array(times).fill([0, PING]), options);
const pongs = () =>
  serveRaw((socket) =>
    socket
      .on('data', (data) => socket.write('+PONG\r\n'.repeat(data.filter((byte) => byte === 42).length)))
      .on('end', () => socket.end()),
  );
const TSX = { NODE_OPTIONS: '--import tsx' };

function files(capture) {
  const folder = scratchFolder();
  if (capture) writeFileSync(join(folder, 'a.pcap'), pcap(capture));
  return { folder, capture: join(folder, 'a.pcap'), recording: join(folder, 'cases.jsonl') };
}

async function tapWith(env, ...words) {
  const tap = start(process.execPath, ['dist/cli.js', 'tap', '--listen', '0', ...words], env);
  onTestFinished(() => tap.stop('SIGKILL'));
  return Object.assign(tap, { port: Number((await tap.printed(/listening on 127\.0\.0\.1:(\d+)/))[1]) });
}

test('a closed pipe does not cut the recording short', async () => {
  const { capture, recording } = files(pings(10_000, { hasClose: false }));
  const child = start(process.execPath, ['dist/cli.js', 'decode', capture, '--record', recording]);
  child.stdout.destroy();
  await child.closed;
  expect([child.exitCode, loadFixtures(recording)[0].expect.length]).toEqual([0, 10_000]);
});

test.each(['SIGINT', 'SIGTERM', 'SIGHUP'])('%s saves what decode and tap have seen', async (signal) => {
  const { capture, recording } = files(pings(10_000, { hasClose: false }));
  const child = start(process.execPath, ['dist/cli.js', 'decode', capture, '--record', recording]);
  await once(child.stdout, 'data');
  child.stdout.pause();
  child.kill(signal);
  await until(() => readFileSync(recording, 'utf8').endsWith('\n'));
  child.stdout.resume();
  await child.closed;
  const tap = await startTap('redis', await pongs(), '--record', recording);
  (await dial(tap.port)).write(PING);
  await tap.printed(/PONG/);
  await tap.stop(signal);
  expect([child.exitCode > 128, tap.exitCode, loadFixtures(recording).length]).toEqual([true, 0, 3]);
});

test('a full disk leaves whole lines, one line of complaint and the status 1', async () => {
  const { capture, recording } = files(
    Array.from({ length: 100 }, (_, index) => pings(3, { port: 40_000 + index })).flat(),
  );
  writeFileSync(recording, '{"name":"old","protocol":"resp","input":"","expect":[]}');
  const words = [
    '-c',
    'ulimit -f 16; exec "$@"',
    'sh',
    process.execPath,
    'dist/cli.js',
    'decode',
    capture,
    '--record',
    recording,
  ];
  const { code, stderr } = await run('sh', words);
  const fixtures = loadFixtures(recording);
  expect([code, fixtures[0].name, stderr.match(/cannot record/g).length]).toEqual([1, 'old', 1]);
  expect(stderr).toContain(`${fixtures.length - 1} fixtures recorded`);
});

test.runIf(existsSync('/dev/full'))(
  'tap goes on forwarding on a full disk, and ends with the status 1',
  async () => {
    const tap = await startTap('redis', await pongs(), '--record', '/dev/full');
    await exchange(tap.port, PING);
    await tap.printed(/cannot record in \/dev\/full: no space/);
    expect(await exchange(tap.port, PING)).toBe('+PONG\r\n');
    await tap.stop('SIGINT');
    expect(tap.exitCode).toBe(1);
  },
);

test('tap forwards a reply that is too large for its heap, and names the limit', async () => {
  const reply = `*1000000\r\n${'$3\r\nabc\r\n'.repeat(1e6)}`;
  const port = await serveRaw((socket) => socket.resume().end(reply));
  const tap = await tapWith({ NODE_OPTIONS: '--max-old-space-size=96' }, 'redis', '--to', port);
  expect((await exchange(tap.port, PING)).length).toBe(reply.length);
  await tap.printed(/over the limit of \d+ bytes of memory/);
});

test('tap waits for a stalled reader, and leaves nothing out', async () => {
  const tap = await startTap('redis', await pongs());
  tap.stdout.pause();
  const socket = await dial(tap.port);
  socket.end(PING.repeat(60_000));
  expect(await plateau(() => socket.text.length)).toBeLessThan(7 * 60_000);
  tap.stdout.resume();
  await socket.gone;
  await tap.printed(/1 - closed/);
  expect(tap.output.match(/PONG/g).length).toBe(60_000);
});

test('the order service goes from a capture to golden tests in one command', async () => {
  const { recording } = files();
  const words = [
    'decode',
    'examples/orders/orders.pcap',
    '--codec',
    'examples/orders/codec.ts',
    '--record',
    recording,
  ];
  const { stdout, code } = await framewright(words, '', TSX);
  const withoutNames = (file) => loadFixtures(file).map((fixture) => ({ ...fixture, name: '' }));
  expect([stdout, code]).toEqual([expect.stringMatching(/orders from.*1 > .*"place".*1 < .*"accepted"/s), 0]);
  expect(withoutNames(recording)).toEqual(withoutNames('examples/orders/captured.jsonl'));
});

test('tap takes the same module', async () => {
  const { recording } = files();
  const { port } = closing(await startOrderService(0, new Map()));
  const tap = await tapWith(TSX, '--codec', 'examples/orders/codec.ts', '--to', port, '--record', recording);
  await placeOrders(tap.port, [{ sku: 'tea', quantity: 1 }]);
  await tap.printed(/out of stock.*1 - closed/s);
  const fixtures = loadFixtures(recording);
  for (const fixture of fixtures) checkFixture(fixture, { codec });
  expect(fixtures.map(({ protocol }) => protocol)).toEqual(['orders-client', 'orders-server']);
});

test('a codec module keeps its state for each connection, and one that cannot serve says why', async () => {
  const turns = [
    [0, 'a\n'],
    [0, 'b\n'],
  ];
  const { folder, capture } = files([1, 2].flatMap((port) => conversation(turns, { port })));
  const save = (name, text) => writeFileSync(join(folder, name), text) ?? join(folder, name);
  const counting = save(
    'count.mjs',
    `import * as fw from '${new URL('../../dist/index.js', import.meta.url)}';
    export const client = (lines = 0) => fw.pipeline().add(new fw.LineBasedFrameDecoder()).map(() => ++lines), server = client;`,
  );
  const results = await Promise.all([
    decode(`${capture} --codec ${counting}`),
    decode(`client --codec ${counting}`, 'a\nb\n'),
    decode(`--codec ${counting}`, 'a\n'),
    decode(`${capture} --codec ${save('half.mjs', 'export const client = () => 1;')}`),
    decode(`${capture} --codec ${save('wrong.mjs', 'export const client = () => 1, server = client;')}`),
    decode(`${capture} --codec ${save('typed.ts', 'export enum A { b }')}`),
  ]);
  expect(results.map(({ code, stdout, stderr }) => `${code} ${stdout}${stderr}`)).toEqual(
    [
      /^0 .*1 > 1\n1 > 2\n.*2 > 1\n2 > 2/s,
      /^0 1\n2\n$/,
      /^2 .*say who sent it/,
      /^2 .*must export client and server/,
      /^2 .*client\(\) of .*Expected a pipeline/,
      /^2 .*--import tsx/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});
