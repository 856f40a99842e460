import { Scale } from '../buffer/weigh.js';
import { toError } from '../pipeline/codec-error.js';
import type { Budget, Holder, Weight } from './budget.js';
import type { Turns } from './turns.js';

export interface LimitsHost {
  readonly turns: Turns;
  readonly heldBytes: number;
  readonly transportMemory: number;
  readonly pipeline: {
    readonly heldMemory: number;
    readonly heldOutsideHeap: number;
    releaseSpareMemory(): void;
  };
  readonly life: { refuse(error: Error, needsMemory: boolean): void; destroy(error: Error): void };
}

/** Less than this is not worth telling apart, and counts as lying on the heap. */
const LEAST_TOLD_APART = 4096;

/** The messages that a channel's handlers are working on. */
interface Service extends Weight {
  readonly scale: Scale;
  /** Where they are counted once the channel has closed. */
  orphans?: Weight;
}

function add(weight: Weight, total: number, onHeap: number): void {
  weight.total += total;
  weight.onHeap += onHeap;
}

/** Holds a channel to `maxHeldBytes`. */
export class Limits implements Holder {
  readonly charged: Weight = { total: 0, onHeap: 0 };
  readonly #host: LimitsHost;
  readonly #budget: Budget;
  #service: Service | undefined;
  #isReleased = false;

  constructor(host: LimitsHost, budget: Budget) {
    this.#host = host;
    this.#budget = budget;
  }

  get bytesInService(): number {
    return this.#service?.total ?? 0;
  }

  hasRoom(bytes: number): boolean {
    return this.#budget.hasRoom(this, bytes);
  }

  /** Counts a message, and so much more, until the result is called. */
  serve(message: unknown, overhead: number): () => void {
    this.#service ??= { total: 0, onHeap: 0, scale: new Scale() };
    const service = this.#service;
    const total = service.scale.weigh(message) + overhead;
    const onHeap = total - service.scale.outsideHeap;
    add(service, total, onHeap);
    return () => {
      add(service.orphans ?? service, -total, -onHeap);
      if (service.total === 0) this.#service = undefined;
    };
  }

  /** Called at the end of each turn. */
  check(): void {
    if (this.#isReleased) return;
    try {
      const { heldBytes } = this.#host;
      if (heldBytes !== this.charged.total) this.#budget.charge(this, heldBytes, this.#onHeap(heldBytes));
    } catch (thrown) {
      // Handlers and messages are asked what they hold, and that is users' code.
      this.release();
      this.#host.life.destroy(toError(thrown));
    }
  }

  releaseSpareMemory(): number {
    const { pipeline } = this.#host;
    try {
      const before = pipeline.heldMemory;
      pipeline.releaseSpareMemory();
      return before - pipeline.heldMemory;
    } catch {
      // Another channel is asking. This one's own check will report it.
      return 0;
    }
  }

  release(): void {
    const service = this.#service;
    this.#isReleased = true;
    this.#service = undefined;
    this.#budget.charge(this, 0, 0);
    if (!service) return;
    service.orphans = this.#budget.orphans();
    add(service.orphans, service.total, service.onHeap);
  }

  evict(error: Error): void {
    this.release();
    this.#host.turns.run(() => this.#host.life.refuse(error, true));
  }

  #onHeap(heldBytes: number): number {
    if (heldBytes < LEAST_TOLD_APART) return heldBytes;
    const { pipeline, transportMemory } = this.#host;
    const served = this.bytesInService - (this.#service?.onHeap ?? 0);
    return Math.max(0, heldBytes - pipeline.heldOutsideHeap - transportMemory - served);
  }
}
