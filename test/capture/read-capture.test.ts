import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { readCapture } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { captureProperties } from '../support/capture-properties.js';
import { latin1, SEED, thrownBy } from '../support/helpers.js';
import { captureOf, conversation, ip, pcap, START, tcp } from '../support/packets.js';

test.each(Object.entries(captureProperties))('%s', (_, property) =>
  fc.assert(property, { ...SEED, numRuns: 600 }),
);

const TURNS = [
  [0, 'one'],
  [0, 'two'],
  [1, 'three'],
  [0, 'four'],
];
const inShort = (connections) =>
  connections.map(({ client, server }) =>
    [client, server].map(
      ({ reads, error }) =>
        reads.map(latin1).join('|') +
        (error ? ` ${error.code}: ${error.message.split(' ')[0]} at ${error.offset}` : ''),
    ),
  );
const read = (segments, options) => inShort(readCapture(pcap(segments, options)));

test('segments keep their boundaries, their order and their times, and each owns its memory', () => {
  const [{ number, client, server, segments }] = readCapture(
    pcap(conversation(TURNS), { format: 'pcapng', isNano: true }),
  );
  expect([number, client.address, server.address]).toEqual([1, '10.0.0.1:40000', '10.0.0.2:80']);
  expect(
    segments.map(({ from, time, data }) => [from, time - START, latin1(data), data.buffer.byteLength]),
  ).toEqual([
    ['client', 3, 'one', 3],
    ['client', 4, 'two', 3],
    ['server', 5, 'three', 5],
    ['client', 6, 'four', 4],
  ]);
});

test('a recording by tcpdump, and the same as gzipped pcapng', () => {
  const [plain, packed] = ['examples/captures/shop.pcap', 'test/capture/shop.pcapng.gz'].map((file) =>
    readCapture(file),
  );
  expect(plain.map(({ client }) => latin1(client.reads[0]).slice(0, 8))).toEqual([
    'GET / HT',
    'POST /or',
    '*2\r\n$4\r\n',
  ]);
  expect(packed).toEqual(plain);
});

describe('missing bytes', () => {
  const without = (index, options) => conversation(TURNS, options).toSpliced(index, 1);

  test.each([
    ['in the middle', without(4), ['one capture.gap: 3 at 3', 'three']],
    ['at the start', without(3), [' capture.gap: 3 at 0', 'three']],
    ['before the FIN', without(5), ['one|two|four', ' capture.gap: 5 at 0']],
    [
      'known only from an acknowledgement',
      without(5, { hasClose: false }),
      ['one|two|four', ' capture.gap: 5 at 0'],
    ],
    [
      'after a SYN whose answer is missing too',
      without(5).toSpliced(1, 1),
      ['one|two|four', ' capture.gap: 5 at 0'],
    ],
    [
      'known only from a reset',
      [...conversation(TURNS).slice(0, 4), tcp({ flags: 'RA', sequence: 1007, ack: 5001 })],
      ['one capture.gap: 3 at 3', ''],
    ],
    [
      "known only from the other side's reset",
      [
        ...conversation(TURNS).slice(0, 4),
        tcp({ from: 1, sequence: 5001, ack: 1004 }),
        tcp({ from: 1, flags: 'RA', sequence: 5001, ack: 1007 }),
      ],
      ['one capture.gap: 3 at 3', ''],
    ],
  ])('%s', (_, segments, streams) => expect(read(segments)).toEqual([streams]));

  test('cut by the snap length', () =>
    expect(read(conversation(TURNS), { snap: 47 })).toEqual([
      ['one|two|fou capture.snap-length: 1 at 9', 'thr capture.snap-length: 2 at 3'],
    ]));

  test('before a start that had no SYN, and too late to be put in order', () => {
    const later = Array.from({ length: 80 }, (_, at) => tcp({ sequence: 10 + 2 * at, data: 'ab' }));
    expect(read([...later, tcp({ sequence: 5, data: 'early' })])[0][0]).toMatch(/ab capture.gap: 5 at 0$/);
  });

  test('past 16 MiB behind a hole, it is given up', () => {
    const data = 'x'.repeat(60_000);
    const [syn, , , hole, ...rest] = conversation(Array(300).fill([0, data]), { hasClose: false });
    expect(read([syn, ...rest, hole])).toEqual([[' capture.gap: 60000 at 0', '']]);
  });

  test('a probe, a FIN that was missed and numbers that mean nothing are no gap', () => {
    const segments = conversation([[0, 'ab']], { starts: [2 ** 32 - 50, 0] }).toSpliced(
      4,
      1,
      tcp({ sequence: 2 ** 32 - 48, data: '\0' }),
    );
    expect(read(segments)).toEqual([['ab', '']]);
    expect(read([tcp({ sequence: 2 ** 32 - 50, data: 'ab' }), tcp({ from: 1, ack: 1, data: 'cd' })])).toEqual(
      [['ab', 'cd']],
    );
  });
});

describe('connections', () => {
  test.each([true, false])('ports are used again, after a close: %s', (hasClose) => {
    const segments = [1, 2].flatMap((run) =>
      conversation(
        [
          [0, `q${run}`],
          [1, `a${run}`],
        ],
        { starts: [9000 - run, run], hasClose },
      ),
    );
    expect(read(segments)).toEqual([
      ['q1', 'a1'],
      ['q2', 'a2'],
    ]);
  });

  test('what is repeated after the close starts nothing, and what was in flight at a reset is kept', () => {
    const whole = conversation(TURNS);
    expect(read([...whole, whole[5], whole[1]])).toHaveLength(1);
    expect(read([...whole.slice(0, 5), tcp({ flags: 'R' }), whole[5]])).toEqual([['one|two', 'three']]);
  });

  test('with no handshake the bytes say which is the client, and then the ports', () => {
    const ports = { port: 80, serverPort: 9000, hasHandshake: false };
    const clientOf = (data) => readCapture(pcap(conversation([[1, data]], ports)))[0].client.address;
    expect(['HTTP/1.1 200 OK\r\n', 'MESSAGE\na:b\n', 'other'].map(clientOf)).toEqual([
      '10.0.0.1:80',
      '10.0.0.1:80',
      '10.0.0.2:9000',
    ]);
  });

  test('a Redis reply that looks like a command does not outweigh the ports', () => {
    const turns = [[1, '*3\r\n$7\r\nmessage\r\n']];
    const [{ server }] = readCapture(pcap(conversation(turns, { serverPort: 6379, hasHandshake: false })));
    expect(server.address).toBe('10.0.0.2:6379');
  });

  test.each([
    ['that was acknowledged before', [tcp({ from: 1, ack: 10 }), tcp({ sequence: 9, data: 'x' })], 'ab'],
    ['that is a NUL', [tcp({ sequence: 9, data: '\0' }), tcp({ from: 1, ack: 10 })], 'ab'],
    [
      'unless it is pushed',
      [tcp({ sequence: 9, flags: 'PA', data: '\0' }), tcp({ from: 1, ack: 10 })],
      '\0|ab',
    ],
  ])("a keep-alive's byte is no start of a stream: one %s", (_, first, expected) =>
    expect(read([...first, tcp({ sequence: 10, data: 'ab' })])).toEqual([[expected, '']]),
  );

  test('a single byte that is captured after its FIN is still data', () =>
    expect(read([tcp({ sequence: 2, flags: 'FA' }), tcp({ sequence: 1, flags: 'PA', data: 'a' })])).toEqual([
      ['a', ''],
    ]));

  test('a reply that is captured ahead of its request comes after it', () => {
    const [syn, answer, ack, request, reply] = conversation([TURNS[0], TURNS[2]]);
    const [{ segments }] = readCapture(pcap([syn, answer, ack, reply, request]));
    expect(segments.map(({ from }) => from)).toEqual(['client', 'server']);
  });

  test('copies of fragments do not join the next datagram with the same id', () => {
    const turns = ['a', 'b'].map((letter) => [0, letter.repeat(8)]);
    const packets = conversation(turns).flatMap((segment) => ip(segment, { mtu: 24 }));
    const twice = packets.flatMap((packet) => [packet, packet]);
    expect(inShort(readCapture(captureOf(twice)))).toEqual([['aaaaaaaa|bbbbbbbb', '']]);
  });

  test.each([4, 6])('an IPv%d length of 0', (version) => {
    const [{ client }] = readCapture(captureOf(ip(tcp({ data: 'large' }), { version, isOffloaded: true })));
    expect([client.address, latin1(client.reads[0])]).toEqual([
      version === 4 ? '10.0.0.1:40000' : '[a00::1]:40000',
      'large',
    ]);
  });
});

describe('a bad file throws, with what came before', () => {
  const [file, blocks] = ['pcap', 'pcapng'].map((format) => pcap(conversation(TURNS), { format }));
  const fragments = ip(tcp({ port: 2, data: 'x'.repeat(40) }), { mtu: 24 });
  const whole = conversation(TURNS).flatMap((segment) => ip(segment));

  test.each([
    ['capture.truncated', file.subarray(0, -1)],
    ['capture.truncated', gzipSync(file).subarray(0, -3)],
    ['capture.bad-gzip', Buffer.concat([gzipSync(file).subarray(0, -8), Buffer.alloc(8, 1)])],
    ['capture.bad-gzip', Buffer.concat([gzipSync(file), Buffer.from('junk')])],
    ['capture.record-too-long', Buffer.concat([file, Buffer.alloc(16, 0x7f)])],
    ['capture.bad-file', Buffer.concat([blocks.subarray(0, -1), Buffer.from([9])])],
    ['capture.lost-fragments', captureOf([...whole, ...fragments.slice(1)])],
    ['capture.bad-packet', captureOf([...whole, whole[0].subarray(0, 25)])],
  ])('%s', (code, input) => {
    const error = thrownBy(() => readCapture(input));
    expect([error.code, inShort(error.connections)]).toEqual([code, [['one|two|four', 'three']]]);
  });

  test.each([
    ['Expected a pcap or a pcapng file', Buffer.from('GET / HTTP/1.1')],
    ["a capture's header", Buffer.alloc(0)],
    ['cannot be unpacked', Buffer.from('1f8b0800000000000000ffff', 'hex')],
    ['10 packets of the link type 127', captureOf(whole, { link: 127 })],
  ])('%s', (text, input) => expect(() => readCapture(input)).toThrow(text));

  test('a fragment that is seen twice is no loss', () =>
    expect(readCapture(captureOf([...fragments, fragments.at(-1)]))).toHaveLength(1));
});
