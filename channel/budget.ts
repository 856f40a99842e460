import { CodecError } from '../pipeline/codec-error.js';
import { Limits, type LimitsHost } from './limits.js';

export interface Holder {
  /** What the budget has on its books for it. */
  chargedBytes: number;
  /** Fails it, and lets go of all that it holds. */
  evict(error: Error): void;
}

/** A bound on the memory that some channels hold together. Past it, the one that holds most is failed. */
export class Budget {
  readonly limit: number;
  /**
   * Whether large arrays count while they wait to be sent. They are the application's, which may send one to
   * many peers, so they count only against a limit that it has set itself.
   */
  readonly countsAllOutput: boolean;
  readonly #holders = new Set<Holder>();
  #total = 0;

  constructor(limit: number, countsAllOutput: boolean) {
    this.limit = limit;
    this.countsAllOutput = countsAllOutput;
  }

  enrol(channel: LimitsHost, messageTimeout: number): Limits {
    return new Limits(channel, this, messageTimeout);
  }

  charge(holder: Holder, bytes: number): void {
    this.#total += bytes - holder.chargedBytes;
    if (bytes === 0) this.#holders.delete(holder);
    else if (holder.chargedBytes === 0) this.#holders.add(holder);
    holder.chargedBytes = bytes;
    if (bytes > 0) while (this.#total > this.limit) this.#evictLargest(holder);
  }

  #evictLargest(candidate: Holder): void {
    let largest = candidate;
    for (const holder of this.#holders) if (holder.chargedBytes > largest.chargedBytes) largest = holder;
    const message = `Connections hold over ${this.limit} bytes of memory, and this one the most, ${largest.chargedBytes}; raise maxHeldBytes to allow that`;
    this.charge(largest, 0);
    largest.evict(
      new CodecError({
        kind: 'too-long',
        code: 'channel.memory-limit',
        message,
        option: 'maxHeldBytes',
        status: 503,
      }),
    );
  }
}
