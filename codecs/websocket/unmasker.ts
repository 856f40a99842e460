import { Arena } from '../../buffer/arena.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { allocate, LARGEST_ON_HEAP } from '../../buffer/bytes.js';
import { TextWindow } from '../../buffer/text-window.js';
import type { Context } from '../../pipeline/handler.js';
import type { Timer } from '../../pipeline/timer.js';
import { FIN, LENGTH_IN_16_BITS, MASKED, TEXT } from './grammar.js';
import { copyMasked } from './masking.js';

/** A calm connection lets go of the memory that it unmasks into after this many milliseconds. */
const ARENA_LIFETIME = 2000;
/** An arena up to this size costs less than the timer that would drop it. */
const LARGEST_KEPT_ARENA = 1024;
const SMALLEST_ALONE = 8 * 1024;
const SHORT_HEADER = 6;
/** A run is worth its array if this much input follows its first frame. */
const SHORTEST_RUN = 256;
const LONGEST_RUN = 4096;

/** Where a run is put together. A last word may reach past its end. */
let scratch: { bytes: Uint8Array; words: DataView } | undefined;

/** Short text frames that follow one another, unmasked into one array with zeros for their headers. */
interface Run {
  /** Its place in the stream. */
  readonly start: number;
  readonly end: number;
  readonly bytes: Uint8Array;
  readonly memory: ArrayBufferLike;
  readonly memoryOffset: number;
  readonly window: TextWindow;
  readonly isAscii: boolean;
}

/** Copies one connection's payloads out of its reads, which are never changed. */
export class Unmasker {
  /** Whether the last payload is known to be ASCII. */
  isAscii = false;
  /** If it lies in a run: what can make its text cheaply, and its place in that. */
  window: TextWindow | undefined;
  start = 0;
  #run: Run | undefined;
  #arena: Arena | undefined;
  #timer: Timer | undefined;

  get heldMemory(): number {
    return this.#timer ? (this.#arena?.size ?? 0) : 0;
  }

  /** Any part of a payload. */
  part(input: ByteBuffer, start: number, length: number, key: number, ctx: Context): Uint8Array {
    const data =
      length <= LARGEST_ON_HEAP || length >= SMALLEST_ALONE ? allocate(length) : this.#take(length, ctx);
    this.isAscii = copyMasked(input.bytes, start, data, key);
    this.window = undefined;
    return data;
  }

  /** The payload of a whole, short text frame that is all there. */
  shortText(input: ByteBuffer, start: number, length: number, key: number, ctx: Context): Uint8Array {
    const place = input.origin + start;
    // A run that a user has transferred is made again.
    if (this.#run === undefined || place >= this.#run.end || this.#run.bytes.length === 0) {
      if (start + length + SHORTEST_RUN > input.bytes.length)
        return this.part(input, start, length, key, ctx);
      this.#run = this.#unmaskRun(input, start - SHORT_HEADER, ctx);
    }
    const run = this.#run;
    this.isAscii = run.isAscii;
    this.window = run.window;
    this.start = place - run.start;
    if (place + length === run.end) this.#run = undefined;
    return new Uint8Array(run.memory, run.memoryOffset + this.start, length);
  }

  #unmaskRun(input: ByteBuffer, start: number, ctx: Context): Run {
    if (!scratch) {
      const bytes = new Uint8Array(LONGEST_RUN + 4);
      scratch = { bytes, words: new DataView(bytes.buffer) };
    }
    const { bytes, words } = input;
    const target = scratch.words;
    const limit = Math.min(bytes.length - 4, start + LONGEST_RUN);
    let allBits = 0;
    let at = start;
    while (at + SHORT_HEADER <= limit && bytes[at] === (FIN | TEXT)) {
      const length = bytes[at + 1] - MASKED;
      const end = at + SHORT_HEADER + length;
      if (length < 0 || length >= LENGTH_IN_16_BITS || end > limit) break;
      const key = words.getInt32(at + 2, true);
      target.setInt32(at - start, 0);
      target.setInt16(at - start + 4, 0);
      for (at += SHORT_HEADER; at < end; at += 4) {
        const whole = words.getInt32(at, true) ^ key;
        const word = end - at >= 4 ? whole : whole & ((1 << (8 * (end - at))) - 1);
        target.setInt32(at - start, word, true);
        allBits |= word;
      }
      at = end;
    }
    const run = this.#take(at - start, ctx);
    run.set(scratch.bytes.subarray(0, run.length));
    return {
      start: input.origin + start,
      end: input.origin + at,
      bytes: run,
      memory: run.buffer,
      memoryOffset: run.byteOffset,
      window: new TextWindow(run),
      isAscii: (allBits & 0x80808080) === 0,
    };
  }

  #take(length: number, ctx: Context): Uint8Array {
    this.#arena ??= new Arena();
    const memory = this.#arena.take(length);
    if (this.#timer === undefined && this.#arena.size > LARGEST_KEPT_ARENA) this.#dropArenaLater(ctx);
    return memory;
  }

  #dropArenaLater(ctx: Context): void {
    this.#timer = ctx.timer(() => {
      this.#arena = this.#timer = this.window = undefined;
    });
    this.#timer.start(ARENA_LIFETIME);
  }
}
