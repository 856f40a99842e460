import { DELIMITER_DECODER_OPTIONS, DelimiterBasedFrameDecoder } from '../codecs/framing/delimited.js';
import { FIXED_LENGTH_OPTIONS, FixedLengthFrameDecoder } from '../codecs/framing/fixed-length.js';
import { FRAME_LIMIT } from '../codecs/framing/frame.js';
import {
  LENGTH_FIELD_DECODER_OPTIONS,
  LengthFieldBasedFrameDecoder,
} from '../codecs/framing/length-field.js';
import { LINE_DECODER_OPTIONS, LineBasedFrameDecoder } from '../codecs/framing/line.js';
import { VarintFrameDecoder } from '../codecs/framing/varint.js';
import { type Protocol, stage, stages } from './protocol.js';

export type FramingName = 'length-field' | 'varint' | 'line' | 'delimiter' | 'fixed-length';

export const FRAMING: Readonly<Record<FramingName, Protocol>> = {
  'length-field': stages(stage(LengthFieldBasedFrameDecoder, LENGTH_FIELD_DECODER_OPTIONS)),
  varint: stages(stage(VarintFrameDecoder, FRAME_LIMIT)),
  line: stages(stage(LineBasedFrameDecoder, LINE_DECODER_OPTIONS)),
  delimiter: stages(stage(DelimiterBasedFrameDecoder, DELIMITER_DECODER_OPTIONS)),
  'fixed-length': stages(stage(FixedLengthFrameDecoder, FIXED_LENGTH_OPTIONS)),
};
