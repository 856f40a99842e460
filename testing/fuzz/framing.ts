import fc from 'fast-check';
import type { LengthFieldDecoderOptions } from '../../codecs/framing/length-field.js';
import type { MessageRecord } from '../records.js';
import { byteStrings, type Sample, spelt } from './spelling.js';

type Layout = Required<Omit<LengthFieldDecoderOptions, 'maxFrameLength'>>;

/** Options of `LengthFieldBasedFrameDecoder`: every width and byte order, with offsets, adjustments and stripping. */
export function lengthFieldLayouts(): fc.Arbitrary<Layout> {
  return fc
    .tuple(
      fc.nat(4),
      fc.constantFrom(4, 1, 2, 3, 8),
      fc.integer({ min: -12, max: 4 }),
      fc.constantFrom('big', 'little'),
      fc.nat(12),
    )
    .map(([lengthFieldOffset, lengthFieldLength, lengthAdjustment, byteOrder, strip]) => {
      const initialBytesToStrip = Math.min(strip, lengthFieldOffset + lengthFieldLength);
      return { lengthFieldOffset, lengthFieldLength, lengthAdjustment, byteOrder, initialBytesToStrip };
    });
}

const payloads = fc.array(byteStrings, { minLength: 1, maxLength: 4 });

function records(frames: string[]): MessageRecord[] {
  return frames.map((data) => ({ type: 'bytes', data }));
}

function lengthFieldFrame(content: string, layout: Layout): string {
  const payload = content.slice(0, 240).padEnd(layout.lengthAdjustment, '.');
  const hex = (payload.length - layout.lengthAdjustment)
    .toString(16)
    .padStart(2 * layout.lengthFieldLength, '0');
  const field = (hex.match(/../g) ?? []).map((pair) => String.fromCharCode(Number.parseInt(pair, 16)));
  return (
    '\xffH\0\n'.slice(0, layout.lengthFieldOffset) +
    (layout.byteOrder === 'big' ? field : field.reverse()).join('') +
    payload
  );
}

export const lengthFieldSamples: fc.Arbitrary<Sample> = fc
  .tuple(lengthFieldLayouts(), payloads)
  .map(([layout, contents]) => {
    const frames = contents.map((content) => lengthFieldFrame(content, layout));
    return {
      options: { ...layout },
      input: frames.join(''),
      expect: records(frames.map((frame) => frame.slice(layout.initialBytesToStrip))),
    };
  });

export const varintSamples: fc.Arbitrary<Sample> = spelt(payloads, (frames, speller) => {
  const prefixed = frames.map((frame) => {
    const groups = frame.length < 128 ? [frame.length] : [frame.length % 128, frame.length >> 7];
    const padded = [...groups, ...Array<number>(speller.pick(0, 0, 1, 10 - groups.length)).fill(0)];
    return (
      String.fromCharCode(
        ...padded.map((group, index) => (index < padded.length - 1 ? group | 0x80 : group)),
      ) + frame
    );
  });
  return { options: {}, input: prefixed.join(''), expect: records(frames) };
});

export const lineSamples: fc.Arbitrary<Sample> = spelt(payloads, (contents, speller) => {
  const lines = contents.map((content) => content.replaceAll('\n', ''));
  const input = lines
    .map((line) => line + (line.endsWith('\r') ? '\r\n' : speller.pick('\n', '\r\n')))
    .join('');
  return { options: {}, input, expect: records(lines) };
});

export const delimiterSamples: fc.Arbitrary<Sample> = fc
  .tuple(fc.constantFrom('\0', '\r\n', 'aa', 'a:a0'), payloads)
  .map(([delimiter, contents]) => {
    const pieces = (contents.join(delimiter) + delimiter).split(delimiter).slice(0, -1);
    return {
      options: { delimiter },
      input: pieces.map((piece) => piece + delimiter).join(''),
      expect: records(pieces),
    };
  });

export const fixedLengthSamples: fc.Arbitrary<Sample> = fc
  .tuple(fc.integer({ min: 1, max: 20 }), payloads)
  .map(([frameLength, contents]) => {
    const frames = contents.map((content) => content.padEnd(frameLength, '.').slice(0, frameLength));
    return { options: { frameLength }, input: frames.join(''), expect: records(frames) };
  });
