import { count } from '../../support/escape.js';
import { readOptions } from '../../support/options.js';
import { type Built, wire } from '../wire.js';
import type { FrameDecoderOptions } from './frame.js';
import { FrameEncoder } from './frame-encoder.js';
import { StuffedFrameDecoder, type Stuffing } from './stuffed.js';

// Each block is a code, and one byte fewer than the code says. A zero follows it, unless it is full or the last.
const FULL_CODE = 0xff;
const FULL_BLOCK = FULL_CODE - 1;

const COBS: Stuffing = {
  delimiter: 0,
  longestStuffed: (length) => length + Math.floor(length / FULL_BLOCK) + 1,
  unstuff(stuffed) {
    const payload = new Uint8Array(stuffed.length - 1);
    let length = 0;
    for (let at = 0; at < stuffed.length; ) {
      const code = stuffed[at++];
      const end = at + code - 1;
      if (end > stuffed.length)
        return `Expected ${count(code - 1, 'byte')} after the COBS code ${code}, found ${stuffed.length - at}`;
      while (at < end) payload[length++] = stuffed[at++];
      if (code < FULL_CODE && at < stuffed.length) length++;
    }
    return length === payload.length ? payload : payload.subarray(0, length);
  },
};

/** Cuts a stream into frames that end in a zero, and undoes their consistent overhead byte stuffing. */
export class CobsFrameDecoder extends StuffedFrameDecoder {
  override readonly name: string = 'CobsFrameDecoder';

  constructor(options?: FrameDecoderOptions) {
    super('CobsFrameDecoder', COBS, options);
  }
}

/** Stuffs each write with COBS, and ends it with a zero. */
export class CobsFrameEncoder extends FrameEncoder {
  override readonly name: string = 'CobsFrameEncoder';

  constructor(options?: Record<string, never>) {
    super();
    readOptions('CobsFrameEncoder', {}, options ?? {});
  }

  /** @internal */
  protected frame(payload: Uint8Array): Built {
    const out = wire();
    for (let start = 0; ; ) {
      let end = start;
      while (end < payload.length && end - start < FULL_BLOCK && payload[end] !== 0) end++;
      out.byte(end - start + 1).copy(payload.subarray(start, end));
      if (end === payload.length) return out.byte(0).end();
      start = end - start === FULL_BLOCK ? end : end + 1;
    }
  }
}
