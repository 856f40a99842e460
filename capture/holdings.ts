import { CodecError } from '../pipeline/codec-error.js';
import { Recency } from '../support/recency.js';

export interface Holder {
  /** What the books have for it. */
  chargedBytes: number;
  readonly heldBytes: number;
}

/** Bounds what conversations hold together, for unfinished messages and recordings. The latest may pass it alone. */
export class Holdings<Each extends Holder> {
  readonly #limit: number;
  readonly #drop: (idlest: Each, error: CodecError) => void;
  readonly #holders = new Recency<Each>();
  #heldBytes = 0;

  constructor(limit: number, drop: (idlest: Each, error: CodecError) => void) {
    this.#limit = limit;
    this.#drop = drop;
  }

  /** It may hold more or less than it did. */
  touch(latest: Each): void {
    this.#charge(latest, latest.heldBytes);
    while (this.#heldBytes > this.#limit && this.#holders.oldest !== latest) {
      const idlest = this.#holders.oldest as Each;
      const message = `Unfinished messages hold over ${this.#limit} bytes, and this one has waited longest; decode fewer connections at once`;
      this.#drop(idlest, new CodecError({ kind: 'too-long', code: 'capture.memory-limit', message }));
      this.forget(idlest);
    }
  }

  forget(holder: Each): void {
    this.#charge(holder, 0);
  }

  #charge(holder: Each, bytes: number): void {
    this.#heldBytes += bytes - holder.chargedBytes;
    if (bytes > 0) this.#holders.touch(holder);
    else if (holder.chargedBytes > 0) this.#holders.delete(holder);
    holder.chargedBytes = bytes;
  }
}
