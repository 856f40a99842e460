import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { constants, deflateRawSync, gzipSync } from 'node:zlib';
import { checkFixture, loadFixtures } from 'framewright/testing';
import { expect, test } from 'vitest';
import { decode, linesOf } from '../support/captures.js';
import { scratchFolder } from '../support/network.js';
import { conversation, pcap } from '../support/packets.js';
import { PLAIN, start } from '../support/programs.js';

const SHOP = 'examples/captures/shop.pcap';
const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const OK = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi';
const inShort = (result) =>
  linesOf(result).map(({ connection, from, record }) => `${connection} ${from} ${record.type}`);
const several = (...lists) => lists.flatMap((turns, index) => conversation(turns, { port: 40_000 + index }));

test('conversations print in time order, with secrets hidden, and then a summary', async () => {
  const { stdout, stderr, code } = await decode(SHOP);
  expect(stdout).toMatch(
    /1 - http from 127.*1 > CONNECT\n.*2 > POST \/orders.*2 > authorization: \[hidden\].*3 > \["INCR", .*1 < MESSAGE.*2 < HTTP\/1.1 201/is,
  );
  expect([stderr, code]).toEqual([
    expect.stringMatching(
      /^framewright: \d+ packets, 3 connections \(3 decoded\), \d+ messages, 0 errors\n$/,
    ),
    0,
  ]);
});

test('--json is the same from a file, a gzipped pcapng and a pipe, and hides nothing', async () => {
  const [file, ...others] = await Promise.all([
    decode(`${SHOP} --json`),
    decode('test/capture/shop.pcapng.gz --json'),
    decode('--json', readFileSync(SHOP)),
  ]);
  const times = linesOf(file).map(({ time }) => time);
  expect([others, times, file.stdout.includes('Bearer')]).toEqual([[file, file], times.toSorted(), true]);
  expect(linesOf(await decode('--json', pcap(conversation([[0, '*1\r\n$4\r\nPING\r\n']]))))).toEqual([
    {
      connection: 1,
      from: 'client',
      time: '2026-01-02T03:04:05.003000Z',
      record: { type: 'array', items: [{ type: 'bulk', value: 'PING' }] },
      client: '10.0.0.1:40000',
      server: '10.0.0.2:80',
    },
  ]);
});

test('--record saves the selected conversations as fixtures that pass, and can be run twice', async () => {
  const file = join(scratchFolder(), 'bug.jsonl');
  for (const selection of ['--connection 1', '--port 26379'])
    await decode(`${SHOP} ${selection} --record ${file}`);
  const fixtures = loadFixtures(file);
  for (const fixture of fixtures) checkFixture(fixture);
  expect(fixtures.map(({ protocol, error }) => error ?? protocol).join()).toBe(
    'http-request,http-response,websocket,websocket,stomp,stomp,resp-command,resp',
  );
});

test('TLS and unknown streams are counted, and one bad connection does not stop the others', async () => {
  const tls = '\x16\x03\x01\x00\x02ab';
  const tunnel = [
    [0, 'CONNECT a:443 HTTP/1.1\r\nHost: a\r\n\r\n'],
    [1, 'HTTP/1.1 200 OK\r\n\r\n'],
    [0, tls],
  ];
  const result = await decode(
    '--json',
    pcap(
      several(
        [[0, tls]],
        [
          [1, '+OK POP3\r\n'],
          [0, 'QUIT\r\n'],
        ],
        [
          [0, `${GET}?\0`],
          [1, OK],
        ],
        [
          [0, 'PING\r\n'],
          [1, '+PONG\r\n'],
        ],
        [],
        tunnel,
      ),
    ),
  );
  expect(inShort(result)).toEqual([
    '3 client request',
    '3 server response',
    '4 client array',
    '4 server simple',
    '6 client request',
    '6 server response',
  ]);
  expect([result.stderr, result.code]).toEqual([
    expect.stringMatching(
      /^3 > malformed input at offset 27.*\n.*TLS connections: 2 of port 80.*\n.*unknown connections: 1 of port 80.*--codec.*\n.*\(2 decoded, 2 TLS, 1 unknown, 1 empty\), 6 messages, 1 error\n$/,
    ),
    1,
  ]);
});

test.each([
  [
    'length-field --length-field-length 1',
    [
      [0, '\x01a'],
      [1, '\x01b\x01c'],
    ],
    ['1 client bytes', '1 server bytes', '1 server bytes'],
  ],
  ['redis', [[0, 'PING\r\n']], ['1 client array']],
  [
    'http',
    [
      [0, 'G'],
      [0, `${GET.slice(1)}${GET.replace('GET', 'HEAD')}`],
      [1, OK + OK.slice(0, -2)],
    ],
    ['1 client request', '1 client request', '1 server response', '1 server response'],
  ],
  [
    'websocket',
    [
      [0, '\x81\x80\0\0\0\0'],
      [1, '\x81\0'],
    ],
    ['1 client websocket', '1 server websocket'],
  ],
  [
    '',
    [
      [0, `GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\n\r\n\x81\x80\0\0\0\0`],
      [1, 'HTTP/1.1 101 OK\r\nUpgrade: websocket\r\n\r\n'],
    ],
    ['1 client request', '1 server response', '1 client websocket'],
  ],
  [
    '',
    [
      [0, `GET / HTTP/1.1\r\nHost: a\r\nUpgrade: h2c\r\n\r\n${GET}`],
      [1, OK],
    ],
    ['1 client request', '1 server response', '1 client request'],
  ],
  ['websocket', [[1, '\x81\x01\n\x81\x0dCONNECTED\n\n\0\n']], ['1 server websocket', '1 server frame']],
])('decode %s, case %#', async (call, turns, expected) => {
  const result = await decode(`${call} --json`, pcap(conversation(turns)));
  expect([inShort(result), result.code]).toEqual([expected, 0]);
});

test.each([
  [
    /1 > truncated input at offset 27: 27 bytes are missing.*27 bytes missing/s,
    pcap(
      conversation([
        [0, GET],
        [0, GET],
        [0, GET],
      ]).toSpliced(4, 1),
    ),
    2,
  ],
  [/snap length.*1 unknown/s, pcap(conversation([[0, GET]]), { snap: 50 }), 0],
  [
    /truncated capture at offset \d+: Input ended inside a packet/,
    pcap(conversation([[0, GET]])).subarray(0, -5),
    1,
  ],
  [
    /checksum is wrong/,
    Buffer.concat([gzipSync(pcap(conversation([[0, GET]]))).subarray(0, -8), Buffer.alloc(8)]),
    1,
  ],
  [/other data follows/, Buffer.concat([gzipSync(pcap(conversation([[0, GET]]))), Buffer.from('junk')]), 1],
  [
    /^1 < .*so 4 bytes.*\n[^\n]*1 error/,
    pcap(
      conversation(
        [
          [0, GET],
          [1, 'tail'],
          [1, 'HT'],
          [1, OK.slice(2)],
        ],
        { hasHandshake: false },
      ),
    ),
    2,
  ],
  [
    /^1 > .*so 23 bytes.*\n[^\n]*1 error/,
    pcap(
      conversation(
        [
          [1, '+OK\r\n'],
          [0, '$4\r\nAUTH\r\n$7\r\nhunter2\r\n'],
        ],
        { hasHandshake: false },
      ),
    ),
    1,
  ],
  [/inside a gzip stream/, gzipSync(pcap(conversation([[0, GET]]))).subarray(0, -5), 1],
  [
    /starts inside a message, so 4 bytes/,
    pcap(
      conversation(
        [
          [0, 'tail'],
          [0, GET],
        ],
        { hasHandshake: false },
      ),
    ),
    1,
  ],
  [
    /no FIN to show that it is whole/,
    pcap(
      conversation(
        [
          [0, GET],
          [1, 'HTTP/1.1 200 OK\r\n\r\nsome'],
        ],
        { hasClose: false },
      ),
    ),
    2,
  ],
])('what is missing is said, after what came before: %s', async (pattern, input, messages) => {
  const result = await decode('--json', input);
  expect([result.stderr, linesOf(result).length, result.code]).toEqual([
    expect.stringMatching(pattern),
    messages,
    1,
  ]);
});

test('a gzip file may have several members, and zeros after them', async () => {
  const file = pcap(conversation([[0, GET]]));
  const members = [file.subarray(0, 100), file.subarray(100)].map((part) => gzipSync(part));
  expect(await decode('--json', Buffer.concat([...members, Buffer.alloc(99)]))).toEqual(
    await decode('--json', file),
  );
});

test('an error quotes the input only with --show-secrets', async () => {
  const file = pcap(conversation([[0, `${GET}${GET.replace('Host:', 'Cookie : hunter2')}`]]));
  const [hidden, shown] = await Promise.all([decode('', file), decode('--show-secrets', file)]);
  expect(hidden.stderr).toContain('found [hidden; see --show-secrets]');
  expect([hidden, shown].map(({ stderr }) => stderr.includes('hunter2'))).toEqual([false, true]);
});

test('a HEAD behind an upgrade that is refused still gets a response with no body', async () => {
  const requests = [GET.replace('\r\n\r\n', '\r\nUpgrade: h2c\r\n\r\n'), GET.replace('GET', 'HEAD'), GET];
  const result = await decode(
    '--json',
    pcap(
      conversation([
        [0, requests.join('')],
        [1, OK + OK.slice(0, -2) + OK],
      ]),
    ),
  );
  expect([linesOf(result).length, result.code]).toEqual([6, 0]);
});

test('a long line in small segments is soon known to be no protocol', async () => {
  const turns = Array.from({ length: 255 }, (_, at) => [0, (at === 0 ? '+' : 'A') + 'A'.repeat(63)]);
  expect((await decode('', pcap(conversation(turns, { hasHandshake: false })))).stderr).toContain(
    '1 unknown',
  );
});

test('what a small capture inflates to is printed as it comes, in a small heap', async () => {
  const packed = deflateRawSync('a'.repeat(2 ** 20), { finishFlush: constants.Z_SYNC_FLUSH }).subarray(0, -4);
  const message = `\xc1\x7e${String.fromCharCode(packed.length >> 8, packed.length & 255)}${packed.toString('latin1')}`;
  const turns = [
    [0, GET.replace('\r\n\r\n', '\r\nUpgrade: websocket\r\n\r\n')],
    [1, 'HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nSec-WebSocket-Extensions: permessage-deflate\r\n\r\n'],
    ...Array(150).fill([1, message]),
  ];
  const file = join(scratchFolder(), 'packed.pcap');
  writeFileSync(file, pcap(conversation(turns)));
  const words = ['--max-old-space-size=64', 'dist/cli.js', 'decode', file, '--json'];
  const { stderr, status } = spawnSync(process.execPath, words, { stdio: ['ignore', 'ignore', 'pipe'] });
  expect([String(stderr), status]).toEqual([expect.stringContaining('152 messages'), 0]);
});

test('a long message is cut to a few lines, unless --max-shown says otherwise', async () => {
  const list = `*2\r\n%1\r\n+key\r\n$900\r\n${'v'.repeat(900)}\r\n*500\r\n${':1234\r\n'.repeat(500)}`;
  const input = pcap(
    several(
      [
        [0, 'PING\r\n'],
        [1, list],
      ],
      [[0, `PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 2000\r\n\r\n${'line\n'.repeat(400)}`]],
    ),
  );
  const [cut, whole] = await Promise.all([decode('', input), decode('--max-shown 1MiB', input)]);
  expect(cut.stdout).toMatch(
    /1 < \[\n1 < {3}\{\n1 < {5}\(simple\) "key": "v+" ... 700 more bytes\n.*1 < {5}... 489 more items\n.*2 > {3}... 1960 more bytes/s,
  );
  expect([cut.stdout.split('\n').length < 50, whole.stdout.includes('more')]).toEqual([true, false]);
});

test('connections that wait among thousands of others go on where they were', async () => {
  const head = GET.replace('GET', 'HEAD');
  const turns = [
    [0, GET],
    [1, OK],
    [0, head],
    [1, OK.slice(0, -2)],
    [0, GET.slice(0, 9)],
    [0, `${GET.slice(9)}?\0`],
  ];
  const lists = Array.from({ length: 1500 }, (_, index) => conversation(turns, { port: 2000 + index }));
  const result = await decode('--json', pcap(lists[0].flatMap((_, at) => lists.map((list) => list[at]))));
  expect([linesOf(result).length, result.stderr.match(/malformed input at offset 82/g).length]).toEqual([
    7500, 1500,
  ]);
});

test('a live capture prints as it comes, and Ctrl-C still records it', async () => {
  const file = join(scratchFolder(), 'live.jsonl');
  const child = start(process.execPath, ['dist/cli.js', 'decode', '--record', file], PLAIN);
  child.stdin.write(pcap(conversation([[0, GET]], { hasClose: false })));
  await child.printed(/1 > GET/);
  await child.stop('SIGINT');
  expect([child.exitCode, loadFixtures(file).length, child.output]).toEqual([
    0,
    1,
    expect.stringContaining('1 fixture recorded'),
  ]);
});

test('a flag that cannot apply is a wrong call, and the capture is never written to', async () => {
  const copy = join(scratchFolder(), 'copy.pcap');
  writeFileSync(copy, readFileSync(SHOP));
  const results = await Promise.all([
    decode(`${copy} --record ${copy}`),
    decode('resp --port 1', '+OK\r\n'),
    decode(`${copy} --frame-length 2`),
    decode('README.md'),
  ]);
  expect(results.map(({ code, stderr }) => `${code} ${stderr}`)).toEqual(
    [
      'the capture itself',
      '--port is for packet captures',
      'not a flag of a capture',
      'needs a protocol for input that is not a packet capture',
    ].map((text) => expect.stringMatching(`^2 .*${text}`)),
  );
});
