export { CobsFrameDecoder, CobsFrameEncoder } from './cobs.js';
export { ComputedLengthFrameDecoder, type ComputedLengthOptions } from './computed-length.js';
export {
  DelimiterBasedFrameDecoder,
  type DelimiterDecoderOptions,
  DelimiterFrameEncoder,
  type DelimiterOptions,
} from './delimited.js';
export {
  FixedLengthFrameDecoder,
  FixedLengthFrameEncoder,
  type FixedLengthOptions,
} from './fixed-length.js';
export type { FrameDecoderOptions } from './frame.js';
export {
  LengthFieldBasedFrameDecoder,
  type LengthFieldDecoderOptions,
  type LengthFieldOptions,
  LengthFieldPrepender,
} from './length-field.js';
export {
  LineBasedFrameDecoder,
  type LineDecoderOptions,
  LineEncoder,
  type LineEncoderOptions,
} from './line.js';
export { SlipFrameDecoder, SlipFrameEncoder } from './slip.js';
export { VarintFrameDecoder, VarintLengthPrepender } from './varint.js';
