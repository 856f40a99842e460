import { readLatin1 } from '../buffer/text.js';
import { CobsFrameDecoder } from '../codecs/framing/cobs.js';
import { ComputedLengthFrameDecoder } from '../codecs/framing/computed-length.js';
import { DELIMITER_DECODER_OPTIONS, DelimiterBasedFrameDecoder } from '../codecs/framing/delimited.js';
import { FIXED_LENGTH_OPTIONS, FixedLengthFrameDecoder } from '../codecs/framing/fixed-length.js';
import { FRAME_LIMIT } from '../codecs/framing/frame.js';
import {
  LENGTH_FIELD_DECODER_OPTIONS,
  LengthFieldBasedFrameDecoder,
} from '../codecs/framing/length-field.js';
import { LINE_DECODER_OPTIONS, LineBasedFrameDecoder } from '../codecs/framing/line.js';
import { SlipFrameDecoder } from '../codecs/framing/slip.js';
import { VarintFrameDecoder } from '../codecs/framing/varint.js';
import { type Protocol, stage, stages } from './protocol.js';

export type FramingName =
  'length-field' | 'varint' | 'line' | 'delimiter' | 'fixed-length' | 'slip' | 'cobs' | 'pkt-line';

/** Four hex digits that count themselves. 0000 to 0002 are packets with no data. */
function pktLineLength(bytes: Uint8Array): number | undefined {
  const digits = readLatin1(bytes, 0, Math.min(4, bytes.length));
  if (!/^[\da-f]*$/i.test(digits) || digits === '0003') return 0;
  return digits.length < 4 ? undefined : Math.max(4, Number.parseInt(digits, 16));
}

export const FRAMING: Readonly<Record<FramingName, Protocol>> = {
  'length-field': stages(stage(LengthFieldBasedFrameDecoder, LENGTH_FIELD_DECODER_OPTIONS)),
  varint: stages(stage(VarintFrameDecoder, FRAME_LIMIT)),
  line: stages(stage(LineBasedFrameDecoder, LINE_DECODER_OPTIONS)),
  delimiter: stages(stage(DelimiterBasedFrameDecoder, DELIMITER_DECODER_OPTIONS)),
  'fixed-length': stages(stage(FixedLengthFrameDecoder, FIXED_LENGTH_OPTIONS)),
  slip: stages(stage(SlipFrameDecoder, FRAME_LIMIT)),
  cobs: stages(stage(CobsFrameDecoder, FRAME_LIMIT)),
  'pkt-line': stages([
    (options: object) => new ComputedLengthFrameDecoder({ ...options, frameLength: pktLineLength }),
    FRAME_LIMIT,
  ]),
};
