import { concat, totalLength } from '../buffer/bytes.js';
import type { End } from './flow.js';
import { SIGN_LENGTH, textOfStart } from './sides.js';

/** A segment's data, and when it came. */
export interface Read {
  readonly end: End;
  readonly data: Uint8Array;
  readonly time: number;
}

const MOST_WAITING = 16;

/** In one direction of a connection that the capture joins halfway, finds the first segment that begins a message. */
export class MessageStart {
  /** How many bytes came before it. */
  skipped = 0;
  readonly #sign: RegExp;
  /** The latest reads, since a sign can span several. */
  #waiting: Read[] = [];

  constructor(sign: RegExp) {
    this.#sign = sign;
  }

  get heldBytes(): number {
    return totalLength(this.#waiting.map(({ data }) => data));
  }

  /** Returns the reads from the start of a message on, once there is one. */
  add(read: Read): Read[] | undefined {
    const waiting = this.#waiting;
    waiting.push(read);
    const textFrom = (index: number): string =>
      textOfStart(concat(waiting.slice(index).map(({ data }) => data)));
    const first = waiting.findIndex((_, index) => this.#sign.test(textFrom(index)));
    if (first >= 0) {
      this.#skip(first);
      return waiting.splice(0);
    }
    while (waiting.length > MOST_WAITING || this.heldBytes > SIGN_LENGTH) this.#skip(1);
    return undefined;
  }

  /** No more will come. */
  end(): void {
    this.#skip(this.#waiting.length);
  }

  /** Line ends alone are heart-beats, and no part of a message. */
  #skip(reads: number): void {
    for (const { data } of this.#waiting.splice(0, reads))
      if (this.skipped > 0 || data.some((byte) => byte !== 0x0a && byte !== 0x0d))
        this.skipped += data.length;
  }
}
