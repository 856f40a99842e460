import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { indexOfBytes } from '../../buffer/bytes.js';
import { asNoise, type CodecError, malformed } from '../../pipeline/codec-error.js';
import type { Context } from '../../pipeline/handler.js';
import { quote } from '../../support/escape.js';
import { failedCheck } from './frame.js';
import { hasMarkAt } from './marks.js';

// False starts can overlap, and checking each of many long ones would take quadratic time. So a long one is checked
// only while the checks that failed have looked at no more than some multiple of the stream.
const ALWAYS_CHECKED = 1024;
const CHECKED_FOR_EACH_BYTE = 32;

/** How a decoder finds its way back after noise: at the next magic or, if there is none, at the next byte. */
export class Hunt {
  readonly magic: Uint8Array | undefined;
  /** True from a stretch's one error until the next good frame. */
  isInNoise = false;
  #bytesCheckedInVain = 0;
  #furthestEnd = 0;

  constructor(magic: Uint8Array | undefined) {
    this.magic = magic;
  }

  /** Returns whether a frame may start at the reader index, and skips toward the next magic if none can. */
  seek(input: ByteBuffer, ctx: Context): boolean {
    const { magic } = this;
    const { bytes, readerIndex: start } = input;
    const isThere = magic === undefined || hasMarkAt(bytes, start, magic);
    if (isThere !== false || !magic) return isThere === true;
    const describe = (): string =>
      `Expected the magic ${quote(magic)}, found ${quote(bytes, start, start + magic.length)}`;
    this.skip(input, () => malformed('frame.bad-magic', describe()), ctx);
    return false;
  }

  /** Takes what is at the reader index for noise, and skips to where a frame may start. */
  skip(input: ByteBuffer, makeError: () => CodecError, ctx: Context): void {
    const { magic } = this;
    const { bytes, readerIndex: start } = input;
    const error = this.isInNoise ? undefined : makeError();
    let next = magic ? indexOfBytes(bytes, magic, start + 1) : start + 1;
    if (magic && next < 0) {
      next = Math.max(start + 1, bytes.length - magic.length + 1);
      while (hasMarkAt(bytes, next, magic) === false) next++;
    }
    input.moveTo(next);
    if (error) this.report(error, input.origin + start, ctx);
  }

  report(error: CodecError, offset: number, ctx: Context): void {
    if (this.isInNoise) return;
    this.isInNoise = true;
    ctx.emitError(asNoise(Object.assign(error, { offset, recoverable: true })));
  }

  /** Whether the frame from the reader index to `end` passes. If not, the hunt goes on from its second byte. */
  admits(input: ByteBuffer, end: number, passes: (frame: Uint8Array) => boolean, ctx: Context): boolean {
    const frame = input.range(input.readerIndex, end);
    this.#furthestEnd = Math.max(this.#furthestEnd, input.origin + end);
    const isLong = frame.length > ALWAYS_CHECKED;
    const isChecked =
      !isLong || this.#bytesCheckedInVain + frame.length <= CHECKED_FOR_EACH_BYTE * this.#furthestEnd;
    if (isChecked && passes(frame)) return true;
    if (isChecked && isLong) this.#bytesCheckedInVain += frame.length;
    this.skip(input, () => failedCheck(frame, 0), ctx);
    return false;
  }

  /** Whether what is left is only more of a stretch that has had its error. */
  explains(input: ByteBuffer): boolean {
    return this.isInNoise && input.readableBytes < (this.magic?.length ?? Infinity);
  }

  /** No more of the frame at the reader index will come. It may have been a false start, with good frames inside. */
  searchRest(input: ByteBuffer, error: CodecError, step: () => void, ctx: Context): void {
    while (input.readableBytes > 0) {
      const before = input.readerIndex;
      step();
      if (input.readerIndex === before) this.skip(input, () => error, ctx);
    }
  }
}
