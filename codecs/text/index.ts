export {
  ContentLengthFrameDecoder,
  ContentLengthFrameEncoder,
  type ContentLengthOptions,
} from './content-length.js';
export { JsonCodec, type JsonCodecOptions } from './json-codec.js';
export { JsonObjectDecoder, type JsonObjectDecoderOptions } from './json-object-decoder.js';
export { SseDecoder, type SseDecoderOptions } from './sse-decoder.js';
export { SseEncoder } from './sse-encoder.js';
export { type SseComment, type SseEvent, type SseOutboundEvent, sseEvent } from './sse-messages.js';
export { StringDecoder } from './string-decoder.js';
