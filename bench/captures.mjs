// Decodes a generated capture of 100,000 connections, beside tshark: node bench/captures.mjs [megabytes] [open]
import { spawnSync } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, rmSync, statSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const [megabytes = 1000, openAtOnce = 1000] = process.argv.slice(2).map(Number);
const connections = 100 * megabytes;
const body = '{"id":1,"name":"tea"}\n'.repeat(197);
const request = 'GET /orders HTTP/1.1\r\nHost: shop.example\r\nAccept: */*\r\n\r\n';
const response = `HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const [SYN, FIN, ACK] = [2, 1, 16];
const exchange = [
  [0, ACK, request],
  ...response.match(/.{1,1448}/gs).map((text) => [1, ACK, text]),
  [0, ACK, ''],
];
// What a connection sends before the next of those that are open has its turn.
const TURNS = [
  [
    [0, SYN, ''],
    [1, SYN | ACK, ''],
    [0, ACK, ''],
  ],
  exchange,
  exchange,
  [
    [0, FIN | ACK, ''],
    [1, FIN | ACK, ''],
    [0, ACK, ''],
  ],
];

let packets = 0;

function record(connection, [from, flags, text]) {
  const bytes = Buffer.alloc(70 + text.length);
  const ends = [
    [0x0a000000 + connection.index, 40_000],
    [0xc0000201, 80],
  ];
  const [source, target] = from === 0 ? ends : ends.reverse();
  bytes.writeUInt32LE(1.8e9 + Math.floor(++packets / 1e5), 0);
  bytes.writeUInt32LE(10 * (packets % 1e5), 4);
  for (const at of [8, 12]) bytes.writeUInt32LE(54 + text.length, at);
  bytes.write('080045', 28, 'hex');
  bytes.writeUInt16BE(40 + text.length, 32);
  bytes.write('4006', 38, 'hex');
  for (const [at, value] of [
    [42, source[0]],
    [46, target[0]],
    [50, source[1] * 65_536 + target[1]],
    [54, connection.next[from]],
    [58, connection.next[1 - from]],
  ])
    bytes.writeUInt32BE(value, at);
  bytes.set([0x50, flags, 0xff, 0xff], 62);
  bytes.write(text, 70, 'latin1');
  connection.next[from] += text.length + Number((flags & (SYN | FIN)) !== 0);
  return bytes;
}

function generate(path) {
  const file = openSync(path, 'w');
  writeSync(file, Buffer.from('d4c3b2a10200040000000000000000000000040001000000', 'hex'));
  for (let first = 0; first < connections; first += openAtOnce) {
    const open = Array.from({ length: Math.min(openAtOnce, connections - first) }, (_, at) => ({
      index: first + at,
      next: [1, 1],
    }));
    for (const turn of TURNS)
      for (const each of open) writeSync(file, Buffer.concat(turn.map((step) => record(each, step))));
  }
  closeSync(file);
}

/** `pattern` finds one line of output for each message. GNU time gives the peak of memory. */
function measure(name, pattern, ...command) {
  const script = '/usr/bin/time -f "%e %M" "$@" | grep -cE "$0"';
  const { stdout, stderr } = spawnSync('bash', ['-c', script, pattern, ...command], { encoding: 'utf8' });
  if (Number(stdout) !== 4 * connections)
    throw new Error(`${name} gave ${Number(stdout)} messages:\n${stderr}`);
  const [seconds, kilobytes] = stderr.trim().split('\n').at(-1).split(' ').map(Number);
  console.log(`${name}: ${seconds} s, ${Math.round(kilobytes * 0.001024)} MB`);
  return seconds;
}

const folder = mkdtempSync(join(tmpdir(), 'framewright-'));
try {
  const path = join(folder, 'large.pcap');
  generate(path);
  console.log(
    `${Math.round(statSync(path).size / 1e6)} MB, ${packets} packets, ${connections} connections, ${openAtOnce} open at once`,
  );
  const ours = measure('framewright', ' HTTP/1.1', process.execPath, 'dist/cli.js', 'decode', path);
  measure('framewright --json', '^\\{', process.execPath, 'dist/cli.js', 'decode', path, '--json');
  if (!process.env.WITHOUT_TSHARK) {
    // With -O it prints headers and bodies, as framewright does, and without it one line for each message.
    const tshark = ['tshark', '-n', '-r', path, '-Y', 'http'];
    const theirs = [
      measure('tshark -O http', '^Hypertext', ...tshark, '-O', 'http'),
      measure('tshark', 'HTTP/1.1', ...tshark),
    ];
    console.log(
      `Times as fast as those two: ${theirs.map((seconds) => (seconds / ours).toFixed(1)).join(' and ')}`,
    );
  }
} finally {
  rmSync(folder, { recursive: true });
}
