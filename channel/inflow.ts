import { Queue } from '../support/queue.js';
import type { TransportListener } from './transport.js';

/** What a read costs beside its bytes, so that a flood of tiny ones reaches the bound too. */
const READ_OVERHEAD = 256;

export interface InflowSource {
  readonly listener: TransportListener;
  /** How much it may read while the channel is paused. */
  readonly readOnBytes: number;
  setFlowing(isFlowing: boolean): void;
  /** Gives `add` whatever a stream that is not flowing has buffered. */
  takeBuffered(): void;
}

/** A stream's input. While the channel is paused it reads on, up to a bound, so that it sees its peer leave. */
export class Inflow {
  hasEnded = false;
  /** Those that wait here. */
  bytes = 0;
  readonly #source: InflowSource;
  #reads: Queue<Uint8Array> | undefined;
  /** How many more bytes the channel will be given. */
  #allowance = Infinity;
  #isWanted = true;
  #isFlowing = true;
  /** Set once the channel is closing. */
  #linger: { discarded: number; readonly limit: number } | undefined;

  constructor(source: InflowSource) {
    this.#source = source;
  }

  get length(): number {
    return this.#reads?.length ?? 0;
  }

  get dueBytes(): number {
    return Math.min(this.bytes, this.#allowance);
  }

  get undeliveredBytes(): number {
    this.#source.takeBuffered();
    return this.bytes + (this.#linger?.discarded ?? 0);
  }

  get heldMemory(): number {
    return this.bytes + READ_OVERHEAD * this.length;
  }

  get isFlowing(): boolean {
    return this.#isFlowing;
  }

  add(read: Uint8Array): void {
    if (this.#isWanted && this.#reads === undefined && this.#allowance === Infinity) {
      this.#source.listener.receive(read);
      return;
    }
    if (this.#linger) this.#linger.discarded += read.length;
    else if (read.length > 0) {
      this.#reads ??= new Queue();
      this.#reads.push(read);
      this.bytes += read.length;
    }
    this.#updateFlowing();
  }

  end(): void {
    if (this.hasEnded) return;
    const isDrained = this.#reads === undefined;
    this.hasEnded = true;
    this.#source.listener.peerEnded();
    if (isDrained) this.#source.listener.receiveEnd();
  }

  setWanted(isWanted: boolean): void {
    this.#isWanted = isWanted && !this.#linger;
  }

  seal(isSealed: boolean): void {
    if (isSealed) this.#source.takeBuffered();
    this.#allowance = isSealed ? this.bytes : Infinity;
  }

  /** The stream has failed, so the channel gets all that is left, paused or not. */
  flush(): void {
    this.#source.takeBuffered();
    for (const read of this.takeAll()) this.#source.listener.receive(read);
  }

  /** From now on input is thrown away, and past the limit it is not even read. */
  discard(limit: number): void {
    this.#linger = { discarded: this.bytes + (this.#linger?.discarded ?? 0), limit };
    this.#isWanted = false;
    this.takeAll();
  }

  takeAll(): Uint8Array[] {
    const reads = this.#reads?.takeAll() ?? [];
    this.#reads = undefined;
    this.bytes = 0;
    this.#updateFlowing();
    return reads;
  }

  /** Gives the channel one read. It asks at the end of each turn, since the next may find it paused again. */
  handOver(): void {
    const { listener } = this.#source;
    const read = this.#reads?.shift() as Uint8Array;
    this.bytes -= read.length;
    this.#allowance -= read.length;
    if (this.bytes === 0) this.#reads = undefined;
    this.#updateFlowing();
    listener.receive(read);
    if (!this.#reads && this.hasEnded) listener.receiveEnd();
  }

  #updateFlowing(): void {
    const isFlowing = this.#linger
      ? this.#linger.discarded < this.#linger.limit
      : this.heldMemory < this.#source.readOnBytes;
    if (isFlowing !== this.#isFlowing) this.#source.setFlowing(isFlowing);
    this.#isFlowing = isFlowing;
  }
}
