import assert from 'node:assert';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import * as fw from 'framewright';
import { codecProperties } from 'framewright/fuzz';
import { checkFixture, loadFixtures, updateFixtures } from 'framewright/testing';
import { expect, test } from 'vitest';
import { bytes, SEED } from '../support/helpers.js';
import { lines, scratchFolder } from '../support/network.js';

const failing = (codec) =>
  Object.entries(codecProperties(codec))
    .filter(([, property]) => fc.check(property, { ...SEED, endOnFailure: true }).failed)
    .map(([name]) => name);

test('inputs that are declared valid must give messages and no error', () => {
  const inputs = fc.constant(bytes('\0\x01a'));
  const layouts = [{ lengthFieldLength: 2 }, { lengthFieldLength: 4 }];
  expect(
    layouts.map((layout) =>
      failing({ inputs, pipeline: () => fw.pipeline().add(new fw.LengthFieldBasedFrameDecoder(layout)) }),
    ),
  ).toEqual([[], ['inputsAreValid']]);
  expect(failing({ inputs, pipeline: () => fw.pipeline().add(() => {}) })).toEqual(['inputsAreValid']);
});

test('wrap gets damage past a checksum', () => {
  const sum = (data) => data.reduce((total, byte) => (Math.imul(total, 31) + byte + 1) >>> 0, 7);
  const wrap = (payload) =>
    new fw.ByteBuffer()
      .writeUint(payload.length + 4, 2)
      .writeUint(sum(payload), 4)
      .writeBytes(payload)
      .readBytes();
  const check = (frame) =>
    frame.length >= 6 && fw.ByteBuffer.wrap(frame).getUint(2, 4) === sum(frame.subarray(6));
  const pipeline = () =>
    fw
      .pipeline()
      .add(new fw.LengthFieldBasedFrameDecoder({ lengthFieldLength: 2, initialBytesToStrip: 6, check }))
      .add((payload, ctx) => ctx.emit({ 1: 'on' }[payload[0]].length));
  const inputs = fc.constant(Uint8Array.of(1, 2));
  expect(failing({ pipeline, inputs: inputs.map(wrap) })).toEqual([]);
  expect(failing({ pipeline, inputs, wrap })).not.toEqual([]);
});

test.each([
  ['an undefined byte', (frame) => frame[2].toFixed(), ['onlyCodecErrors']],
  [
    'a DataView that is too short',
    (frame) => new DataView(frame.slice().buffer).getUint16(1),
    ['onlyCodecErrors'],
  ],
  ['a ByteBuffer that is too short', (frame) => fw.ByteBuffer.wrap(frame).readUint(3), []],
  ['a refusal', (frame) => frame[2] ?? assert.fail('too short'), []],
])('in map, %s is told apart as a crash or not', (_, read, expected) => {
  const layout = { lengthFieldLength: 1, stripHeader: true };
  const pipeline = () => fw.pipeline().add(new fw.LengthFieldBasedFrameDecoder(layout)).map(read);
  const wrap = (payload) => Uint8Array.of(payload.length, ...payload);
  expect(failing({ pipeline, inputs: fc.uint8Array({ minLength: 3, maxLength: 3 }), wrap })).toEqual(
    expected,
  );
});

test('roundTrip tells classes apart', () => {
  class On {}
  class Off {}
  const codec = (Read) => ({
    pipeline: () =>
      lines().map(
        () => new Read(),
        () => 'x',
      ),
    messages: fc.constant(new On()),
  });
  expect([failing(codec(On)), failing(codec(Off))]).toEqual([[], ['roundTrip']]);
});

test('the flood of heldBytesWithinLimit reaches the default limit, and finds a bound that is too low', () => {
  const codec = (maxHeldBytes) =>
    codecProperties({ pipeline: lines, messages: fc.uint8Array({ min: 32 }), maxHeldBytes })
      .heldBytesWithinLimit;
  expect(
    [2 ** 23 + 1, 2 ** 22].map((limit) => fc.check(codec(limit), { ...SEED, endOnFailure: true }).failed),
  ).toEqual([false, true]);
});

test('an async pipeline is refused, and the file is left as it was', () => {
  const file = join(scratchFolder(), 'cases.jsonl');
  const text = '{"name":"a","protocol":"own","input":"a\\n"}\n';
  writeFileSync(file, text);
  expect(() =>
    updateFixtures(file, { pipeline: () => lines().add(async (line, ctx) => ctx.emit(await line)) }),
  ).toThrow('synchronous');
  expect(readFileSync(file, 'utf8')).toBe(text);
});

test("a fixture can list every error's code, which is then checked and kept up to date", () => {
  const fixture = {
    name: 'a',
    protocol: 'line',
    options: { maxFrameLength: 1 },
    input: 'ab\nc',
    expect: [],
    errors: ['frame.too-long'],
  };
  expect(() => checkFixture(fixture)).toThrow('frame.truncated');
  const file = join(scratchFolder(), 'cases.jsonl');
  writeFileSync(file, JSON.stringify(fixture));
  updateFixtures(file);
  expect(loadFixtures(file)[0].errors).toEqual(['frame.too-long', 'frame.truncated']);
});
