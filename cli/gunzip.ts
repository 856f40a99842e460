import { createInflateRaw } from 'node:zlib';
import { type ByteParser, GZIP } from '../node/gzip-format.js';
import { Inflater } from '../node/inflater.js';
import { truncated } from '../pipeline/codec-error.js';
import { gzipError } from '../testing/read-capture.js';

/** zlib is given this much at a time, which bounds what it can give back. */
const STEP = 16 * 1024;

/** Input from which a reader takes only as much as is its own. */
class Source {
  /** What has been read and not taken. */
  rest: Uint8Array = new Uint8Array(0);
  readonly #chunks: AsyncIterator<Uint8Array>;

  constructor(chunks: AsyncIterator<Uint8Array>) {
    this.#chunks = chunks;
  }

  async hasMore(): Promise<boolean> {
    while (this.rest.length === 0) {
      const next = await this.#chunks.next();
      if (next.done) return false;
      this.rest = next.value;
    }
    return true;
  }

  async take(most: number): Promise<Uint8Array> {
    if (!(await this.hasMore())) throw truncated('capture.truncated', 'a gzip stream');
    const taken = this.rest.subarray(0, most);
    this.rest = this.rest.subarray(taken.length);
    return taken;
  }

  async expect(parser: ByteParser, fault: string): Promise<void> {
    let step = parser.next();
    while (!step.done) step = parser.next((await this.take(1))[0]);
    if (!step.value) throw gzipError(new Error(fault));
  }
}

async function* unpackMember(source: Source): AsyncGenerator<Uint8Array> {
  await source.expect(GZIP.header(), 'other data follows its end');
  const output: Uint8Array[] = [];
  const inflater = new Inflater(createInflateRaw(), (data) => output.push(data) > 0);
  let [checksum, length] = [GZIP.initialChecksum, 0];
  try {
    for (let after: Uint8Array | Error | undefined; after === undefined; ) {
      after = await inflater.push(await source.take(STEP)).catch(gzipError);
      for (const data of output.splice(0)) {
        [checksum, length] = [GZIP.checksum(data, checksum), length + data.length];
        yield data;
      }
      if (after instanceof Error) throw after;
      if (after) source.rest = Buffer.concat([after, source.rest]);
    }
  } finally {
    inflater.destroy();
  }
  await source.expect(GZIP.trailer(checksum, length), 'its checksum is wrong');
}

/** Unlike Node's own, it gives all its output before it fails for a bad checksum or for bytes after the end. */
export async function* gunzip(chunks: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  const source = new Source(chunks);
  try {
    while (await source.hasMore()) {
      // Zeros pad a file to a block.
      if (source.rest[0] === 0) await source.take(1);
      else yield* unpackMember(source);
    }
  } finally {
    await chunks.return(undefined);
  }
}
