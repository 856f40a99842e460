import { malformed } from '../../pipeline/codec-error.js';
import { quote } from '../../support/escape.js';
import { readOptions } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import type { FrameDecoderOptions } from './frame.js';
import { FrameEncoder } from './frame-encoder.js';
import { StuffedFrameDecoder, type Stuffing } from './stuffed.js';

// RFC 1055
const END = 0xc0;
const ESCAPE = 0xdb;
const ESCAPED_END = 0xdc;
const ESCAPED_ESCAPE = 0xdd;

const SLIP: Stuffing = {
  delimiter: END,
  longestStuffed: (length) => 2 * length,
  unstuff(stuffed) {
    let escapes = 0;
    for (let at = stuffed.indexOf(ESCAPE); at >= 0; at = stuffed.indexOf(ESCAPE, at + 2), escapes++) {
      if (stuffed[at + 1] === ESCAPED_END || stuffed[at + 1] === ESCAPED_ESCAPE) continue;
      const found = at + 1 < stuffed.length ? quote(stuffed, at + 1, at + 2) : 'the end of the frame';
      return `Expected 0xdc or 0xdd after SLIP's escape byte, found ${found}`;
    }
    if (escapes === 0) return stuffed;
    const payload = new Uint8Array(stuffed.length - escapes);
    for (let from = 0, to = 0; to < payload.length; to++) {
      const byte = stuffed[from++];
      payload[to] = byte !== ESCAPE ? byte : stuffed[from++] === ESCAPED_END ? END : ESCAPE;
    }
    return payload;
  },
};

/** Cuts a stream into SLIP frames (RFC 1055), and undoes their escapes. An end with nothing before it is no frame. */
export class SlipFrameDecoder extends StuffedFrameDecoder {
  override readonly name: string = 'SlipFrameDecoder';

  constructor(options?: FrameDecoderOptions) {
    super('SlipFrameDecoder', SLIP, options);
  }
}

/** Makes a SLIP frame of each write. An end byte goes before it too, which cuts off any noise. */
export class SlipFrameEncoder extends FrameEncoder {
  override readonly name: string = 'SlipFrameEncoder';

  constructor(options?: Record<string, never>) {
    super();
    readOptions('SlipFrameEncoder', {}, options ?? {});
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    if (payload.length === 0)
      throw malformed('frame.too-short', 'SLIP has no empty frame, so a reader would get nothing');
    const out = wire().byte(END);
    for (const byte of payload) {
      if (byte === END || byte === ESCAPE) out.byte(ESCAPE).byte(byte === END ? ESCAPED_END : ESCAPED_ESCAPE);
      else out.byte(byte);
    }
    return out.byte(END).end();
  }
}
