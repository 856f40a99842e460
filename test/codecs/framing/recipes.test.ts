import { readFileSync } from 'node:fs';
import * as fw from 'framewright';
import { expect, test } from 'vitest';
import { modbusRtu, nmea, pktLine } from '../../../examples/devices.js';
import { bytes, latin1 } from '../../support/helpers.js';

// The rows of the manual's tables: a name, options, what is written, the wire, and what is read.
const ROW = /^\| ([^|]+?) +\| `(\{.*?\})` +\| `(.*?)` +\| `(.*?)` +\| `(.*?)` +\|$/gm;
const recipes = [...readFileSync('docs/framing.md', 'utf8').matchAll(ROW)].map((row) => row.slice(1));

/** Quoted text, and bytes in hex. */
const bytesOf = (cell) =>
  bytes(
    cell.replace(
      /'(.*?)' ?|(\w\w) ?/g,
      (_, text, hex) => text ?? String.fromCharCode(Number.parseInt(hex, 16)),
    ),
  );

test('the manual has its recipes', () => expect(recipes.length).toBeGreaterThan(12));

test.each(recipes)('%s, in both directions', (_, source, written, wire, read) => {
  const layout = new Function(`return ${source}`)();
  const [Encoder, Decoder] = layout.delimiter
    ? [fw.DelimiterFrameEncoder, fw.DelimiterBasedFrameDecoder]
    : [fw.LengthFieldPrepender, fw.LengthFieldBasedFrameDecoder];
  expect(fw.encodeAll(new Encoder(layout), bytesOf(written))).toEqual(bytesOf(wire));
  expect(fw.decodeAll(new Decoder(layout), bytesOf(wire), bytesOf(wire))).toEqual([
    bytesOf(read),
    bytesOf(read),
  ]);
});

function noisy(source, input) {
  const seen = [];
  const decoder = fw.createDecoder(source, (message) => seen.push(message), {
    onError: () => seen.push('noise'),
  });
  for (const byte of bytes(input)) decoder.push(Uint8Array.of(byte));
  decoder.end();
  return seen;
}

test('Modbus RTU', () => {
  expect(latin1(fw.encodeAll(modbusRtu(), bytes('\x01\x03\0\0\0\x01')))).toBe('\x01\x03\0\0\0\x01\x84\x0a');
  const [value, refusal] = ['\x01\x03\x02\0\x01', '\x01\x83\x02'];
  expect(noisy(modbusRtu(), `\x07\x03\x04${value}\x79\x84${refusal}\xc0\xf1`)).toEqual([
    'noise',
    bytes(value),
    bytes(refusal),
  ]);
});

test('NMEA', () => {
  const sentence = '$GPGLL,4916.45,N,12311.12,W,225444,A*31\r\n';
  const fields = ['GPGLL', '4916.45', 'N', '12311.12', 'W', '225444', 'A'];
  expect(latin1(fw.encodeAll(nmea(), fields))).toBe(sentence);
  expect(noisy(nmea(), `$GPG${sentence}${sentence.replace('N', 'S')}${sentence}`)).toEqual([
    'noise',
    fields,
    'noise',
    fields,
  ]);
});

test("Git's pkt-line", () => {
  const [packets, wire] = [['want a\n', 1, '', 0], '000bwant a\n000100040000'];
  expect([latin1(fw.encodeAll(pktLine(), ...packets)), noisy(pktLine(), `?${wire}`)]).toEqual([
    wire,
    ['noise', ...packets],
  ]);
});
