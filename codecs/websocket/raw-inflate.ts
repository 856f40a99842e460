import { concat, copyOf, NO_BYTES } from '../../buffer/bytes.js';

/** What this needs of `node:zlib`. */
export interface Zlib {
  inflateRawSync(input: Uint8Array, options: object): unknown;
}

/** A last block that repeats the byte before it, which only a dictionary can supply. */
const REPEAT = [3, 2, 0];
const takesDictionary = new WeakMap<Zlib, boolean>();

/** Deno's zlib ignores the dictionary of a raw stream. */
function probe(zlib: Zlib): boolean {
  try {
    zlib.inflateRawSync(Uint8Array.from(REPEAT), { dictionary: Uint8Array.of(0) });
    return true;
  } catch {
    return false;
  }
}

/** A block that holds the bytes as they are, and so puts them in the window (RFC 1951, 3.2.4). */
function storedBlock(bytes: Uint8Array): Uint8Array {
  const { length } = bytes;
  return concat([Uint8Array.of(0, length, length >> 8, ~length, ~length >> 8), bytes]);
}

/** Inflates one stream, which may refer to `window`. Undefined if its output would be over `room`. */
export function inflateRaw(
  zlib: Zlib,
  input: Uint8Array,
  window: Uint8Array | undefined,
  room: number,
): { data: Uint8Array; consumed: number } | undefined {
  if (window && !takesDictionary.has(zlib)) takesDictionary.set(zlib, probe(zlib));
  const replayed = window && !takesDictionary.get(zlib) ? window : NO_BYTES;
  const whole = replayed === NO_BYTES ? input : concat([storedBlock(replayed), input]);
  try {
    const options = { dictionary: window, maxOutputLength: replayed.length + room + 1, info: true };
    const { buffer, engine } = zlib.inflateRawSync(whole, options) as {
      buffer: Uint8Array;
      engine: { bytesWritten: number };
    };
    const data = buffer.subarray(replayed.length);
    const consumed = engine.bytesWritten - (whole.length - input.length);
    return data.length > room ? undefined : { data: copyOf(data), consumed };
  } catch (error) {
    if ((error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE') return undefined;
    throw error;
  }
}
