import fc from 'fast-check';
import type { LengthFieldDecoderOptions } from '../../codecs/framing/length-field.js';
import { flag, type Options, readOptions } from '../../support/options.js';
import type { MessageRecord } from '../records.js';
import { byteStrings, type Sample, spelt } from './spelling.js';

type Layout = {
  lengthFieldOffset: number;
  lengthFieldLength: 1 | 2 | 3 | 4 | 8;
  lengthAdjustment: number;
  byteOrder: 'big' | 'little';
  initialBytesToStrip: number;
} & Pick<LengthFieldDecoderOptions, 'lengthFieldFormat' | 'stripHeader'> & {
    lengthFieldSeparator?: string;
    magic?: string;
    terminator?: string;
  };

/** Which options generated streams have. */
export type Coverage = {
  /** Whether to also use other length formats, separators, terminators, magic and several delimiters. Default false. */
  everyOption?: boolean | undefined;
};

export const COVERAGE: Options<Coverage> = { everyOption: flag(false) };

const binaryLayouts = fc
  .tuple(
    fc.nat(4),
    fc.constantFrom(4, 1, 2, 3, 8),
    fc.integer({ min: -12, max: 4 }),
    fc.constantFrom('big', 'little'),
    fc.nat(12),
  )
  .map(([lengthFieldOffset, lengthFieldLength, lengthAdjustment, byteOrder, strip]): Layout => {
    const initialBytesToStrip = Math.min(strip, lengthFieldOffset + lengthFieldLength);
    return { lengthFieldOffset, lengthFieldLength, lengthAdjustment, byteOrder, initialBytesToStrip };
  });

const allLayouts = fc
  .tuple(
    binaryLayouts,
    fc.constantFrom('binary', 'decimal', 'hex', 'bcd', 'varint'),
    fc.constantFrom(undefined, ' ', ':\n'),
    fc.constantFrom(undefined, ',', '\r\n'),
    fc.boolean(),
    fc.boolean(),
  )
  .map(([layout, lengthFieldFormat, separator, terminator, hasMagic, stripHeader]): Layout => {
    const isText = lengthFieldFormat === 'decimal' || lengthFieldFormat === 'hex';
    return {
      ...layout,
      lengthFieldFormat,
      lengthFieldLength:
        lengthFieldFormat === 'binary' || layout.lengthFieldLength > 3 ? layout.lengthFieldLength : 3,
      byteOrder: isText || lengthFieldFormat === 'varint' ? 'big' : layout.byteOrder,
      initialBytesToStrip: stripHeader
        ? 0
        : Math.min(layout.initialBytesToStrip, layout.lengthFieldOffset + 1),
      stripHeader,
      ...(isText && separator && { lengthFieldSeparator: separator }),
      ...(terminator && { terminator }),
      ...(hasMagic && layout.lengthFieldOffset > 0 && { magic: 'MH'.slice(0, layout.lengthFieldOffset) }),
    };
  });

/** Options of `LengthFieldBasedFrameDecoder`: every width and byte order, with offsets, adjustments and stripping. */
export function lengthFieldLayouts(options?: Coverage): fc.Arbitrary<Layout> {
  return readOptions('lengthFieldLayouts', COVERAGE, options).everyOption ? allLayouts : binaryLayouts;
}

const payloads = fc.array(byteStrings, { minLength: 1, maxLength: 4 });

function records(frames: string[]): MessageRecord[] {
  return frames.map((data) => ({ type: 'bytes', data }));
}

function fieldOf(value: number, layout: Layout): string {
  const { lengthFieldFormat: format, lengthFieldLength: width, lengthFieldSeparator: separator } = layout;
  if (format === 'varint')
    return String.fromCharCode(...(value < 128 ? [value] : [value | 0x80, value >> 7]));
  const digits = value.toString(format === 'decimal' || format === 'bcd' ? 10 : 16);
  if (format === 'decimal' || format === 'hex')
    return separator ? digits + separator : digits.padStart(width, '0');
  const field = (digits.padStart(2 * width, '0').match(/../g) ?? []).map((pair) =>
    String.fromCharCode(Number.parseInt(pair, 16)),
  );
  return (layout.byteOrder === 'big' ? field : field.reverse()).join('');
}

export function lengthFieldSamples(coverage?: Coverage): fc.Arbitrary<Sample> {
  return fc.tuple(lengthFieldLayouts(coverage), payloads).map(([layout, contents]) => {
    const { magic = '', terminator = '', lengthAdjustment } = layout;
    const frames = contents.map((content) => {
      const payload = content.slice(0, 240).padEnd(lengthAdjustment, '.');
      const header =
        `${magic}\xffH\0\n`.slice(0, layout.lengthFieldOffset) +
        fieldOf(payload.length - lengthAdjustment, layout);
      return {
        text: header + payload,
        stripped: layout.stripHeader ? header.length : layout.initialBytesToStrip,
      };
    });
    return {
      options: { ...layout },
      input: frames.map(({ text }) => text + terminator).join(''),
      expect: records(frames.map(({ text, stripped }) => text.slice(stripped))),
    };
  });
}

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

export const markedSamples: fc.Arbitrary<Sample> = spelt(
  fc.tuple(
    fc.constantFrom(['\r\n', '\n'], ['\r\n', '\r', '\0'], ['\x1c\r']),
    fc.constantFrom('', '\x0b', 'aa:'),
    fc.boolean(),
    payloads,
  ),
  ([delimiter, magic, keepDelimiter, contents], speller) => {
    const frames = contents.map((content) => {
      const payload = [...content].filter((character) => !delimiter.join('').includes(character)).join('');
      return [payload, speller.pick(...delimiter)];
    });
    return {
      options: { delimiter, keepDelimiter, ...(magic && { magic }) },
      input: frames.map((frame) => magic + frame.join('')).join(''),
      expect: records(frames.map((frame) => (keepDelimiter ? frame.join('') : frame[0]))),
    };
  },
);

export const fixedLengthSamples: fc.Arbitrary<Sample> = fc
  .tuple(fc.integer({ min: 1, max: 20 }), payloads)
  .map(([frameLength, contents]) => {
    const frames = contents.map((content) => content.padEnd(frameLength, '.').slice(0, frameLength));
    return { options: { frameLength }, input: frames.join(''), expect: records(frames) };
  });

export const slipSamples: fc.Arbitrary<Sample> = spelt(payloads, (contents, speller) => {
  const frames = contents.map((content) => content + speller.pick('.', '\xc0', '\xdb', '\xdb\xdc'));
  const stuff = (frame: string): string =>
    frame.replaceAll('\xdb', '\xdb\xdd').replaceAll('\xc0', '\xdb\xdc');
  const input = frames.map((frame) => `${speller.pick('', '\xc0', '\xc0\xc0')}${stuff(frame)}\xc0`).join('');
  return { options: {}, input, expect: records(frames) };
});

export const cobsSamples: fc.Arbitrary<Sample> = spelt(payloads, (frames, speller) => {
  const stuffRun = (run: string): string =>
    run.length < 254
      ? String.fromCharCode(run.length + 1) + run
      : `\xff${run.slice(0, 254)}${stuffRun(run.slice(254))}`;
  const input = frames
    .map((frame) => `${speller.pick('', '\0')}${frame.split('\0').map(stuffRun).join('')}\0`)
    .join('');
  return { options: {}, input, expect: records(frames) };
});

export const pktLineSamples: fc.Arbitrary<Sample> = spelt(payloads, (contents, speller) => {
  const frames = contents.flatMap((content) => [
    (content.length + 4).toString(16).padStart(4, '0') + content,
    ...speller.pick([], ['0000'], ['0001'], ['0002']),
  ]);
  return { options: {}, input: frames.join(''), expect: records(frames) };
});
