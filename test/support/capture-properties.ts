import { deepStrictEqual, ok } from 'node:assert';
import fc from 'fast-check';
import { isCodecError } from 'framewright';
import { damaged } from 'framewright/fuzz';
import { readCapture } from 'framewright/testing';
import { captureOf, ip, LINKS, tcp } from './packets.js';

// `npm test` and `npm run fuzz` both run these.

const streams = fc.record({
  text: fc
    .uint8Array({ minLength: 1, maxLength: 200, size: 'max' })
    .map((data) => Buffer.from(data).toString('latin1')),
  start: fc.oneof(
    fc.nat(200).map((lead) => 2 ** 32 - 1 - lead),
    fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  ),
  sizes: fc.array(fc.integer({ min: 15, max: 90 }), { minLength: 1, maxLength: 4 }),
  // Ranges that are sent again, cut differently.
  repeats: fc.array(fc.tuple(fc.nat(199), fc.integer({ min: 2, max: 80 })), { maxLength: 3 }),
});

const connections = fc.record({
  sides: fc.tuple(streams, streams),
  opening: fc.constantFrom('handshake', 'data on the SYN', 'none'),
  delays: fc.array(fc.nat(8), { minLength: 1, maxLength: 12 }),
  version: fc.constantFrom(4, 6),
  mtu: fc.constantFrom(undefined, undefined, 24, 48),
});

function packetsOf({ sides, opening, delays, version, mtu }, port) {
  const send = (from, at, flags, data) =>
    tcp({ from, port, flags, data, sequence: sides[from].start + 1 + at, ack: sides[1 - from].start + 1 });
  const early = opening === 'data on the SYN' ? sides[0].text.slice(0, 10) : '';
  const body = sides.flatMap(({ text, sizes, repeats }, from) => {
    const ranges = [];
    for (let at = from === 0 ? early.length : 0; at < text.length; at += ranges.at(-1)[1])
      ranges.push([at, sizes[ranges.length % sizes.length]]);
    const all = [...ranges, ...repeats.filter(([at]) => at < text.length)];
    const segments = [
      ...all.map(([at, size]) => send(from, at, 'PA', text.slice(at, at + size))),
      send(from, text.length, 'FA'),
    ];
    return segments.map((segment, index) => ({
      segment,
      due: index + delays[(index + from) % delays.length],
    }));
  });
  const first = opening === 'none' ? [] : [send(0, -1, 'S', early), send(1, -1, 'SA')];
  return [...first, ...body.sort((one, other) => one.due - other.due).map(({ segment }) => segment)].flatMap(
    (segment, id) => ip(segment, { version, mtu, id: id + 100 * (port % 100) }).reverse(),
  );
}

const captures = fc
  .record({
    models: fc.array(connections, { minLength: 1, maxLength: 2 }),
    format: fc.constantFrom('pcap', 'pcapng'),
    link: fc.constantFrom(...Object.keys(LINKS)),
    isLittle: fc.boolean(),
    isNano: fc.boolean(),
  })
  .map(({ models, ...options }) => {
    const lists = models.map((model, index) =>
      packetsOf(model, 40_000 + index).map((packet, at) => ({ packet, at })),
    );
    const packets = lists
      .flat()
      .sort((one, other) => one.at - other.at)
      .map(({ packet }) => packet);
    return { models, file: new Uint8Array(captureOf(packets, options)) };
  });

export const captureProperties = {
  'streams come back from packets that are cut, reordered, repeated and wrapped': fc.property(
    captures,
    ({ models, file }) => {
      const found = readCapture(file).flatMap(({ client, server }) =>
        [client, server].map(
          ({ address, reads, error }) =>
            `${address.split(':').at(-1)} ${error ?? Buffer.concat(reads).toString('latin1')}`,
        ),
      );
      const expected = models.flatMap(({ sides }, index) => [
        `${40_000 + index} ${sides[0].text}`,
        `80 ${sides[1].text}`,
      ]);
      deepStrictEqual(found.sort(), expected.sort());
    },
  ),

  'a damaged capture gives nothing but CodecErrors': fc.property(
    damaged(captures.map(({ file }) => file)),
    (file) => {
      try {
        readCapture(file);
      } catch (error) {
        ok(isCodecError(error) && Array.isArray(error.connections), error);
      }
    },
  ),
};
