import {
  DELIMITER_DECODER_OPTIONS,
  DelimiterBasedFrameDecoder,
  LINE_DECODER_OPTIONS,
  LineBasedFrameDecoder,
} from '../codecs/framing/delimited.js';
import { FIXED_LENGTH_OPTIONS, FixedLengthFrameDecoder } from '../codecs/framing/fixed-length.js';
import { FRAME_LIMIT } from '../codecs/framing/frame.js';
import {
  LENGTH_FIELD_DECODER_OPTIONS,
  LengthFieldBasedFrameDecoder,
} from '../codecs/framing/length-field.js';
import { VarintFrameDecoder } from '../codecs/framing/varint.js';
import { type Protocol, stage, stages } from './protocol.js';

export const LENGTH_FIELD: Protocol = stages(
  stage(LengthFieldBasedFrameDecoder, LENGTH_FIELD_DECODER_OPTIONS),
);
export const VARINT: Protocol = stages(stage(VarintFrameDecoder, FRAME_LIMIT));
export const LINE: Protocol = stages(stage(LineBasedFrameDecoder, LINE_DECODER_OPTIONS));
export const DELIMITER: Protocol = stages(stage(DelimiterBasedFrameDecoder, DELIMITER_DECODER_OPTIONS));
export const FIXED_LENGTH: Protocol = stages(stage(FixedLengthFrameDecoder, FIXED_LENGTH_OPTIONS));
