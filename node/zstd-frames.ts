const MAGIC = 0xfd2fb528;
const SKIPPABLE_MAGIC = 0x184d2a50;
const RUN_BLOCK = 1;

/** Yields a number to be given that many bytes as a little-endian integer, and a negative one to have them passed. */
function* walk(): Generator<number, boolean, number> {
  const magic = yield 4;
  if (magic >>> 4 === SKIPPABLE_MAGIC >>> 4) {
    yield -(yield 4);
    return true;
  }
  if (magic !== MAGIC) return false;
  const descriptor = yield 1;
  const isSingleSegment = (descriptor >> 5) & 1;
  yield -(1 - isSingleSegment + [0, 1, 2, 4][descriptor & 3] + [isSingleSegment, 2, 4, 8][descriptor >> 6]);
  for (let block = 0; (block & 1) === 0; ) {
    block = yield 3;
    yield -(((block >> 1) & 3) === RUN_BLOCK ? 1 : block >> 3);
  }
  yield descriptor & 4 ? -4 : 0;
  return true;
}

/**
 * Finds where one zstd frame ends (RFC 8878, 3.1). Some versions of Node stop at the end of the first frame, and take
 * a frame that is cut for whole, so zlib's word cannot be taken for either.
 */
export class ZstdFrame {
  outcome: 'unfinished' | 'whole' | 'no-frame' = 'unfinished';
  readonly #steps = walk();
  #wanted = this.#steps.next().value as number;
  #read = 0;
  #value = 0;

  /** Returns how many of the bytes are the frame's. */
  scan(bytes: Uint8Array): number {
    let at = 0;
    while (this.outcome === 'unfinished') {
      const length = Math.min(Math.abs(this.#wanted) - this.#read, bytes.length - at);
      for (let index = 0; this.#wanted > 0 && index < length; index++)
        this.#value += bytes[at + index] * 256 ** (this.#read + index);
      at += length;
      this.#read += length;
      if (this.#read < Math.abs(this.#wanted)) break;
      const { done, value } = this.#steps.next(this.#value);
      if (done) this.outcome = value ? 'whole' : 'no-frame';
      else [this.#wanted, this.#read, this.#value] = [value, 0, 0];
    }
    return at;
  }
}
