import fc from 'fast-check';
import { readLatin1, utf8Bytes } from '../../buffer/text.js';
import type { WebSocketRecord } from '../../protocols/websocket.js';
import { byteStrings, type Sample, type Speller, spelt, textOf } from './spelling.js';

const OPCODES = { text: 1, binary: 2, close: 8, ping: 9, pong: 10 };
// The first and last characters of each length, and those beside the surrogates.
const UNITS = [
  'a',
  'chat ',
  '\0',
  '\x7f',
  '\x80',
  'é',
  '\u07ff',
  '\u0800',
  '\ud7ff',
  '\ue000',
  '\ufeff',
  '\uffff',
  '\u{10000}',
  '😀',
  '\u{10ffff}',
];

const texts = (most: number): fc.Arbitrary<string> =>
  textOf(UNITS, 0, most).map((text) => readLatin1(utf8Bytes(text)));

function recordsOf(
  opcode: Exclude<WebSocketRecord['opcode'], 'close'>,
  payloads: fc.Arbitrary<string>,
): fc.Arbitrary<WebSocketRecord> {
  return payloads.map((data) => ({ type: 'websocket', opcode, data }));
}

const longTexts = fc.tuple(texts(6), fc.nat(60)).map(([text, times]) => text.repeat(times));
const dataRecords = fc.oneof(
  recordsOf('text', fc.oneof(texts(8), longTexts)),
  recordsOf('binary', byteStrings),
);
const controlPayloads = byteStrings.map((data) => data.slice(0, 125));
const controlRecords = fc.oneof(recordsOf('ping', controlPayloads), recordsOf('pong', controlPayloads));
const codes = fc.oneof(
  fc.constantFrom(1000, 1001, 1002, 1003, 1005, 1007, 1011, 1014),
  fc.integer({ min: 3000, max: 4999 }),
);
const closeRecords: fc.Arbitrary<WebSocketRecord> = fc
  .tuple(codes, texts(6))
  .map(([code, reason]) => ({ type: 'websocket', opcode: 'close', code, data: code === 1005 ? '' : reason }));

export const messageRecords: fc.Arbitrary<WebSocketRecord> = fc.oneof(
  { weight: 3, arbitrary: dataRecords },
  controlRecords,
);

const twoBytes = (value: number): string => String.fromCharCode(value >> 8, value & 0xff);

function spellFrame(first: number, payload: string, isMasked: boolean, speller: Speller): string {
  const { length } = payload;
  const start =
    String.fromCharCode(first, (isMasked ? 0x80 : 0) | Math.min(length, 126)) +
    (length < 126 ? '' : twoBytes(length));
  if (!isMasked) return start + payload;
  const key = Array.from({ length: 4 }, () => speller.below(256));
  const masked = Array.from(payload, (byte, at) => byte.charCodeAt(0) ^ key[at % 4]);
  return start + String.fromCharCode(...key, ...masked);
}

function spellControl(record: WebSocketRecord, isMasked: boolean, speller: Speller): string {
  const code = record.opcode === 'close' && record.code !== 1005 ? twoBytes(record.code) : '';
  return spellFrame(0x80 | OPCODES[record.opcode], code + record.data, isMasked, speller);
}

const models = fc.record({
  role: fc.constantFrom('server', 'client'),
  // The control frames go before a message, or between its fragments.
  messages: fc.array(fc.tuple(fc.array(controlRecords, { maxLength: 2 }), dataRecords), {
    minLength: 1,
    maxLength: 3,
  }),
  last: fc.array(closeRecords, { maxLength: 1 }),
});

export const webSocketSamples: fc.Arbitrary<Sample> = spelt(models, ({ role, messages, last }, speller) => {
  const isMasked = role === 'server';
  const frames = messages.flatMap(([controls, { opcode, data }]) => {
    const pieces = speller.pick([data], speller.split(data), ['', ...speller.split(data), '']);
    const fragments = (pieces.length > 0 ? pieces : ['']).map((piece, index, all) =>
      spellFrame(
        (index === all.length - 1 ? 0x80 : 0) | (index === 0 ? OPCODES[opcode] : 0),
        piece,
        isMasked,
        speller,
      ),
    );
    fragments.splice(
      speller.below(fragments.length),
      0,
      ...controls.map((control) => spellControl(control, isMasked, speller)),
    );
    return fragments;
  });
  return {
    options: { role },
    input: [...frames, ...last.map((close) => spellControl(close, isMasked, speller))].join(''),
    expect: [...messages.flat(2), ...last],
  };
});
