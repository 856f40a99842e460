import fc from 'fast-check';
import { readLatin1, utf8Bytes } from '../../buffer/text.js';
import type { RedisRecord } from '../../protocols/redis-records.js';
import { byteStrings, type Sample, type Speller, spelt, textOf } from './spelling.js';

const lines = textOf(['a', 'OK', ' ', ':', '$', '\0', '\t', 'é', '€', '😀', '\ufeff'], 0, 6);
const integers = fc.oneof(
  fc.integer({ min: -20, max: 1000 }),
  fc.maxSafeInteger(),
  fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
);
// Now and then a string is long enough to be decoded in parts.
const strings = fc.oneof(
  { weight: 200, arbitrary: byteStrings },
  { weight: 1, arbitrary: fc.integer({ min: 16378, max: 16390 }).map((length) => 'y'.repeat(length)) },
);

const bulks: fc.Arbitrary<RedisRecord> = strings.map((value) => ({ type: 'bulk', value }));

const resp2Scalars: fc.Arbitrary<RedisRecord> = fc.oneof(
  bulks,
  fc.tuple(fc.constantFrom('simple', 'error'), lines).map(([type, value]): RedisRecord => ({ type, value })),
  integers.map((value): RedisRecord => ({ type: 'integer', value: String(value) })),
  fc.constant<RedisRecord>({ type: 'null' }),
);

const resp3Scalars: fc.Arbitrary<RedisRecord> = fc.oneof(
  { weight: 5, arbitrary: resp2Scalars },
  fc.boolean().map((value): RedisRecord => ({ type: 'boolean', value })),
  fc.double().map((value): RedisRecord => ({ type: 'double', value: String(value) })),
  fc
    .bigInt({ min: -(10n ** 30n), max: 10n ** 30n })
    .map((value): RedisRecord => ({ type: 'bignum', value: String(value) })),
  lines.map((value): RedisRecord => ({ type: 'bulk-error', value: `${value}\r\n${value}` })),
  fc
    .tuple(fc.constantFrom('txt', 'mkd'), strings)
    .map(([format, value]): RedisRecord => ({ type: 'verbatim', format, value })),
);

function nested(version: 2 | 3, depth: number): fc.Arbitrary<RedisRecord> {
  const scalars = version === 2 ? resp2Scalars : resp3Scalars;
  if (depth === 0) return scalars;
  const inner = nested(version, depth - 1);
  const types = version === 2 ? fc.constant('array' as const) : fc.constantFrom('array', 'set', 'push');
  const lists = fc
    .tuple(types, fc.array(inner, { maxLength: 3 }))
    .map(([type, items]): RedisRecord => ({ type, items }));
  if (version === 2) return fc.oneof({ withCrossShrink: true }, scalars, lists);
  const entries = fc.array(fc.tuple(inner, inner), { maxLength: 2 });
  return fc.oneof(
    { withCrossShrink: true },
    { weight: 6, arbitrary: scalars },
    { weight: 3, arbitrary: lists },
    entries.map((pairs): RedisRecord => ({ type: 'map', entries: pairs })),
    fc.tuple(inner, entries).map(([value, attributes]) => ({ ...value, attributes })),
  );
}

export function replyRecords(version: 2 | 3): fc.Arbitrary<RedisRecord> {
  return nested(version, 3);
}

export const commandRecords: fc.Arbitrary<RedisRecord> = fc
  .array(bulks, { minLength: 1, maxLength: 4 })
  .map((items) => ({ type: 'array', items }));

const TYPE_BYTE = {
  simple: '+',
  error: '-',
  integer: ':',
  bignum: '(',
  array: '*',
  set: '~',
  push: '>',
  map: '%',
};

function spellString(typeByte: string, value: string, speller: Speller): string {
  return `${typeByte}${speller.pick('', '', '00')}${value.length}\r\n${value}\r\n`;
}

function spellDouble(value: string, speller: Speller): string {
  if (value === 'NaN') return speller.pick('nan', '-nan');
  if (value.endsWith('Infinity')) return value.replace('Infinity', 'inf');
  return speller.pick(value, Number(value).toExponential().toUpperCase(), value.replace(/^(?!-)/, '+'));
}

function spellValue(record: RedisRecord, version: 2 | 3, speller: Speller): string {
  const all = (records: RedisRecord[]): string =>
    records.map((each) => spellValue(each, version, speller)).join('');
  const { attributes, ...plain } = record;
  if (attributes) return `|${attributes.length}\r\n${all(attributes.flat())}${all([plain])}`;
  const isStreamed = version === 3 && speller.below(4) === 3;
  switch (record.type) {
    case 'simple':
    case 'error':
      return `${TYPE_BYTE[record.type]}${readLatin1(utf8Bytes(record.value))}\r\n`;
    case 'integer':
    case 'bignum':
      return `${TYPE_BYTE[record.type]}${version === 3 && record.value[0] !== '-' ? speller.pick('', '+', '0') : ''}${record.value}\r\n`;
    case 'double':
      return `,${spellDouble(record.value, speller)}\r\n`;
    case 'boolean':
      return record.value ? '#t\r\n' : '#f\r\n';
    case 'null':
      return speller.pick('$-1\r\n', '*-1\r\n', version === 3 ? '_\r\n' : '$-1\r\n');
    case 'bulk-error':
      return spellString('!', readLatin1(utf8Bytes(record.value)), speller);
    case 'verbatim':
      return spellString('=', `${record.format}:${record.value}`, speller);
    case 'bulk':
      if (!isStreamed || record.value.length > 1000) return spellString('$', record.value, speller);
      return `$?\r\n${speller
        .split(record.value)
        .map((part) => spellString(';', part, speller))
        .join('')};0\r\n`;
    default: {
      const elements = record.type === 'map' ? record.entries : record.items;
      if (isStreamed && record.type !== 'push')
        return `${TYPE_BYTE[record.type]}?\r\n${all(elements.flat())}.\r\n`;
      return `${TYPE_BYTE[record.type]}${elements.length}\r\n${all(elements.flat())}`;
    }
  }
}

function spellInlineWord(word: string, speller: Speller): string {
  if (/^[a-z0-9:]+$/i.test(word) && speller.below(3) === 0) return word;
  if (!/[\r\n\\]/.test(word) && speller.below(2) === 0) return `'${word.replace(/'/g, "\\'")}'`;
  const hex = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
  const named: Record<string, string> = { '\n': '\\n', '\r': '\\r', '"': '\\"', '\\': '\\\\' };
  return `"${word.replace(/[^ -~]|["\\]/g, (byte) => speller.pick(named[byte] ?? byte, hex(byte)))}"`;
}

function spellCommand(command: RedisRecord, speller: Speller): string {
  const skipped = speller.pick('', '', '', '\r\n', '*0\r\n', '*-1\r\n', ' \n');
  if (speller.below(2) === 0) return skipped + spellValue(command, 2, speller);
  const words = (command as { items: { value: string }[] }).items.map(({ value }) =>
    spellInlineWord(value, speller),
  );
  const line = `${speller.pick('', ' ')}${words.join(speller.pick(' ', ' \t '))}`;
  return (
    skipped +
    (line.length > 60_000 ? spellValue(command, 2, speller) : line + speller.pick('\r\n', '\n', ' \r\n'))
  );
}

export function replySamples(version: 2 | 3): fc.Arbitrary<Sample> {
  return spelt(fc.array(replyRecords(version), { minLength: 1, maxLength: 3 }), (expect, speller) => ({
    options: {},
    input: expect.map((record) => spellValue(record, version, speller)).join(''),
    expect,
  }));
}

export const commandSamples: fc.Arbitrary<Sample> = spelt(
  fc.array(commandRecords, { minLength: 1, maxLength: 3 }),
  (expect, speller) => ({
    options: {},
    input: expect.map((command) => spellCommand(command, speller)).join(''),
    expect,
  }),
);
