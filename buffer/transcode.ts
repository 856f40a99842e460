import { firstMarked } from './ascii.js';
import { LARGEST_WINDOW } from './latin1-window.js';
import { native } from './native.js';

const NO_MORE_MARKS = 0x7fff0000;

let units: DataView | undefined;
let unitBytes: Uint8Array;

/**
 * Decodes UTF-8 from `start`, as far as it is well formed, and returns the text and the bytes that it covers.
 * For each multi-byte character, `marks` gets the offset after it in the high 16 bits, and in the low ones how
 * many more bytes than UTF-16 units there are up to there. On mixed text this beats Node 20's own decoder.
 */
export function transcode(
  words: DataView,
  start: number,
  end: number,
  marks: Int32Array,
): { text: string; length: number } {
  unitBytes ??= new Uint8Array(2 * LARGEST_WINDOW);
  units ??= new DataView(unitBytes.buffer);
  const output = units;
  // Each step loads four bytes, so the last few of a stretch are left to the next.
  const lastStep = native ? Math.min(end - start, LARGEST_WINDOW) - 4 : -1;
  let count = 0;
  let shift = 0;
  let at = 0;
  while (at <= lastStep) {
    const word = words.getInt32(start + at, true);
    const to = (at - shift) << 1;
    if ((word & 0x80) === 0) {
      // All four bytes are widened, and those from the first that is not ASCII are then overwritten.
      const highBits = word & 0x80808080;
      output.setInt32(to, (word & 0xff) | ((word & 0xff00) << 8), true);
      output.setInt32(to + 4, ((word >> 16) & 0xff) | ((word >> 24) << 16), true);
      at += highBits === 0 ? 4 : firstMarked(highBits);
      continue;
    }
    const code = codePointOf(word);
    if (code < 0) break;
    const isPair = code > 0xffff;
    const size = code < 0x800 ? 2 : isPair ? 4 : 3;
    output.setInt32(to, isPair ? (0xd7c0 + (code >> 10)) | ((0xdc00 + (code & 0x3ff)) << 16) : code, true);
    at += size;
    shift += isPair ? 2 : size - 1;
    marks[count++] = (at << 16) | shift;
  }
  marks[count] = NO_MORE_MARKS;
  return { text: native?.readUtf16(unitBytes, 0, 2 * (at - shift)) ?? '', length: at };
}

/** The multi-byte character that a word starts with; -1 if it is cut, overlong or out of range (RFC 3629, 4). */
function codePointOf(word: number): number {
  if ((word & 0xc0e0) === 0x80c0) {
    const code = ((word & 0x1f) << 6) | ((word >> 8) & 0x3f);
    return code >= 0x80 ? code : -1;
  }
  if ((word & 0xc0c0f0) === 0x8080e0) {
    const code = ((word & 0x0f) << 12) | ((word >> 2) & 0xfc0) | ((word >> 16) & 0x3f);
    return code >= 0x800 && (code < 0xd800 || code > 0xdfff) ? code : -1;
  }
  const code =
    ((word & 0x07) << 18) | ((word & 0x3f00) << 4) | ((word >> 10) & 0xfc0) | ((word >> 24) & 0x3f);
  return (word & 0xc0c0c0f8) === (0x808080f0 | 0) && code >= 0x10000 && code <= 0x10ffff ? code : -1;
}
