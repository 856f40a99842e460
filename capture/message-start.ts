import { concat, totalLength } from '../buffer/bytes.js';
import { readLatin1 } from '../buffer/text.js';
import type { Direction } from './direction.js';
import type { End } from './flow.js';
import { SIGN_LENGTH, textOfStart } from './sides.js';

/** A segment's data, and when it came. */
export interface Read {
  readonly end: End;
  readonly data: Uint8Array;
  readonly time: number;
}

const MOST_WAITING = 16;

/** Finds where a message begins, in a direction that the capture joins halfway or that has had a gap. */
export class MessageStart {
  /** How many bytes came before it. */
  skipped: number;
  readonly direction: Direction;
  readonly isAfterGap: boolean;
  /** The latest reads, since a sign can span several. */
  #waiting: Read[] = [];

  constructor(direction: Direction, isAfterGap: boolean, skipped = 0) {
    this.direction = direction;
    this.isAfterGap = isAfterGap;
    this.skipped = skipped;
  }

  get heldBytes(): number {
    return totalLength(this.#waiting.map(({ data }) => data));
  }

  /** Returns the reads from the start of a message on, once there is one. */
  add(read: Read): Read[] | undefined {
    const { sign } = this.direction.pool.protocol;
    if (!sign) return this.#tryWhole(read);
    const waiting = this.#waiting;
    waiting.push(read);
    const textFrom = (index: number): string =>
      textOfStart(concat(waiting.slice(index).map(({ data }) => data)));
    const first = waiting.findIndex((_, index) => sign.pattern.test(textFrom(index)));
    if (first >= 0) {
      this.#skip(first);
      return waiting.splice(0);
    }
    const inside = sign.anywhere?.exec(readLatin1(read.data))?.index;
    if (inside !== undefined) {
      this.#skip(waiting.length - 1);
      this.skipped += inside;
      this.#waiting = [];
      return [{ ...read, data: read.data.subarray(inside) }];
    }
    while (waiting.length > MOST_WAITING || this.heldBytes > SIGN_LENGTH) this.#skip(1);
    return undefined;
  }

  /** No more will come. */
  end(): void {
    this.#skip(this.#waiting.length);
  }

  /**
   * With no sign to go by, a segment that decodes to whole messages starts with one. Where any tail would pass, as
   * that of a line does, only its end is sure.
   */
  #tryWhole(read: Read): Read[] | undefined {
    const { pool } = this.direction;
    const messages = pool.countWhole(read.data);
    if (messages && pool.countWhole(read.data.subarray(1)) === undefined) return [read];
    this.skipped += read.data.length;
    return messages === undefined ? undefined : [];
  }

  /** Line ends alone are heart-beats, and no part of a message. */
  #skip(reads: number): void {
    for (const { data } of this.#waiting.splice(0, reads))
      if (this.skipped > 0 || data.some((byte) => byte !== 0x0a && byte !== 0x0d))
        this.skipped += data.length;
  }
}
