export {
  HttpObjectAggregator,
  type HttpObjectAggregatorOptions,
} from './aggregators/http-object-aggregator.js';
export { ListAggregator, type ListAggregatorOptions } from './aggregators/list-aggregator.js';
export {
  type ContinueResponse,
  MessageAggregator,
  type MessageAggregatorOptions,
  type PartRole,
} from './aggregators/message-aggregator.js';
export { RedisArrayAggregator } from './aggregators/redis-array-aggregator.js';
export { RedisBulkStringAggregator } from './aggregators/redis-bulk-string-aggregator.js';
export { StompSubframeAggregator } from './aggregators/stomp-subframe-aggregator.js';
export { WebSocketFrameAggregator } from './aggregators/websocket-frame-aggregator.js';
export { ByteBuffer, type ByteBufferOptions } from './buffer/byte-buffer.js';
export { CompositeBuffer } from './buffer/composite-buffer.js';
export { type HexDumpOptions, hexDump } from './buffer/hex-dump.js';
export type { ByteOrder } from './buffer/numbers.js';
export { startsTlsRecord } from './buffer/sniff.js';
export { EmbeddedChannel } from './channel/embedded-channel.js';
export { decodeAll, encodeAll } from './channel/one-shot.js';
export type { TransformOptions } from './channel/pipe.js';
export type { ChannelOptions } from './channel/stream-transport.js';
export { ByteToMessageDecoder } from './codecs/byte-to-message-decoder.js';
export * from './codecs/framing/index.js';
export type { HeadersInput } from './codecs/header-list.js';
export { HttpClientCodec } from './codecs/http/client-codec.js';
export { HttpRequestEncoder, HttpResponseEncoder } from './codecs/http/encoders.js';
export type { HttpHeaders } from './codecs/http/headers.js';
export {
  type HttpContent,
  type HttpEnd,
  type HttpRequest,
  type HttpRequestHead,
  type HttpRequestPart,
  type HttpResponse,
  type HttpResponseHead,
  type HttpResponsePart,
  httpContent,
  httpEnd,
  httpRequest,
  httpRequestHead,
  httpResponse,
  httpResponseHead,
} from './codecs/http/messages.js';
export type {
  HttpClientCodecOptions,
  HttpRequestDecoderOptions,
  HttpRequestEncoderOptions,
  HttpResponseDecoderOptions,
  HttpResponseEncoderOptions,
  HttpServerCodecOptions,
} from './codecs/http/options.js';
export { HttpRequestDecoder } from './codecs/http/request-decoder.js';
export { HttpResponseDecoder } from './codecs/http/response-decoder.js';
export { HttpServerCodec } from './codecs/http/server-codec.js';
export { type Encoded, MessageToByteEncoder } from './codecs/message-to-byte-encoder.js';
export { MessageToMessageDecoder } from './codecs/message-to-message-decoder.js';
export { MessageToMessageEncoder } from './codecs/message-to-message-encoder.js';
export {
  redisArray,
  redisBignum,
  redisBoolean,
  redisBulk,
  redisBulkError,
  redisCommand,
  redisDouble,
  redisError,
  redisInteger,
  redisMap,
  redisNull,
  redisPush,
  redisSet,
  redisSimple,
  redisVerbatim,
} from './codecs/redis/constructors.js';
export { RedisDecoder, type RedisDecoderOptions } from './codecs/redis/decoder.js';
export { RedisEncoder, type RedisEncoderOptions } from './codecs/redis/encoder.js';
export type {
  RedisAggregatePart,
  RedisBulk,
  RedisBulkEnd,
  RedisBulkHead,
  RedisBulkPart,
  RedisCommand,
  RedisContent,
  RedisEntry,
  RedisList,
  RedisMap,
  RedisMessage,
  RedisNullForm,
  RedisPart,
  RedisScalar,
  RedisVerbatim,
} from './codecs/redis/messages.js';
export {
  type RedisPushValue,
  RedisReplyError,
  type RedisValue,
  RedisValueDecoder,
  type RedisValueDecoderOptions,
} from './codecs/redis/value-decoder.js';
export { StompCodec } from './codecs/stomp/codec.js';
export { type StompDecoderOptions, StompSubframeDecoder } from './codecs/stomp/decoder.js';
export { type StompEncoderOptions, StompSubframeEncoder } from './codecs/stomp/encoder.js';
export type { StompCommand, StompVersion } from './codecs/stomp/grammar.js';
export type { StompHeaders } from './codecs/stomp/headers.js';
export {
  type StompContent,
  type StompEnd,
  type StompFrame,
  type StompHead,
  type StompHeartBeat,
  type StompPart,
  stompFrame,
} from './codecs/stomp/messages.js';
export * from './codecs/text/index.js';
export * from './codecs/websocket/index.js';
export { decodeStream } from './core/decode-stream.js';
export { createDecoder } from './core/decoder.js';
export { createEncoder } from './core/encoder.js';
export type { CallOptions } from './handlers/calls/call.js';
export { CallHandler } from './handlers/calls/call-handler.js';
export type { CallHandlerOptions } from './handlers/calls/options.js';
export type { DispatchContext } from './handlers/dispatch-call.js';
export {
  DispatchHandler,
  type DispatchHandlerOptions,
} from './handlers/dispatch-handler.js';
export {
  type FetchApplication,
  FetchHandler,
  type FetchHandlerOptions,
} from './handlers/http/fetch-handler.js';
export { HttpStreamHandler } from './handlers/http/stream-handler.js';
export {
  type HttpRequestStream,
  type HttpResponseStream,
  httpRequestStream,
  httpResponseStream,
} from './handlers/http/stream-messages.js';
export {
  type IdleEvent,
  IdleStateHandler,
  type IdleStateHandlerOptions,
} from './handlers/idle-state-handler.js';
export { LoggingHandler, type LoggingHandlerOptions } from './handlers/logging/logging-handler.js';
export { MetricsHandler, type MetricsSnapshot } from './handlers/metrics-handler.js';
export { SerialHandler, type SerialHandlerOptions } from './handlers/serial-handler.js';
export {
  StompHeartBeatHandler,
  type StompHeartBeatHandlerOptions,
} from './handlers/stomp-heart-beat-handler.js';
export {
  WebSocketClientHandshake,
  type WebSocketClientOptions,
} from './handlers/websocket/client-handshake.js';
export {
  WebSocketServerHandshake,
  type WebSocketServerOptions,
} from './handlers/websocket/server-handshake.js';
export type { Channel, LivePipeline } from './pipeline/channel.js';
export { CodecError, type CodecErrorKind, isCodecError } from './pipeline/codec-error.js';
export type { Flow } from './pipeline/flow.js';
export {
  type Arrival,
  type ChannelEvent,
  type CodecContext,
  type Context,
  Handler,
  type HandlerFunction,
} from './pipeline/handler.js';
export { type Pipeline, type PipelineOf, pipeline } from './pipeline/pipeline.js';
export type {
  MessageDescription,
  PendingCall,
  ProtocolRules,
  ReplyMatcher,
} from './pipeline/protocol-rules.js';
export type { Timer } from './pipeline/timer.js';
export { toTransformStream } from './web/transform-stream.js';
export { type AttachWebSocketOptions, attachWebSocket } from './web/web-socket.js';
export { attachStreams } from './web/web-streams.js';
