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
export { VarintFrameDecoder, VarintLengthPrepender } from './varint.js';
