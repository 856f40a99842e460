import { createReadStream, fstatSync, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { concat } from '../buffer/bytes.js';
import { startsCapture } from '../capture/packet-decoder.js';
import { escapeText } from '../support/escape.js';
import { gunzipStart, isGzip } from '../testing/read-capture.js';
import { UsageError } from './arguments.js';
import { gunzip } from './gunzip.js';
import { reasonOf } from './terminal.js';

type Chunks = AsyncGenerator<Uint8Array>;

const READ_SIZE = 256 * 1024;
/** Enough of a gzip file for its header, its name and the first of its content. */
const GZIP_START = 2048;

/** A file, or standard input for `-`. */
export class Input {
  bytesRead = 0;
  readonly #file: string;
  #stream: Readable | undefined;

  constructor(file: string) {
    this.#file = file;
  }

  get name(): string {
    return this.#file === '-' ? 'standard input' : escapeText(this.#file);
  }

  /** Undefined for a pipe, which may be live. */
  get size(): number | undefined {
    try {
      const status = this.#file === '-' ? fstatSync(0) : statSync(this.#file);
      return status.isFile() ? status.size : undefined;
    } catch (error) {
      throw this.#unreadable(error);
    }
  }

  /** Ends a read that is waiting. */
  stop(): void {
    this.#stream?.destroy();
  }

  isAt(path: string): boolean {
    const [own, other] = [
      this.#file === '-' ? fstatSync(0) : statSync(this.#file),
      statSync(path, { throwIfNoEntry: false }),
    ];
    return own.isFile() && own.ino === other?.ino && own.dev === other.dev;
  }

  async *chunks(): Chunks {
    const file = this.#file;
    try {
      this.bytesRead = 0;
      this.#stream = file === '-' ? process.stdin : createReadStream(file, { highWaterMark: READ_SIZE });
      for await (const chunk of this.#stream) {
        this.bytesRead += chunk.length;
        yield chunk;
      }
    } catch (error) {
      throw this.#unreadable(error);
    }
  }

  #unreadable(error: unknown): UsageError {
    return new UsageError(`Cannot read ${this.name}: ${reasonOf(error)}`);
  }
}

/** The same bytes, with a first chunk that is long enough. A failure comes after the bytes before it. */
export async function peek(
  chunks: Chunks,
  isEnough: (start: Uint8Array) => boolean,
): Promise<{ start: Uint8Array; chunks: Chunks }> {
  let start: Uint8Array = new Uint8Array(0);
  let failure: unknown;
  try {
    while (start.length === 0 || !isEnough(start)) {
      const next = await chunks.next();
      if (next.done) break;
      start = concat([start, next.value]);
    }
  } catch (error) {
    if (start.length === 0) throw error;
    failure = error;
  }
  async function* all(): Chunks {
    try {
      if (start.length > 0) yield start;
      if (failure) throw failure;
      yield* chunks;
    } finally {
      await chunks.return(undefined);
    }
  }
  return { start, chunks: all() };
}

/** A line is enough by itself, so that typed input is decoded at once. */
export function showsByteOrderMark(start: Uint8Array): boolean {
  return start.length >= 3 || start.includes(0x0a);
}

function unpackedStart(start: Uint8Array): Uint8Array {
  return isGzip(start) ? gunzipStart(start.subarray(0, GZIP_START)) : start;
}

/** Tells a capture by its content, and unpacks one that is gzipped. */
export async function identify(given: Chunks): Promise<{ isCapture: boolean; chunks: Chunks }> {
  const { start, chunks } = await peek(
    given,
    (bytes) =>
      bytes.length >= GZIP_START ||
      (showsByteOrderMark(bytes) && startsCapture(unpackedStart(bytes)) !== undefined),
  );
  const isCapture = startsCapture(unpackedStart(start)) === true;
  return { isCapture, chunks: isCapture && isGzip(start) ? gunzip(chunks) : chunks };
}
