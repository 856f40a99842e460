import { boundPassed, defaultBounds, LEAST_BOUND, memoryLimit } from '../pipeline/memory-limit.js';

/** An amount of memory, and how much of that lies on the JavaScript heap. */
export interface Weight {
  total: number;
  onHeap: number;
}

export interface Holder {
  /** What the budget has on its books for it. */
  readonly charged: Weight;
  /** Lets go of what it keeps only for speed, and returns how much that was. */
  releaseSpareMemory(): number;
  /** Fails it, and lets go of all that it holds. */
  evict(error: Error): void;
}

/** Work that has outlived its channel may never finish, so it is forgotten after one to two such times. */
const ORPHAN_TIME = 60_000;
/** Only a channel that holds more is refused because of such work. */
const SMALL_HOLDER = 64 * 1024;

/** A bound on the memory that some channels hold together. Past it, the one that holds most is failed. */
export class Budget {
  /**
   * Whether large arrays count while they wait to be sent. They are the application's, which may send one to
   * many peers, so they count only against a limit that it has set itself.
   */
  readonly countsAllOutput: boolean;
  /** Undefined stands for the default bounds. */
  readonly #limit: number | undefined;
  readonly #holders = new Set<Holder>();
  readonly #held: Weight = { total: 0, onHeap: 0 };
  #orphans: Weight = { total: 0, onHeap: 0 };
  #olderOrphans: Weight = { total: 0, onHeap: 0 };
  #orphansSince = 0;

  constructor(limit: number | undefined, countsAllOutput: boolean) {
    this.#limit = limit;
    this.countsAllOutput = countsAllOutput;
  }

  /** Whether a holder may keep this much that it could do without. All such together stay under half the bound. */
  hasRoom(holder: Holder, bytes: number): boolean {
    const wanted = 2 * (2 * bytes + this.#held.total - holder.charged.total);
    return wanted < (this.#limit ?? (wanted < LEAST_BOUND ? LEAST_BOUND : defaultBounds().heap));
  }

  charge(holder: Holder, total: number, onHeap: number): void {
    const hasGrown = total > holder.charged.total;
    this.#book(holder, total, onHeap);
    if (!hasGrown) return;
    if (this.#boundPassed(0, 0)) this.#shed();
    if (holder.charged.total > SMALL_HOLDER) this.#refuseForOrphans(holder);
  }

  /** The account for requests that are still in service when their channel closes. */
  orphans(): Weight {
    const age = performance.now() - this.#orphansSince;
    if (age > ORPHAN_TIME) {
      this.#olderOrphans = age > 2 * ORPHAN_TIME ? { total: 0, onHeap: 0 } : this.#orphans;
      this.#orphans = { total: 0, onHeap: 0 };
      this.#orphansSince += age;
    }
    return this.#orphans;
  }

  #book(holder: Holder, total: number, onHeap: number): void {
    const { charged } = holder;
    this.#held.total += total - charged.total;
    this.#held.onHeap += onHeap - charged.onHeap;
    if (total === 0) this.#holders.delete(holder);
    else if (charged.total === 0) this.#holders.add(holder);
    charged.total = total;
    charged.onHeap = onHeap;
  }

  #boundPassed(more: number, moreOnHeap: number): number | undefined {
    return boundPassed(this.#limit, this.#held.total + more, this.#held.onHeap + moreOnHeap);
  }

  #shed(): void {
    for (const holder of this.#holders) {
      const total = Math.max(0, holder.charged.total - holder.releaseSpareMemory());
      this.#book(holder, total, Math.min(total, holder.charged.onHeap));
    }
    for (let bound = this.#boundPassed(0, 0); bound; bound = this.#boundPassed(0, 0)) {
      const measure = this.#limit === undefined && this.#held.onHeap > bound ? 'onHeap' : 'total';
      const largest = [...this.#holders].reduce((most, next) =>
        next.charged[measure] > most.charged[measure] ? next : most,
      );
      this.#evict(
        largest,
        `Connections hold over ${bound} bytes of memory, and this one the most, ${largest.charged[measure]}`,
      );
    }
  }

  #refuseForOrphans(holder: Holder): void {
    if (this.#orphans.total + this.#olderOrphans.total === 0) return;
    const [newer, older] = [this.orphans(), this.#olderOrphans];
    const bound = this.#boundPassed(newer.total + older.total, newer.onHeap + older.onHeap);
    if (bound)
      this.#evict(
        holder,
        `Connections, with the unfinished work of closed ones, hold over ${bound} bytes of memory`,
      );
  }

  #evict(holder: Holder, excess: string): void {
    this.#book(holder, 0, 0);
    holder.evict(memoryLimit(excess));
  }
}

let shared: Budget | undefined;

/** There is one heap, so channels with no bound of their own share one. */
export function budgetFor(maxHeldBytes: number | undefined): Budget {
  if (maxHeldBytes !== undefined) return new Budget(maxHeldBytes, true);
  shared ??= new Budget(undefined, false);
  return shared;
}
