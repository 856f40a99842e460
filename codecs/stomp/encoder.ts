import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { type Options, readOptions } from '../../support/options.js';
import { type Built, WireEncoder } from '../wire.js';
import { type StompVersion, VERSION } from './grammar.js';
import { STOMP_RULES } from './rules.js';
import { isStompOutput, type StompOutput, StompWriter } from './writer.js';

/** Options of `StompSubframeEncoder`. */
export interface StompEncoderOptions {
  /** The version until it writes a CONNECTED frame. Default `'1.2'`. */
  version?: StompVersion | undefined;
}

const OPTIONS: Options<StompEncoderOptions> = { version: VERSION };

/** Encodes STOMP frames, whole or in parts, and heart-beats. It only writes; a client or a broker wants `StompCodec`. */
export class StompSubframeEncoder extends WireEncoder<StompOutput> {
  override readonly name: string = 'StompSubframeEncoder';
  override readonly protocolRules: ProtocolRules = STOMP_RULES;
  readonly #writer: StompWriter;

  constructor(options?: StompEncoderOptions) {
    super();
    this.#writer = new StompWriter({ ...readOptions('StompSubframeEncoder', OPTIONS, options) });
  }

  override takes(message: unknown): boolean {
    return isStompOutput(message);
  }

  /** @internal */
  protected build(message: StompOutput): Built {
    return this.#writer.encode(message);
  }
}
