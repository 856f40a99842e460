import fc from 'fast-check';
import { readLatin1, utf8Bytes } from '../../buffer/text.js';
import { LineEncoder } from '../../codecs/framing/line.js';
import { ContentLengthFrameEncoder } from '../../codecs/text/content-length.js';
import { JsonCodec } from '../../codecs/text/json-codec.js';
import { SseEncoder } from '../../codecs/text/sse-encoder.js';
import type { SseComment, SseEvent } from '../../codecs/text/sse-messages.js';
import type { TextName } from '../../protocols/text.js';
import { toJson } from '../json.js';
import type { MessageRecord } from '../records.js';
import { byteStrings, type Sample, type Speller, spelt, textOf } from './spelling.js';
import { type BuiltIn, limits } from './subject.js';

const BOM = '\ufeff';
/** Some of these look like line ends, marks or syntax, and are not. */
const UNITS = [...'a1 :,"\\{}[]é北😀\u2028\u0085\ufffd', BOM, 'data', 'Content-Length: 1'];

const lines = fc.oneof(
  { weight: 20, arbitrary: textOf(UNITS, 0, 6) },
  fc.nat(900).map((length) => 'aé'.repeat(length)),
);
const words = textOf(UNITS, 1, 3);

const asInput = (text: string): string => readLatin1(utf8Bytes(text));
const asRecord = (value: unknown): MessageRecord => ({ type: 'value', value: toJson(value) });
const some = <Item>(items: fc.Arbitrary<Item>): fc.Arbitrary<Item[]> =>
  fc.array(items, { minLength: 1, maxLength: 4 });

export const events: fc.Arbitrary<SseEvent> = fc
  .tuple(fc.oneof(fc.constant('message'), words), some(lines), fc.oneof(fc.constant(''), words))
  .map(([type, data, lastEventId]) => ({ kind: 'sse.event', type, data: data.join('\n'), lastEventId }));

const comments: fc.Arbitrary<SseComment> = lines.map((text) => ({ kind: 'sse.comment', text }));

function spellEvents(messages: (SseEvent | SseComment)[], speller: Speller): Sample {
  const field = (name: string, value: string): string => {
    const colon = value.startsWith(' ') ? ': ' : speller.pick(': ', ':');
    return name && !value ? name + speller.pick(colon, '') : name + colon + value;
  };
  let lastId = '';
  const written = messages.flatMap((message) => {
    if (message.kind === 'sse.comment') return [field('', message.text), ...speller.pick([], [''])];
    const { type, data, lastEventId } = message;
    const fields = data.split('\n').map((line) => field('data', line));
    const insert = (...more: string[]): unknown =>
      fields.splice(speller.below(fields.length + 1), 0, ...more);
    if (type !== 'message') insert(...speller.pick([], ['event: other']), field('event', type));
    if (lastEventId !== lastId || speller.pick(false, true)) insert(field('id', lastEventId));
    insert(...speller.pick([], ['retry: 10'], ['Data: x'], ['id: \0'], ['datum'], ['é: 1']));
    lastId = lastEventId;
    return [...speller.pick([], [''], ['event: unused', '']), ...fields, ''];
  });
  const options = { emitComments: speller.pick(false, true), allowUnterminated: speller.pick(false, true) };
  let text = speller.pick('', BOM);
  for (const line of written) {
    // After a CR, an LF alone would be the rest of that line end.
    text += line + speller.pick(line === '' && text.endsWith('\r') ? '\r' : '\n', '\r\n', '\r');
  }
  return {
    options,
    input: asInput(options.allowUnterminated ? text.replace(/[\r\n]+$/, '') : text),
    expect: messages.filter(({ kind }) => options.emitComments || kind === 'sse.event').map(asRecord),
  };
}

const strings = textOf([...UNITS, '\n', '\r', '\0'], 0, 5);
const { value: values } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(null, true, false, -1.5, 1e21),
    fc.integer(),
    strings,
    fc.array(tie('value'), { maxLength: 3 }),
    fc.array(fc.tuple(strings, tie('value')), { maxLength: 3 }).map(Object.fromEntries),
  ),
}));

function spellValue(value: unknown, gap: () => string): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const isList = Array.isArray(value);
  const members = Object.entries(value).map(
    ([name, member]) =>
      `${isList ? '' : `${JSON.stringify(name)}${gap()}:`}${gap()}${spellValue(member, gap)}${gap()}`,
  );
  return isList ? `[${gap()}${members.join(',')}]` : `{${gap()}${members.join(',')}}`;
}

function spellJsonLines(list: unknown[], speller: Speller): Sample {
  const gap = (): string => speller.pick('', ' ', '\t');
  const text = list
    .map((value) => spellValue(value, gap) + gap() + speller.pick('\n', '\r\n', '\n \n'))
    .join('');
  const input = asInput(speller.pick('', BOM, '\n') + speller.pick(text, text.trimEnd()));
  return { options: {}, input, expect: list.map(asRecord) };
}

function spellJson(list: unknown[], speller: Speller): Sample {
  const gap = (): string => speller.pick('', ' ', '\r\n\t');
  const streamArrayElements = speller.pick(false, true);
  const separated = (text: string): string => text + (/["\]}]$/.test(text) ? gap() : '\n');
  const text = streamArrayElements
    ? spellValue(list, gap)
    : list.map((value) => separated(spellValue(value, gap))).join('');
  const input = asInput(speller.pick('', BOM) + gap() + speller.pick(text, text.trimEnd()));
  return { options: { streamArrayElements }, input, expect: list.map(asRecord) };
}

function spellFrames(bodies: string[], speller: Speller): Sample {
  const frames = bodies.map((body) => {
    const name = speller.pick('Content-Length: ', 'content-length:', 'CONTENT-LENGTH:  0');
    const length = `${name}${body.length}${speller.pick('\r\n', ' \r\n', '\n')}`;
    const other = speller.pick(
      '',
      'Content-Type: application/vscode-jsonrpc; charset=utf8\r\n',
      'X-A: 1\r\n',
    );
    const headers = speller.pick(length + other, other + length);
    return `${headers}${speller.pick('\r\n', '\n')}${body}${speller.pick('', '\n', '\r\n')}`;
  });
  const input = speller.pick('', asInput(BOM)) + frames.join('');
  return { options: {}, input, expect: bodies.map((data) => ({ type: 'bytes', data })) };
}

function spellTextLines(list: string[], speller: Speller): Sample {
  // A BOM at the start of the first line that is not empty would be dropped.
  const texts = list.map((line) => line.replace(/^\ufeff/, `a${BOM}`));
  const text = speller.pick('', BOM) + texts.map((line) => line + speller.pick('\n', '\r\n')).join('');
  const input = asInput(texts.at(-1) ? speller.pick(text, text.replace(/\r?\n$/, '')) : text);
  return { options: {}, input, expect: texts.map(asRecord) };
}

const frameLimits = limits({ maxFrameLength: [0, 30] });

export const TEXT_BUILT_IN: Readonly<Record<TextName, BuiltIn>> = {
  sse: {
    samples: spelt(some(fc.oneof({ weight: 3, arbitrary: events }, comments)), spellEvents),
    limits: limits({ maxContentLength: [0, 30] }),
    // A type, an id and one more line.
    allowance: 3 * 1024,
    encoder: () => new SseEncoder(),
  },
  'json-lines': {
    samples: spelt(some(values), spellJsonLines),
    limits: frameLimits,
    encoder: () => new JsonCodec(),
  },
  json: {
    samples: spelt(some(values), spellJson),
    writable: some(values).map((list) => ({ options: {}, expect: list.map(asRecord) })),
    limits: frameLimits,
    encoder: () => new JsonCodec(),
  },
  'content-length': {
    samples: spelt(some(byteStrings), spellFrames),
    limits: frameLimits,
    // One header.
    allowance: 1024,
    encoder: () => new ContentLengthFrameEncoder(),
  },
  'text-lines': {
    samples: spelt(some(lines), spellTextLines),
    limits: frameLimits,
    encoder: () => new LineEncoder(),
  },
};
