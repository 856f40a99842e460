export { WebSocketCodec, type WebSocketCodecOptions } from './codec.js';
export type { WebSocketDeflate } from './deflate.js';
export { WebSocketFrameDecoder, WebSocketFrameEncoder } from './frame-codecs.js';
export {
  type WebSocketClose,
  type WebSocketContent,
  type WebSocketControl,
  type WebSocketData,
  type WebSocketEnd,
  type WebSocketHead,
  type WebSocketMessage,
  type WebSocketPart,
  webSocketBinary,
  webSocketClose,
  webSocketPing,
  webSocketPong,
  webSocketText,
} from './messages.js';
export type { WebSocketPayloadOptions } from './packing.js';
export { WebSocketPayloadCodec } from './payload-codec.js';
