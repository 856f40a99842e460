import fc from 'fast-check';
import * as fw from 'framewright';
import { sseEvents } from 'framewright/fuzz';
import { decodeRecords } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { bytes, encode, harness, SEED, thrownBy } from '../../support/helpers.js';

const jsonLines = (options) => [
  new fw.LineEncoder(),
  new fw.LineBasedFrameDecoder(),
  new fw.JsonCodec(options),
];
const schemaOf = (validate) => ({ '~standard': { version: 1, vendor: 'test', validate } });

test.each([
  ['json-lines', 'Listening on 80\n', /"Listening on 80".*stdout/],
  ['json-lines', 'Content-Length: 2\r\n', /ContentLengthFrameDecoder/],
  ['json-lines', 'data: {}\n', /SseDecoder/],
  ['json-lines', '<html>\n', /HTML/],
  ['json-lines', '{\n', /JsonObjectDecoder/],
  ['json-lines', '1\r2\n', /allowBareCr/],
  ['json-lines', '[DONE]\n', /map/],
  ['json', 'Listening\n{}', /"Listening.*stdout/],
  ['content-length', 'hello\n', /"hello.*stdout/],
  ['content-length', '{"id":1}\n', /JSON lines|LineBasedFrameDecoder/],
  ['sse', '{"error":1}', /"error.*JSON/],
  ['sse', '<html>\n', /HTML/],
  ['sse', 'data: a\n\n{"error":1}\n', /JSON/],
])('%s quotes %j and names the likely cause', (protocol, input, pattern) =>
  expect(decodeRecords(protocol, [input]).errors[0].message).toMatch(pattern),
);

describe.each([
  ['sse', 'data: é\n\ndata: b\n\n', { allowUnterminated: true }],
  ['json-lines', '"é"\n[2]\n'],
  ['json', '"é"\n[2]\n'],
])('%s, as people save it', (protocol, text, options) => {
  const read = (saved, encoding = 'utf8') => decodeRecords(protocol, [Buffer.from(saved, encoding)], options);

  test.each([`\ufeff${text}`, text.replaceAll('\n', '\r\n'), `\n${text}\n\n`, text.trimEnd()])(
    '%j is the same',
    (saved) => expect([read(saved), read(text).records.length]).toEqual([read(text), 2]),
  );

  test.each([`\ufeff${text}`, text])('UTF-16 is refused by name: %j', (saved) =>
    expect(read(saved, 'utf16le')).toMatchObject({
      records: [],
      errors: [{ message: expect.stringContaining('UTF-16') }],
    }),
  );
});

describe('server-sent events', () => {
  test('what a client needs to connect again can be read, and an id counts only at the blank line', () => {
    const decoder = Object.assign(new fw.SseDecoder(), { lastEventId: '6' });
    const seen = harness(decoder);
    seen.feed('data: a\n\nretry: 500\nretry: 1s\nid: 7\n\nid: 8\ndata: b\n');
    expect([seen.messages[0].lastEventId, decoder.lastEventId, decoder.retry]).toEqual(['6', '7', 500]);
  });

  test.each(['data: two', 'data: two\n'])('an event that is cut at %j has the offset of the end', (last) => {
    const { errors } = decodeRecords('sse', [`data: one\n\n${last}`]);
    expect(errors).toMatchObject([{ code: 'sse.truncated', offset: 11 + last.length }]);
  });

  test('a CR ends an event without waiting, and a large one is delivered', () => {
    const seen = harness(new fw.SseDecoder());
    seen.feed('data: a\r\r', `data: ${'x'.repeat(10 * 2 ** 20)}\n\n`, `${'data: y\n'.repeat(200)}\n`);
    expect(seen.messages.map(({ data }) => data.length)).toEqual([1, 10 * 2 ** 20, 399]);
  });

  test('line ends in data and comments make more lines, and are refused elsewhere', () => {
    const events = [
      fw.sseEvent({ data: ' a\r\nb\rc\n', type: 't', id: 7, retry: 5 }),
      { kind: 'sse.comment', text: 'x\ndata: y' },
    ];
    expect(
      encode(new fw.SseEncoder(), ...events)
        .split('\n')
        .filter(Boolean)
        .sort(),
    ).toEqual([
      ': data: y',
      ': x',
      'data: ',
      'data:  a',
      'data: b',
      'data: c',
      'event: t',
      'id: 7',
      'retry: 5',
    ]);
    for (const fields of [{ type: 'a\nb' }, { id: 'a\r' }, { id: '\0' }]) {
      expect(thrownBy(() => fw.sseEvent(fields)).code).toBe('sse.bad-field');
      expect(thrownBy(() => encode(new fw.SseEncoder(), { kind: 'sse.event', ...fields })).code).toBe(
        'sse.bad-field',
      );
    }
    for (const fields of [{}, { data: 1 }, { retry: -1 }, { date: '' }])
      expect(() => fw.sseEvent(fields)).toThrow();
  });

  test('events that were read can be passed on as they are', () =>
    fc.assert(
      fc.property(fc.array(sseEvents()), (events) => {
        expect(fw.decodeAll(new fw.SseDecoder(), fw.encodeAll(new fw.SseEncoder(), ...events))).toEqual(
          events,
        );
      }),
      SEED,
    ));
});

describe('JsonCodec', () => {
  test('a value is one line, whatever it holds, and Content-Length counts bytes', () => {
    const seen = harness(...jsonLines());
    seen.write({ a: ['\n'] }, 'text', null);
    expect(seen.output()).toBe('{"a":["\\n"]}\n"text"\nnull\n');
    const framed = fw.pipeline().add(new fw.ContentLengthFrameEncoder()).add(new fw.JsonCodec());
    expect(Buffer.from(fw.encodeAll(framed, 'é😀')).toString()).toBe('Content-Length: 8\r\n\r\n"é😀"');
    expect(encode(new fw.JsonCodec(), 1, 2)).toBe('1\n2\n');
    expect(() => seen.write(() => {})).toThrow('no way to write');
  });

  test("a schema's output is emitted, and what it refuses or throws at is skipped", () => {
    const issues = [{ message: 'must be a number', path: ['a', { key: 0 }] }, { message: 'and more' }];
    const seen = harness(
      ...jsonLines({ schema: schemaOf((value) => (value.id > 0 ? { value: value.id } : { issues })) }),
    );
    seen.feed('{"id":1}\n{}\nnull\n{"id":2}\n');
    expect([seen.messages, seen.codes()]).toEqual([
      [1, 2],
      ['json.schema-mismatch', 'json.schema-mismatch'],
    ]);
    expect(seen.errors[0]).toMatchObject({
      message: expect.stringContaining('a.0: must be a number'),
      skipped: {},
    });
  });

  test('an async schema is a mistake', () => {
    const seen = harness(...jsonLines({ schema: schemaOf(async (value) => ({ value })) }));
    seen.feed('1\n');
    expect(seen.errors).toMatchObject([{ name: 'TypeError' }]);
  });

  test('a subclass, or a handler in between, sees every line as bytes', () => {
    const sizes = [];
    class Counting extends fw.JsonCodec {
      onRead(frame, ctx) {
        sizes.push(frame.byteLength);
        super.onRead(frame, ctx);
      }
    }
    harness(new fw.LineBasedFrameDecoder(), new Counting()).feed('1\n22\n333\n4\n');
    expect(sizes).toEqual([1, 2, 3, 1]);
  });

  test('after a map, it reads the data of events', () => {
    const tokens = fw
      .pipeline()
      .add(new fw.SseDecoder())
      .map(({ data }) => (data === '[DONE]' ? undefined : data))
      .add(new fw.JsonCodec());
    expect(fw.decodeAll(tokens, 'data: {"a":1}\n\ndata:\n\ndata: [DONE]\n\n')).toEqual([{ a: 1 }]);
  });
});

test('map goes both ways, drops undefined, and makes an exception a recoverable error with its cause', () => {
  const [seen, errors] = [[], []];
  const numbers = fw
    .pipeline()
    .add(new fw.LineEncoder())
    .add(new fw.LineBasedFrameDecoder())
    .add(new fw.StringDecoder())
    .map(
      (line) => (line === '' ? undefined : BigInt(line)),
      (number) => (number < 0 ? undefined : String(number)),
    )
    .add({ onRead: (number) => void seen.push(number), onError: (error) => void errors.push(error) });
  const channel = new fw.EmbeddedChannel(numbers);
  channel.writeInbound(bytes('1\n\nx\n2\n'));
  channel.writeOutbound(3n, -1n);
  expect([seen, channel.outboundMessages]).toEqual([[1n, 2n], [bytes('3\n')]]);
  expect(errors).toMatchObject([{ kind: 'malformed', recoverable: true, cause: expect.any(SyntaxError) }]);
});
