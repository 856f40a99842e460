import { EmbeddedChannel, HttpResponseEncoder, RedisEncoder } from 'framewright';
import { decodeRecords, fromRecord, testFixtures, toRecord } from 'framewright/testing';
import { describe, expect, test } from 'vitest';
import { makePipeline, PROTOCOLS } from '../../protocols/table.js';
import { Recorder } from '../../testing/decode-records.js';
import { BUILT_IN } from '../../testing/fuzz/built-in.js';
import { allFixtures, bytes, coreFixtures, encode, FIXTURE_FILES, written } from '../support/helpers.js';

for (const file of FIXTURE_FILES) describe(file, () => testFixtures(file, test));

const valid = coreFixtures().filter(({ error }) => !error);

function encoderFor({ protocol, options = {} }) {
  if (protocol === 'http-response') return new HttpResponseEncoder({ methods: options.methods });
  return BUILT_IN[protocol].encoder(options);
}

/** A body that ran to the close is written with its length when it is whole. */
function withAddedFraming(record) {
  const isUnframed =
    record.type === 'response' &&
    !record.headers.some(([name]) => /^(content-length|transfer-encoding)$/i.test(name));
  return isUnframed
    ? { ...record, headers: [...record.headers, ['Content-Length', String(record.body.length)]] }
    : record;
}

/** A message can be written a little longer than it came. */
const withoutLimits = ({ options = {} }) =>
  Object.fromEntries(Object.entries(options).filter(([name]) => !name.startsWith('max')));

describe('what is decoded can be written again', () => {
  // Those named read-only hold what peers send and the encoders rightly refuse or mend.
  const writable = valid.filter(
    ({ name, protocol, options }) =>
      protocol !== 'length-field' && options?.requireHost !== false && !name.startsWith('read-only'),
  );

  test.each(writable)('whole: $name', (fixture) => {
    const messages = [];
    const { channel } = new Recorder(makePipeline(fixture.protocol, fixture.options), (message) =>
      messages.push(message),
    );
    channel.writeInbound(bytes(fixture.input));
    channel.finish();
    const options = withoutLimits(fixture);
    const { records, errors } = decodeRecords(
      fixture.protocol,
      [encode(encoderFor(fixture), ...messages)],
      options,
    );
    expect(errors).toEqual([]);
    expect(records.map(withAddedFraming)).toEqual(fixture.expect.map(withAddedFraming));
  });

  test.each(writable.filter(({ protocol }) => /^(http|resp|stomp)/.test(protocol)))(
    'in parts: $name',
    (fixture) => {
      const [decoder] = PROTOCOLS[fixture.protocol].handlers(fixture.options ?? {});
      const back = new EmbeddedChannel(encoderFor(fixture));
      const front = new EmbeddedChannel(decoder, (part) => back.writeOutbound(part));
      for (const byte of fixture.input) front.writeInbound(bytes(byte));
      front.finish();
      const { records, errors } = decodeRecords(fixture.protocol, [written(back)], withoutLimits(fixture));
      const withoutChunking = (record) => ({
        ...record,
        headers: record.headers?.filter(([name]) => name !== 'Transfer-Encoding'),
      });
      expect(errors).toEqual([]);
      expect(records.map(withoutChunking)).toEqual(fixture.expect.map(withoutChunking));
    },
  );

  test.each(valid.filter(({ protocol }) => protocol === 'length-field'))(
    'with the same layout: $name',
    ({ input, options }) => {
      const { lengthFieldOffset: offset = 0, lengthFieldLength: width } = options;
      const frames = decodeRecords('length-field', [input], { ...options, initialBytesToStrip: 0 }).records;
      const payloads = frames.map(({ data }) => bytes(data.slice(0, offset) + data.slice(offset + width)));
      expect(encode(BUILT_IN['length-field'].encoder(options), ...payloads)).toBe(input);
    },
  );

  test('a null keeps its spelling', () => {
    const input = '$-1\r\n*-1\r\n_\r\n';
    const channel = new EmbeddedChannel(makePipeline('resp'));
    channel.writeInbound(bytes(input));
    expect(encode(new RedisEncoder(), ...channel.inboundMessages)).toBe(input);
  });
});

test('every record survives fromRecord and toRecord', () => {
  const records = allFixtures().flatMap((fixture) => fixture.expect);
  expect(records.map(fromRecord).map(toRecord)).toEqual(records);
});

test.each(allFixtures().filter(({ error }) => error))(
  'the error of $name has a code, an offset and a short, safe message',
  (fixture) => {
    const { protocol, input, options } = fixture;
    const { errors } = decodeRecords(protocol, [input], options);
    const [{ code, offset, message, status, option, kind }] = errors;
    expect(errors).toHaveLength(fixture.errors?.length ?? 1);
    expect(code).toMatch(/^[a-z-]+\.[a-z0-9-]+$/);
    expect(offset).toBeGreaterThanOrEqual(0);
    expect(offset).toBeLessThanOrEqual(input.length);
    expect(message).toMatch(/^[ -~]{20,260}$/);
    expect(status !== undefined).toBe(protocol.startsWith('http'));
    if (kind === 'too-long' && !code.endsWith('overflow')) expect(message).toContain(`raise ${option}`);
    expect(decodeRecords(protocol, [...input], options).errors[0]).toMatchObject({ code, offset });
  },
);
