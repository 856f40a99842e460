import zlib from 'node:zlib';
import { copyOf } from '../buffer/bytes.js';
import { Queue } from '../support/queue.js';

// Each WebSocket message is compressed by itself, so what one connection makes of some bytes serves every other.

/** More than Node has threads for would only take memory. */
const MOST_CONTEXTS = 8;

interface Deflated<Output> {
  readonly input: Uint8Array;
  readonly options: zlib.ZlibOptions;
  readonly output: Output;
}

/** The last result for each size of window, until the collector wants it. The bytes are compared, since arrays change. */
class Latest<Output> {
  readonly #results = new Map<unknown, WeakRef<Deflated<Output>>>();

  get(data: Uint8Array, options: zlib.ZlibOptions, deflate: (input: Uint8Array) => Output): Output {
    const last = this.#results.get(options.windowBits)?.deref();
    if (last && last.options.level === options.level && Buffer.compare(last.input, data) === 0)
      return last.output;
    // zlib's thread needs the copy too: a user who transferred the buffer under it would end the process.
    const input = copyOf(data);
    const result = { input, options, output: deflate(input) };
    this.#results.set(options.windowBits, new WeakRef(result));
    return result.output;
  }
}

const atOnce = new Latest<Uint8Array>();
const later = new Latest<Promise<Uint8Array>>();
const waiting = new Queue<() => void>();
let contexts = 0;

export function deflateAtOnce(data: Uint8Array, options: zlib.ZlibOptions): Uint8Array {
  return atOnce.get(data, options, (input) => copyOf(zlib.deflateRawSync(input, options)));
}

export function deflateLater(data: Uint8Array, options: zlib.ZlibOptions): Promise<Uint8Array> {
  return later.get(data, options, async (input) => {
    if (contexts < MOST_CONTEXTS) contexts++;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await new Promise((resolve, reject) =>
        zlib.deflateRaw(input, options, (error, result) => (error ? reject(error) : resolve(copyOf(result)))),
      );
    } finally {
      if (waiting.length === 0) contexts--;
      waiting.shift()?.();
    }
  });
}
