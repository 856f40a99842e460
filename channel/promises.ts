import type { Request } from '../core/gate.js';
import type { Arrival } from '../pipeline/handler.js';
import type { Work } from './phases.js';

/**
 * A handler's unsettled promises, and what waits for them before it may leave the handler: the end of input
 * and a fatal error wait for those of `onRead`, and a close for those of `onWrite`.
 */
export class Promises {
  reads = 0;
  writes = 0;
  /** How many of the reads also hold back input. */
  holds = 0;
  /** The last fatal error that came from an earlier handler. */
  passing: Error | undefined;
  readonly #work: Work;
  #arrivals: Arrival[] = [];
  #requests: Request[] = [];

  constructor(work: Work) {
    this.#work = work;
  }

  get isAwaited(): boolean {
    return this.#arrivals.length + this.#requests.length > 0;
  }

  count(kind: 'reads' | 'holds' | 'writes', change: 1 | -1): void {
    if (kind === 'holds') this.holds += change;
    const total = kind === 'writes' ? 'writes' : 'reads';
    this[total] += change;
    this.#work[total] += change;
    if (change < 0) this.#work.finished++;
  }

  /** Returns whether it has to wait. */
  hold(arrival: Arrival): boolean {
    const isDue = arrival === 'end' || ('error' in arrival && arrival.error === this.passing);
    if (!isDue || this.reads + this.#arrivals.length === 0) return false;
    this.#arrivals.push(arrival);
    this.#work[arrival === 'end' ? 'heldEnds' : 'heldErrors']++;
    return true;
  }

  holdRequest(request: Request): boolean {
    if (this.writes === 0) return false;
    this.#requests.push(request);
    this.#work.heldCloses++;
    return true;
  }

  takeArrivals(): Arrival[] {
    for (const arrival of this.#arrivals) this.#work[arrival === 'end' ? 'heldEnds' : 'heldErrors']--;
    return this.#arrivals.splice(0);
  }

  takeRequests(): Request[] {
    this.#work.heldCloses -= this.#requests.length;
    return this.#requests.splice(0);
  }
}
