// Writes packets and capture files, sharing no code with the readers.

const number = (value, width, isLittle = false) => {
  const digits = Buffer.from(
    BigInt(value)
      .toString(16)
      .padStart(2 * width, '0'),
    'hex',
  );
  return isLittle ? digits.reverse() : digits;
};
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));
const zeros = (length) => Buffer.alloc(length);
const FLAGS = { F: 1, S: 2, R: 4, P: 8, A: 16 };

/** `from` is 0 for the client, whose port is `port`. */
export function tcp({
  from = 0,
  port = 40_000,
  serverPort = 80,
  sequence = 1,
  ack = 0,
  flags = 'A',
  data = '',
}) {
  const ports = from === 0 ? [port, serverPort] : [serverPort, port];
  const bits = [...flags].reduce((sum, flag) => sum + FLAGS[flag], 0);
  const head = [
    ...ports.map((each) => number(each, 2)),
    number(sequence >>> 0, 4),
    number(ack >>> 0, 4),
    [0x60, bits, 0xff, 0xff],
  ];
  return { from, payload: join(...head, zeros(4), [1, 1, 1, 1], data) };
}

/** The IP packets of a segment: several, if `mtu` is given. */
export function ip({ from, payload }, { version = 4, mtu = Infinity, id = 0, isOffloaded = false } = {}) {
  const hosts = (from === 0 ? [1, 2] : [2, 1]).map((host) =>
    join([10], zeros(version === 4 ? 2 : 14), [host]),
  );
  const size = Math.min(mtu, payload.length);
  return Array.from({ length: Math.ceil(payload.length / size) }, (_, index) => {
    const [offset, piece] = [index * size, payload.subarray(index * size, (index + 1) * size)];
    const more = Number(offset + size < payload.length);
    if (version === 4)
      return join(
        [0x45, 0],
        number(isOffloaded ? 0 : 20 + piece.length, 2),
        number(id, 2),
        number((more << 13) | (offset / 8), 2),
        [64, 6, 0, 0],
        ...hosts,
        piece,
      );
    const headers = join([44, 0], zeros(6), [6, 0], number(offset | more, 2), number(id, 4));
    return join(
      [0x60, 0, 0, 0],
      number(isOffloaded ? 0 : 16 + piece.length, 2),
      [0, 64],
      ...hosts,
      headers,
      piece,
    );
  });
}

const typeOf = (packet) => (packet[0] >> 4 === 4 ? [8, 0] : [0x86, 0xdd]);

const inIp = (protocol, ...parts) => {
  const payload = join(...parts);
  return join(
    [0x45, 0],
    number(20 + payload.length, 2),
    zeros(4),
    [64, protocol, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2],
    payload,
  );
};
export const inUdp = (port, ...parts) =>
  inIp(17, number(50_000, 2), number(port, 2), number(8 + join(...parts).length, 2), zeros(2), ...parts);
const inEthernet = (packet) => join(zeros(12), typeOf(packet), packet);
const inVxlan = (packet) => inUdp(4789, [8], zeros(7), inEthernet(packet));
const inGre = (packet) => inIp(47, [0x30, 0], typeOf(packet), zeros(8), packet);

/** By name: the link type, and what wraps an IP packet. */
export const LINKS = {
  ethernet: [1, (packet) => join(zeros(12), typeOf(packet), packet, zeros(4))],
  pppoe: [
    1,
    (packet) =>
      join(
        zeros(12),
        [0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 0x88, 0x64],
        zeros(7),
        [packet[0] >> 4 === 4 ? 0x21 : 0x57],
        packet,
      ),
  ],
  loopback: [0, (packet) => join([2, 0, 0, 0], packet)],
  raw: [101, (packet) => packet],
  sll: [113, (packet) => join(zeros(14), typeOf(packet), packet)],
  sll2: [276, (packet) => join(typeOf(packet), zeros(18), packet)],
  nflog: [
    239,
    (packet) =>
      join([2, 0, 0, 0, 5, 0, 10, 0], 'x\0\0\0', number(4 + packet.length, 2, true), [9, 0], packet),
  ],
  mpls: [1, (packet) => join(zeros(12), [0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64], packet)],
  pseudowire: [1, (packet) => join(zeros(12), [0x88, 0x47, 0, 2, 1, 64], zeros(4), inEthernet(packet))],
  'IP in IP': [101, (packet) => inIp(packet[0] >> 4 === 4 ? 4 : 41, packet)],
  gre: [101, inGre],
  erspan: [101, (packet) => inIp(47, [0x10, 0, 0x88, 0xbe], zeros(12), inEthernet(packet))],
  vxlan: [101, inVxlan],
  geneve: [101, (packet) => inUdp(6081, [2, 0, 0x65, 0x58], zeros(12), inEthernet(packet))],
  'vxlan in gre': [101, (packet) => inGre(inVxlan(packet))],
};

export const START = Date.UTC(2026, 0, 2, 3, 4, 5);

/** The n-th packet is `n * step` milliseconds after `START`. */
export function captureOf(
  packets,
  {
    format = 'pcap',
    link = 'raw',
    isLittle = true,
    isNano = false,
    snap = Infinity,
    step = 1,
    start = START,
  } = {},
) {
  const [linkType, wrap] = LINKS[link] ?? [link, (packet) => packet];
  const [short, word] = [2, 4].map((width) => (value) => number(value, width, isLittle));
  const ticksASecond = isNano ? 10n ** 9n : 10n ** 6n;
  const frames = packets.map((packet, index) => {
    const frame = wrap(packet);
    const kept = frame.subarray(0, snap);
    return {
      kept,
      lengths: join(word(kept.length), word(frame.length)),
      ticks: (BigInt(start + index * step) * ticksASecond) / 1000n,
    };
  });
  if (format === 'pcap') {
    const records = frames.flatMap(({ kept, lengths, ticks }) => [
      word(ticks / ticksASecond),
      word(ticks % ticksASecond),
      lengths,
      kept,
    ]);
    return Buffer.concat([
      word(isNano ? 0xa1b23c4d : 0xa1b2c3d4),
      short(2),
      short(4),
      zeros(8),
      word(262_144),
      word(linkType),
      ...records,
    ]);
  }
  const block = (type, ...parts) => {
    const body = join(...parts);
    const length = word(12 + body.length + (-body.length & 3));
    return join(word(type), length, body, zeros(-body.length & 3), length);
  };
  const section = [
    block(0x0a0d0d0a, word(0x1a2b3c4d), short(1), short(0), Buffer.alloc(8, 0xff)),
    block(1, short(147), zeros(6)),
    block(1, short(linkType), zeros(6), short(2), short(3), 'lo0\0', short(9), short(1), [
      isNano ? 9 : 6,
      0,
      0,
      0,
    ]),
    block(0xbad, 'a block of some other kind'),
  ];
  const blocks = frames.flatMap(({ kept, lengths, ticks }, index) => [
    ...(index % 5 === 4 ? section : []),
    block(6, word(1), word(ticks >> 32n), word(ticks & 0xffffffffn), lengths, kept),
  ]);
  return Buffer.concat([...section, ...blocks]);
}

/** The segments of an orderly connection. Each turn is `[from, data]`. */
export function conversation(
  turns,
  { starts = [1000, 5000], hasHandshake = true, hasClose = true, ...ports } = {},
) {
  const next = starts.map((start) => start + Number(!hasHandshake));
  const send = (from, flags, data = '') => {
    const segment = tcp({ ...ports, from, flags, data, sequence: next[from], ack: next[1 - from] });
    next[from] += data.length + Number(/[SF]/.test(flags));
    return segment;
  };
  return [
    ...(hasHandshake ? [send(0, 'S'), send(1, 'SA'), send(0, 'A')] : []),
    ...turns.map(([from, data]) => send(from, 'A', data)),
    ...(hasClose ? [send(0, 'FA'), send(1, 'FA'), send(0, 'A')] : []),
  ];
}

export const pcap = (segments, options) =>
  captureOf(
    segments.flatMap((segment) => ip(segment)),
    options,
  );
