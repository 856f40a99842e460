import type { Flow } from '../../pipeline/flow.js';
import type { Context } from '../../pipeline/handler.js';
import { readOptions } from '../../support/options.js';
import { writeBuilt } from '../wire.js';
import { DECODER_OPTIONS, type StompDecoderOptions, StompReader } from './decoder.js';
import { isStompOutput, type StompOutput, StompWriter } from './writer.js';

/**
 * Both directions of STOMP, for a client or a broker. A CONNECTED frame, read or written, sets the
 * version of both. Until then, unless it is given a version, it follows the offer of CONNECT.
 *
 * @example
 * pipeline().add(new StompCodec()).add(new StompSubframeAggregator());
 */
export class StompCodec extends StompReader<Flow<never, never, StompOutput, Uint8Array>> {
  override readonly name: string = 'StompCodec';
  readonly #writer = new StompWriter(this.session);

  constructor(options?: StompDecoderOptions) {
    super(readOptions('StompCodec', DECODER_OPTIONS, options));
    this.session.isUndecided = options?.version === undefined;
  }

  override takes(message: unknown): boolean {
    return isStompOutput(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    if (isStompOutput(message)) writeBuilt(this.#writer.encode(message as StompOutput), ctx);
    else ctx.write(message);
  }
}
