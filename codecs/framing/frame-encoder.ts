import { isBytes } from '../../buffer/bytes.js';
import { transientUtf8 } from '../../buffer/text.js';
import { type Built, WireEncoder } from '../wire.js';

/** The base of encoders that make a frame of each write of bytes, or of text as UTF-8. */
export abstract class FrameEncoder extends WireEncoder<Uint8Array | string> {
  constructor() {
    super();
    // An own property, since the base class answers for encoders that keep state.
    this.sharable = true;
  }

  /** @internal */
  protected abstract frame(payload: Uint8Array): Built;

  override takes(message: unknown): boolean {
    return typeof message === 'string' || isBytes(message);
  }

  /** @internal */
  protected build(message: Uint8Array | string): Built {
    return this.frame(typeof message === 'string' ? transientUtf8(message) : message);
  }
}
