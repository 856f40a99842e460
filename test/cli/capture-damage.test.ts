import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { decode, get, linesOf, ok } from '../support/captures.js';
import { scratchFolder } from '../support/network.js';
import { captureOf, conversation, inUdp, ip, pcap } from '../support/packets.js';

/** A turn is `>` for the client or `<` for the server, and its data. After `x`, it is lost. */
function captured(turns, options) {
  const steps = turns.map((turn) => /^(x?)([<>])(.*)$/s.exec(turn));
  const segments = conversation(
    steps.map(([, , way, data]) => [way === '>' ? 0 : 1, data]),
    options,
  );
  const first = options?.hasHandshake === false ? 0 : 3;
  return pcap(segments.filter((_, index) => !steps[index - first]?.[1]));
}

const textOf = (record) =>
  record.target ?? record.body ?? record.data ?? record.value ?? record.items.map(textOf).join(' ');
const gist = (result) =>
  linesOf(result).map(({ record, partial }) => (partial ? `${partial}: ` : '') + textOf(record));
const LONG = 'a'.repeat(40);
const CHUNKED = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n';
const HEAD_REPLY = ok('x'.repeat(41)).slice(0, -41);

test.each([
  [
    'inside a body',
    '',
    [`<${ok('aaaabbbbcccc').slice(0, -8)}`, 'x<bbbb', `<cccc${ok('two')}`],
    ['gap: aaaa????cccc', 'two'],
  ],
  [
    'at the end of a body',
    '',
    [`<${ok('aabb').slice(0, -2)}`, 'x<bb', `<${ok('two')}`],
    ['gap: aa??', 'two'],
  ],
  [
    'in a body that quotes a response',
    '',
    [`<${ok(`aabb${ok('no')}`).slice(0, -42)}`, 'x<bb', `<${ok('no')}`],
    [`gap: aa??${ok('no')}`],
  ],
  [
    'inside a chunk',
    '',
    [`<${CHUNKED}6\r\naa`, 'x<bb', `<cc\r\n0\r\n\r\n${ok('two')}`],
    ['gap: aa??cc', 'two'],
  ],
  [
    'across chunks',
    '',
    [`<${CHUNKED}2\r\na`, 'x<a\r\n2\r\nb', `<b\r\n0\r\n\r\n${ok('two')}`],
    ['gap: a?', 'two'],
  ],
  ['of a head', '', [`<${ok('one')}`, `x<${HEAD_REPLY}`, '<rest', `<${ok('two')}`], ['one', 'two']],
  ['of the first request', '', [`x>${get('/1')}`, `>${get('/2')}`], ['/2']],
  [
    'of a reply to HEAD',
    '',
    [`>${get('/1', 'HEAD')}`, `x<${HEAD_REPLY}`, `>${get('/2')}`, `<${ok('two')}`],
    ['/1', '/2', 'two'],
  ],
  [
    'in a Redis string',
    'redis',
    ['>PING\r\n', `<$43\r\n${LONG}`, 'x<bb', '<c\r\n+OK\r\n'],
    ['PING', `gap: ${LONG}??c`, 'OK'],
  ],
  [
    'in a frame',
    'length-field --length-field-length 1',
    [`>+${LONG}`, 'x>bb', '>c\x01d'],
    [`gap: +${LONG}??c`, '\x01d'],
  ],
  [
    'in a STOMP frame',
    '',
    ['>SEND\na:b\n\none', 'x>\0SEND\na:', '>b\n\ntwo\0SEND\na:b\n\nthree\0'],
    [expect.stringMatching(/^gap: one/), 'three'],
  ],
  ['in a line', 'line', ['>one\nt', 'x>w', '>o\n', '>three\n'], ['one', 'three']],
  [
    'in a body that is too long',
    '--max-content-length 3',
    [`<${ok('aabbcc').slice(0, -4)}`, 'x<bb', `<cc${ok('two')}`],
    ['too-long: aa??cc', 'two'],
  ],
  [
    'before a ping between fragments',
    'websocket',
    ['<\x01\x03a', 'x<b', '<c\x89\x01p\x80\x01d'],
    ['p', 'gap: a?cd'],
  ],
  [
    'of a length',
    'length-field --length-field-length 1',
    ['>\x01a', 'x>\x03b', '>bb', '>\x02cc'],
    ['\x01a', '\x02cc'],
  ],
  ['of a WebSocket frame', 'websocket', ['<\x81\x01a', 'x<\x81\x03b', '<bb', '<\x81\x01c'], ['a', 'c']],
])('a side goes on after a gap %s', async (_, protocol, turns, expected) => {
  const [all, whole] = await Promise.all(
    ['--partial', ''].map((flag) => decode(`${protocol} --json ${flag}`, captured(turns))),
  );
  expect(gist(all)).toEqual(expected);
  expect(gist(whole)).toEqual(gist(all).filter((text) => !/^(gap|too-long):/.test(text)));
  expect([whole.stderr, whole.code]).toEqual([expect.stringMatching(/bytes? (is|are) missing/), 1]);
});

test.each([
  ['unfinished: so far', '', [`<${ok('so far and more').slice(0, -9)}`]],
  ['too-long: long', '--max-content-length 2', [`<${ok('long')}`]],
  ['malformed: ab', '', [`<${CHUNKED}2\r\nab\r\nzz\r\n`]],
])('a message that is not whole is shown, and marked: %s', async (expected, flags, turns) => {
  const [json, text] = await Promise.all(
    ['--json --partial', ''].map((how) => decode(`${flags} ${how}`, captured(turns))),
  );
  expect(gist(json)).toEqual([expected]);
  expect(text.stdout).toMatch(/part of a message.*\n1 < HTTP\/1.1 200 OK/);
});

test.each([
  ['apart', [`<${HEAD_REPLY}`, `<${ok('two')}`]],
  ['together', [`<${HEAD_REPLY}${ok('two')}`]],
])('the reply to a HEAD that was not seen has no body, with the next one %s', async (_, turns) => {
  const result = await decode('--json', captured(turns, { hasHandshake: false }));
  expect([gist(result), result.code]).toEqual([['', 'two'], 0]);
});

test('a capture that joins a long download decodes what follows, and says what it skipped', async () => {
  const turns = [...Array(300).fill(`<${'x'.repeat(1400)}`), `>${get('/next')}`, `<${ok('two')}`];
  const result = await decode('--json', captured(turns, { hasHandshake: false }));
  expect([gist(result), result.stderr]).toEqual([['/next', 'two'], expect.stringContaining('420000 bytes')]);
});

test('with no handshake, a short port is the server even where its push looks like a command', async () => {
  const turns = ['<*2\r\n$7\r\nmessage\r\n$2\r\nch\r\n', '>*1\r\n$4\r\nPING\r\n'];
  const result = await decode(
    '--json',
    captured(turns, { hasHandshake: false, port: 20_000, serverPort: 6379 }),
  );
  expect(linesOf(result).map(({ from }) => from)).toEqual(['server', 'client']);
});

const SOCKS_REPLY = '<\x05\0\0\x01\0\0\0\0\0\0';

test.each([
  ['a PROXY header', ['>PROXY TCP4 192.0.2.1 192.0.2.2 ', '>40000 80\r\n']],
  ['a PROXY header', ['>\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x01\xc0\0\x02\x02\x9c\x40\0\x50']],
  ['SOCKS 4', ['>\x04\x01\0\x50\xc0\0\x02\x01ann\0', '<\0Z\0\0\0\0\0\0']],
  ['SOCKS 4', ['>\x04\x01\0\x50\0\0\0\x01\0a.test\0', '<\0Z\0\0\0\0\0\0']],
  ['SOCKS 5', ['>\x05\x01\0', '<\x05\0', '>\x05\x01\0\x03\x06a.test\0\x50', SOCKS_REPLY]],
  [
    'SOCKS 5',
    [
      '>\x05\x02\0\x02',
      '<\x05\x02',
      '>\x01\x01u\x02pw',
      '<\x01\0',
      `>\x05\x01\0\x04${'\0'.repeat(18)}`,
      SOCKS_REPLY,
    ],
  ],
])('the stream behind %s is decoded, case %#', async (name, turns) => {
  const result = await decode('', captured([...turns, `>${get('/behind')}`, `<${ok('body')}`]));
  expect([result.stdout, result.code]).toEqual([
    expect.stringMatching(`behind ${name},[^]*GET /behind[^]*body`),
    0,
  ]);
});

test('what is passed over is named, with its port', async () => {
  const { stderr } = await decode('', captureOf([inUdp(53, 'a'), inUdp(53, 'b'), inUdp(51_820, 'c')]));
  expect(stderr).toContain('2 of UDP port 53, 1 of UDP port 51820 (WireGuard; capture inside the tunnel)');
});

test('rotated files are one capture, in any order or joined, and one that is cut loses only its last packet', async () => {
  const packets = conversation([
    [0, get('/1')],
    [1, ok('one').slice(0, 9)],
    [1, ok('one').slice(9)],
  ]).flatMap((each) => ip(each));
  const first = captureOf(packets.slice(0, 5), { step: 0 });
  const second = captureOf(packets.slice(5), { format: 'pcapng', step: 0, start: Date.UTC(2026, 1) });
  const folder = scratchFolder();
  const save = (name, bytes) => writeFileSync(join(folder, name), bytes) ?? join(folder, name);
  const cut = Buffer.concat([first, first.subarray(24, 50)]);
  const results = await Promise.all([
    decode(`--json ${save('cap10', gzipSync(second))} ${save('cap9', first)} ${save('cap11', '')}`),
    decode('--json', Buffer.concat([first, second])),
    decode(
      '--json',
      Buffer.concat([
        captureOf([], { format: 'pcapng' }),
        first,
        captureOf(packets.slice(5), { isLittle: false }),
      ]),
    ),
    decode(`--json ${save('cut', cut)} ${join(folder, 'cap10')}`),
  ]);
  expect(results.map((result) => `${gist(result)} ${result.code}`)).toEqual([
    '/1,one 0',
    '/1,one 0',
    '/1,one 0',
    '/1,one 1',
  ]);
  expect(results[3].stderr).toMatch(/cut: truncated capture/);
});

test('--port may be repeated', async () => {
  const input = pcap(
    [80, 81, 82].flatMap((serverPort) => conversation([[0, get(`/${serverPort}`)]], { serverPort })),
  );
  expect(gist(await decode('--json --port 80 --port 82', input))).toEqual(['/80', '/82']);
});

test('people see a gzipped body as text, within a limit, and an event stream as events', async () => {
  const packed = (text) => `<${ok(gzipSync(text).toString('latin1'), 'Content-Encoding: gzip\r\n')}`;
  const events = `<${CHUNKED.replace('\r\n', '\r\nContent-Type: text/event-stream\r\n')}14\r\nevent: a\ndata: one\n\n\r\n`;
  const { stdout } = await decode('', captured([packed('plain words'), packed('a'.repeat(2 ** 26)), events]));
  expect(stdout).toMatch(
    /plain words\n1 < \(unpacked from 31 bytes of gzip\).*aaaa.*unpacked from the first \d+ of.*event-stream.*event: a\n1 < data: one/s,
  );
});

test('an error keeps its own example, and advises no flag that a capture refuses', async () => {
  const upgrade = 'Upgrade: websocket\r\n\r\n';
  const [example, role] = await Promise.all([
    decode('', captured([`>${get()}`, '<http/1.1 200 OK\r\n\r\n'])),
    decode(
      '',
      captured([`>${get().slice(0, -2)}${upgrade}`, `<HTTP/1.1 101 OK\r\n${upgrade}`, '>\x81\x02hi']),
    ),
  ]);
  expect(example.stderr).toMatch(/such as "HTTP/);
  expect(role.stderr).toMatch(/Expected a masked frame, as clients send \(/);
});
