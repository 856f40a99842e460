import { maxHeaderSize } from 'node:http';
import { createRequire } from 'node:module';
import fc from 'fast-check';
import { EmbeddedChannel, RedisValueDecoder } from 'framewright';
import { cutInto, cuts, wireFixtures } from 'framewright/fuzz';
import { decodeRecords, formatFixture } from 'framewright/testing';
import RedisParser from 'redis-parser';
import { Receiver } from 'ws';
import { firstDifference } from '../../testing/difference.js';
import { withDamage } from '../../testing/fuzz/arbitraries.js';
import { BUILT_IN } from '../../testing/fuzz/built-in.js';
import { toJson } from '../../testing/json.js';

// Properties that compare two decoders. `npm test` and `npm run fuzz` both run them.

const { HTTPParser, methods } = createRequire(import.meta.url)('node:_http_common');

const toBytes = (input) => new Uint8Array(Buffer.from(input, 'latin1'));
const utf8 = (value) => Buffer.from(value, 'latin1').toString();
const orDamaged = (fixtures) => fc.oneof(fixtures, { weight: 3, arbitrary: withDamage(fixtures) });

function assertSame(expected, actual, fixture) {
  const difference = firstDifference(toJson(expected), toJson(actual));
  if (difference) throw new Error(`The two decoders differ ${difference}\n${formatFixture(fixture)}`);
}

function decodeWithWs({ input, options }) {
  const receiver = new Receiver({
    isServer: options.role === 'server',
    allowSynchronousEvents: true,
    maxPayload: 8 * 2 ** 20,
  });
  const records = [];
  const record = (opcode, data, more) =>
    records.push({ type: 'websocket', opcode, ...more, data: data.toString('latin1') });
  receiver.on('message', (data, isBinary) => record(isBinary ? 'binary' : 'text', data));
  receiver.on('ping', (data) => record('ping', data)).on('pong', (data) => record('pong', data));
  receiver.on('conclude', (code, reason) => record('close', reason, { code })).on('error', () => {});
  receiver.write(Buffer.from(input, 'latin1'));
  const isBetweenMessages = receiver._state === 0 && receiver._bufferedBytes === 0 && !receiver._fragmented;
  return { records, hasFailed: Boolean(receiver.errored), isBetweenMessages };
}

function decodeValues(reads, options) {
  const values = [];
  const errors = [];
  const channel = new EmbeddedChannel(new RedisValueDecoder(options), {
    onRead: (value) => values.push(value),
    onError: (error) => errors.push(error),
  });
  channel.writeInbound(...reads);
  channel.finish();
  return { values, errors };
}

function recordToValue(record, strings) {
  const all = (records) => records.map((each) => recordToValue(each, strings));
  const conversions = {
    simple: () => record.value,
    error: () => new Error(record.value),
    'bulk-error': () => new Error(record.value),
    integer: () => (Number.isSafeInteger(Number(record.value)) ? Number(record.value) : BigInt(record.value)),
    bignum: () => BigInt(record.value),
    double: () => Number(record.value),
    boolean: () => record.value,
    null: () => null,
    bulk: () => (strings === 'text' ? utf8(record.value) : toBytes(record.value)),
    verbatim: () => conversions.bulk(),
    array: () => all(record.items),
    set: () => new Set(all(record.items)),
    push: () => ({ kind: 'redis.push-value', items: all(record.items) }),
    map: () => new Map(record.entries.map(all)),
  };
  return conversions[record.type]();
}

function decodeWithLlhttp(type, input) {
  const parser = new HTTPParser();
  const records = [];
  let current = {};
  let fields = [];
  const pairs = (flat) => flat.flatMap((name, index) => (index % 2 === 0 ? [[name, flat[index + 1]]] : []));
  let url = '';
  parser.initialize(type === 'request' ? HTTPParser.REQUEST : HTTPParser.RESPONSE, {}, maxHeaderSize);
  parser[HTTPParser.kOnHeaders] = (more, partOfUrl) => {
    fields.push(...more);
    url += partOfUrl;
  };
  parser[HTTPParser.kOnHeadersComplete] = (major, minor, headers, method, target, status) => {
    const line = type === 'request' ? { method: methods[method], target: target ?? url } : { status };
    current = { ...line, version: `${major}.${minor}`, headers: pairs(headers ?? fields), body: '' };
    fields = [];
    url = '';
    return 0;
  };
  parser[HTTPParser.kOnBody] = (chunk) => {
    current.body += chunk.toString('latin1');
  };
  parser[HTTPParser.kOnMessageComplete] = () => {
    records.push({ ...current, trailers: pairs(fields) });
    fields = [];
    url = '';
  };
  if (typeof parser.execute(Buffer.from(input, 'latin1')) === 'number') parser.finish();
  parser.close();
  return records;
}

export const compared = { messages: 0 };

function againstLlhttp(type) {
  // llhttp knows nothing of the requests, so every response here answers a GET.
  return fc.property(orDamaged(wireFixtures(`http-${type}`)), (fixture) => {
    const ours = decodeRecords(`http-${type}`, [fixture.input]).records.filter(
      (record) => record.type === type,
    );
    const theirs = decodeWithLlhttp(type, fixture.input);
    for (const [index, expected] of theirs.slice(0, ours.length).entries()) {
      const { type: _, reason, ...actual } = ours[index];
      // llhttp reads a body after some 1xx, 204 and 304 heads, where RFC 9112 (6.3) has none.
      if (expected.status < 200 || expected.status === 204 || expected.status === 304) return;
      // It also misses "chunked" when a tab follows, and then reads to the close.
      if (/chunked *\t/i.test(fixture.input)) return;
      assertSame(expected, actual, fixture);
      compared.messages++;
    }
  });
}

const limitedReplies = fc
  .tuple(wireFixtures('resp'), BUILT_IN.resp.limits)
  .map(([fixture, options]) => ({ ...fixture, options }));

export const differentialProperties = {
  'valid RESP2 decodes as with redis-parser': fc.property(wireFixtures('resp2'), cuts(), (fixture, sizes) => {
    const theirs = [];
    const add = (value) => theirs.push(value);
    new RedisParser({ returnReply: add, returnError: add, stringNumbers: true }).execute(
      Buffer.from(fixture.input, 'latin1'),
    );
    const numbersAsText = (value) =>
      Array.isArray(value)
        ? value.map(numbersAsText)
        : /number|bigint/.test(typeof value)
          ? String(value)
          : value;
    assertSame(theirs, numbersAsText(decodeValues(cutInto(toBytes(fixture.input), sizes)).values), fixture);
  }),

  'RedisValueDecoder agrees with the decoder and aggregators': fc.property(
    orDamaged(fc.oneof(wireFixtures('resp'), limitedReplies)),
    cuts(),
    fc.constantFrom('text', 'bytes'),
    (fixture, sizes, strings) => {
      const { records, errors } = decodeRecords('resp', [fixture.input], fixture.options);
      const actual = decodeValues(cutInto(toBytes(fixture.input), sizes), { ...fixture.options, strings });
      const causes = (list) => list.map(({ kind, code, offset }) => ({ kind, code, offset }));
      const values = records.map((record) => recordToValue(record, strings));
      assertSame(
        { values, errors: causes(errors) },
        { values: actual.values, errors: causes(actual.errors) },
        fixture,
      );
    },
  ),

  'WebSocket streams give the messages that ws gives, and fail where it does': fc.property(
    orDamaged(wireFixtures('websocket')),
    cuts(),
    (fixture, sizes) => {
      const { records, errors } = decodeRecords(
        'websocket',
        cutInto(toBytes(fixture.input), sizes),
        fixture.options,
      );
      const theirs = decodeWithWs(fixture);
      // ws takes a length that is longer than it need be.
      if (errors[0]?.code === 'websocket.bad-length')
        theirs.records.length = Math.min(theirs.records.length, records.length);
      // It checks text at a message's end, and so still gives the control frames between its fragments.
      const isEarly = errors[0]?.code === 'websocket.bad-utf8';
      const isData = ({ opcode }) => opcode === 'text' || opcode === 'binary';
      assertSame(
        theirs.records.filter((record, at) => !isEarly || at < records.length || isData(record)),
        records,
        fixture,
      );
      // It finds some faults only at the end of a frame or message, and takes no note of the end of input.
      if (theirs.hasFailed) assertSame(true, errors.length > 0, fixture);
      else if (theirs.isBetweenMessages && errors[0]?.code !== 'websocket.bad-length')
        assertSame([], errors, fixture);
    },
  ),

  'requests that llhttp accepts too have the same bounds and fields': againstLlhttp('request'),
  'responses that llhttp accepts too have the same bounds and fields': againstLlhttp('response'),
};
