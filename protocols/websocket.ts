import { AGGREGATOR_OPTIONS } from '../aggregators/message-aggregator.js';
import { WebSocketFrameAggregator } from '../aggregators/websocket-frame-aggregator.js';
import { type ByteString, fromByteString } from '../buffer/byte-string.js';
import { readLatin1, readUtf8, utf8Bytes } from '../buffer/text.js';
import { parseDeflate } from '../codecs/websocket/deflate.js';
import { WebSocketFrameDecoder } from '../codecs/websocket/frame-codecs.js';
import { WebSocketInflater } from '../codecs/websocket/inflater.js';
import {
  Data,
  isOwnMessage,
  type WebSocketHead,
  type WebSocketMessage,
  webSocketClose,
} from '../codecs/websocket/messages.js';
import type { Zlib } from '../codecs/websocket/raw-inflate.js';
import { WEBSOCKET_RULES } from '../codecs/websocket/rules.js';
import type { AnyHandler } from '../pipeline/channel.js';
import { flag, oneOf, pickOptions, readOptions, show } from '../support/options.js';
import type { Protocol } from './protocol.js';

/** The data of a close is its reason. */
export type WebSocketRecord =
  | { type: 'websocket'; opcode: 'text' | 'binary' | 'ping' | 'pong'; data: ByteString }
  | { type: 'websocket'; opcode: 'close'; code: number; data: ByteString };

const OPTIONS = { role: oneOf('server', 'client'), deflate: flag(false), ...AGGREGATOR_OPTIONS };

// An import would tie framewright/fuzz to Node.
function inflater(output: number): AnyHandler {
  const zlib = globalThis.process?.getBuiltinModule?.('zlib') as Zlib | undefined;
  if (!zlib) throw new Error('Reading compressed WebSocket messages needs Node 20.16 or later');
  // Deflate adds a few bytes to what it cannot compress.
  return new WebSocketInflater(zlib, { input: 2 * output + 1024, streams: Infinity, output }, true);
}

export const WEBSOCKET: Protocol = {
  options: OPTIONS,
  handlers(options) {
    const { role, deflate, maxContentLength } = readOptions(
      'websocket',
      OPTIONS,
      pickOptions(OPTIONS, options),
    );
    return [
      new WebSocketFrameDecoder({ role }).allowCompression(deflate),
      ...(deflate ? [inflater(maxContentLength)] : []),
      new WebSocketFrameAggregator({ maxContentLength }),
    ];
  },
  rules: WEBSOCKET_RULES,
  records: {
    types: ['websocket'],
    toRecord(message): WebSocketRecord | undefined {
      if (!isOwnMessage(message)) return undefined;
      if (message.kind === 'websocket.close')
        return {
          type: 'websocket',
          opcode: 'close',
          code: message.code,
          data: readLatin1(utf8Bytes(message.reason)),
        };
      const opcode = message.kind.slice('websocket.'.length) as 'text';
      return { type: 'websocket', opcode, data: readLatin1(message.data) };
    },
    fromRecord(record: WebSocketRecord) {
      const data = fromByteString(record.data);
      if (record.opcode === 'close') return webSocketClose(record.code, readUtf8(data));
      if (/^(?:text|binary|ping|pong)$/.test(record.opcode))
        return new Data(`websocket.${record.opcode}`, data);
      throw new TypeError(`${show(record.opcode)} is not an opcode of WebSocket`);
    },
  },
  partialOf: (head: WebSocketHead, body) => new Data(`websocket.${head.type}`, body),
  optionsFor(side, upgrade) {
    const role = side === 'client' ? 'server' : 'client';
    return upgrade?.getAll('sec-websocket-extensions').some(parseDeflate)
      ? { role, deflate: true }
      : { role };
  },
  payloadOf(given) {
    const message = given as WebSocketMessage;
    return message.kind === 'websocket.text' || message.kind === 'websocket.binary'
      ? message.data
      : undefined;
  },
};
