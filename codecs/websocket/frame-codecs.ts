import type { Context } from '../../pipeline/handler.js';
import { kindOf } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { type Options, oneOf, readOptions, required } from '../../support/options.js';
import { type Built, WireEncoder } from '../wire.js';
import type { WebSocketControl, WebSocketMessage, WebSocketPart } from './messages.js';
import { WebSocketReader, type WebSocketRole } from './reader.js';
import { WEBSOCKET_RULES } from './rules.js';
import { FrameWriter, isWebSocketOutput } from './writer.js';

type RoleOptions = {
  /** Which end of the connection this is. A server reads masked frames, and a client writes them. */
  role: WebSocketRole;
};

const OPTIONS: Options<RoleOptions> = { role: required(oneOf('server', 'client')) };

/**
 * Reads WebSocket as `WebSocketCodec` does, and answers nothing: pings and the Close are yours to answer. Input
 * ends at a Close.
 *
 * @example
 * pipeline().add(new WebSocketFrameDecoder({ role: 'client' })).add(new WebSocketFrameAggregator());
 */
export class WebSocketFrameDecoder extends WebSocketReader<never> {
  override readonly name: string = 'WebSocketFrameDecoder';

  constructor(options: RoleOptions) {
    super(readOptions('WebSocketFrameDecoder', OPTIONS, options).role);
  }

  /** @internal An inflater must follow. */
  allowCompression(isAllowed: boolean): this {
    this.allowsCompression = isAllowed;
    return this;
  }

  /** @internal */
  protected onControl(message: WebSocketControl, ctx: Context): void {
    ctx.emit(message);
    if (message.kind === 'websocket.close') this.endInput(ctx);
  }
}

/** Makes a frame of each WebSocket message or content part, masked for a client. */
export class WebSocketFrameEncoder extends WireEncoder<WebSocketMessage | WebSocketPart> {
  override readonly name: string = 'WebSocketFrameEncoder';
  override readonly protocolRules: ProtocolRules = WEBSOCKET_RULES;
  readonly #writer: FrameWriter;

  constructor(options: RoleOptions) {
    super();
    this.#writer = new FrameWriter(readOptions('WebSocketFrameEncoder', OPTIONS, options).role === 'client');
  }

  override takes(message: unknown): boolean {
    return isWebSocketOutput(kindOf(message));
  }

  /** @internal */
  protected build(message: WebSocketMessage | WebSocketPart): Built {
    return this.#writer.encode(message);
  }
}
