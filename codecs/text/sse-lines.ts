import { COLON, CR, LF } from '../../buffer/ascii.js';
import { indexOfByte, viewOf } from '../../buffer/bytes.js';
import { WINDOW_SIZE } from '../../buffer/latin1-window.js';

/** A search for a kind of line end that the stream does not use goes no further than this. */
const SEARCH_SIZE = 16 * WINDOW_SIZE;

/** The index of the first CR or LF from `from`, or the length of the array. */
export function findLineEnd(bytes: Uint8Array, from: number): number {
  for (let at = from; at < bytes.length; at += SEARCH_SIZE) {
    const stretch = viewOf(bytes, at, Math.min(bytes.length, at + SEARCH_SIZE));
    const lf = indexOfByte(stretch, LF, 0);
    const cr = indexOfByte(stretch, CR, 0);
    if (lf >= 0 || cr >= 0) return at + firstOf(lf, cr);
  }
  return bytes.length;
}

/** The lower of two indices, of which one may be -1. */
export function firstOf(lf: number, cr: number): number {
  return cr < 0 || (lf >= 0 && lf < cr) ? lf : cr;
}

/** Whether a line starts with `data:`. */
export function isData(bytes: Uint8Array, at: number): boolean {
  return (
    bytes[at] === 0x64 &&
    bytes[at + 1] === 0x61 &&
    bytes[at + 2] === 0x74 &&
    bytes[at + 3] === 0x61 &&
    bytes[at + 4] === COLON
  );
}

/** Whether a line starts with `event:`. */
export function isType(bytes: Uint8Array, at: number): boolean {
  return (
    bytes[at] === 0x65 &&
    bytes[at + 1] === 0x76 &&
    bytes[at + 2] === 0x65 &&
    bytes[at + 3] === 0x6e &&
    bytes[at + 4] === 0x74 &&
    bytes[at + 5] === COLON
  );
}

export function nameOf(line: string): string {
  const colon = line.indexOf(':');
  return colon < 0 ? line : line.slice(0, colon);
}
