import fc from 'fast-check';
import { CobsFrameEncoder } from '../../codecs/framing/cobs.js';
import { DELIMITER_OPTIONS, DelimiterFrameEncoder } from '../../codecs/framing/delimited.js';
import { FixedLengthFrameEncoder } from '../../codecs/framing/fixed-length.js';
import { LENGTH_FIELD_OPTIONS, LengthFieldPrepender } from '../../codecs/framing/length-field.js';
import { LineEncoder } from '../../codecs/framing/line.js';
import { SlipFrameEncoder } from '../../codecs/framing/slip.js';
import { VarintLengthPrepender } from '../../codecs/framing/varint.js';
import type { FramingName } from '../../protocols/framing.js';
import { pickOptions } from '../../support/options.js';
import {
  cobsSamples,
  delimiterSamples,
  fixedLengthSamples,
  lengthFieldSamples,
  lineSamples,
  markedSamples,
  pktLineSamples,
  slipSamples,
  varintSamples,
} from './framing.js';
import { type BuiltIn, limits } from './subject.js';

const frameLimits = limits({ maxFrameLength: [0, 30] });

// A prepender is given what a decoder leaves when it strips the field alone.
const writableFrames = lengthFieldSamples({ everyOption: true }).map(({ options, expect }) => {
  const least = options.lengthAdjustment as number;
  const frames = expect.map((record) => ({
    ...record,
    data: (record as { data: string }).data.slice(0, 240).padEnd(least, '.'),
  }));
  return {
    options: {
      ...options,
      lengthFieldOffset: 0,
      magic: undefined,
      initialBytesToStrip: 0,
      stripHeader: true,
    },
    expect: frames,
  };
});

export const FRAMING_BUILT_IN: Readonly<Record<FramingName, BuiltIn>> = {
  'length-field': {
    samples: lengthFieldSamples(),
    moreSamples: lengthFieldSamples({ everyOption: true }),
    writable: writableFrames,
    limits: limits({ maxFrameLength: [12, 40] }),
    encoder: (options) => new LengthFieldPrepender(pickOptions(LENGTH_FIELD_OPTIONS, options)),
  },
  varint: { samples: varintSamples, limits: frameLimits, encoder: () => new VarintLengthPrepender() },
  line: { samples: lineSamples, limits: frameLimits, encoder: () => new LineEncoder() },
  delimiter: {
    samples: delimiterSamples,
    moreSamples: markedSamples,
    writable: fc.oneof(
      delimiterSamples,
      markedSamples.filter(({ options }) => !options.keepDelimiter),
    ),
    limits: frameLimits,
    encoder: (options) => new DelimiterFrameEncoder(pickOptions(DELIMITER_OPTIONS, options) as never),
  },
  'fixed-length': {
    samples: fixedLengthSamples,
    limits: limits({}),
    encoder: (options) => new FixedLengthFrameEncoder(options as never),
  },
  // Stuffed, a payload can be twice as long.
  slip: { samples: slipSamples, limits: frameLimits, allowance: 31, encoder: () => new SlipFrameEncoder() },
  cobs: { samples: cobsSamples, limits: frameLimits, encoder: () => new CobsFrameEncoder() },
  // Its frames are whole, so they are written as they are.
  'pkt-line': { samples: pktLineSamples, limits: limits({ maxFrameLength: [4, 30] }), encoder: () => ({}) },
};
