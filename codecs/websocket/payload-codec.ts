import { type Bytes, isBytes } from '../../buffer/bytes.js';
import type { Flow } from '../../pipeline/flow.js';
import { type Context, kindOf, StatefulHandler } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import { abnormalClose, isNormalClose } from './grammar.js';
import {
  Data,
  type WebSocketClose,
  type WebSocketData,
  type WebSocketMessage,
  type WebSocketPart,
} from './messages.js';
import { PAYLOAD_OPTIONS, pack, type WebSocketPayloadOptions } from './packing.js';
import { isWebSocketOutput } from './writer.js';

type Sent = WebSocketData<'text'> | WebSocketData<'binary'>;

/**
 * Carries a byte protocol over WebSocket. The payloads that come are one stream of bytes, and each message that
 * is written leaves as one WebSocket message. It goes after `WebSocketCodec`, and needs no aggregator.
 *
 * @example
 * pipeline().add(new WebSocketCodec({ role: 'server' })).add(new WebSocketPayloadCodec()).add(new StompCodec());
 */
export class WebSocketPayloadCodec extends StatefulHandler<
  Flow<WebSocketPart | WebSocketMessage, Bytes, Uint8Array, Sent>
> {
  override readonly name: string = 'WebSocketPayloadCodec';
  readonly #settings: WebSocketPayloadOptions;
  /** The code of a Close that was written. Its echo is no failure. */
  #ownCode: number | undefined;

  constructor(options?: WebSocketPayloadOptions) {
    super();
    this.#settings = readOptions('WebSocketPayloadCodec', PAYLOAD_OPTIONS, options);
  }

  override onRead(given: unknown, ctx: Context): void {
    const message = given as WebSocketPart | WebSocketMessage;
    const kind = message?.kind;
    if (kind === 'websocket.content' || kind === 'websocket.text' || kind === 'websocket.binary') {
      if (message.data.length > 0) ctx.emit(message.data);
    } else if (kind === 'websocket.close') {
      if (!isNormalClose(message.code) && message.code !== this.#ownCode)
        ctx.emitError(abnormalClose(message.code, message.reason));
    } else if (!isWebSocketOutput(kind)) ctx.emit(message);
  }

  override takes(message: unknown): boolean {
    return isBytes(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (!isBytes(message)) {
      if (kindOf(message) === 'websocket.close') this.#ownCode ??= (message as WebSocketClose).code;
      ctx.write(message);
      return;
    }
    const { isText, pieces } = pack(message, this.#settings);
    for (const piece of pieces) ctx.write(new Data(isText ? 'websocket.text' : 'websocket.binary', piece));
  }
}
