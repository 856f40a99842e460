import { Scale } from '../buffer/weigh.js';
import { Queue } from '../support/queue.js';

/** A queue of what waits to be delivered, which can say what that takes. */
export class Inbox<Item> extends Queue<Item> {
  /** Those of the oldest items. The rest have not been asked about. */
  #weights: Queue<{ readonly memory: number; readonly outsideHeap: number }> | undefined;
  #memory = 0;
  #outsideHeap = 0;
  #scale: Scale | undefined;

  get heldMemory(): number {
    while ((this.#weights?.length ?? 0) < this.length)
      this.#weigh(this.at(this.#weights?.length ?? 0), 'push');
    return this.#memory;
  }

  /** As of the last look at `heldMemory`. */
  get heldOutsideHeap(): number {
    return this.#outsideHeap;
  }

  override unshift(item: Item): void {
    super.unshift(item);
    if (this.#weights?.length) this.#weigh(item, 'unshift');
  }

  override shift(): Item | undefined {
    const weight = this.#weights?.shift();
    this.#memory -= weight?.memory ?? 0;
    this.#outsideHeap -= weight?.outsideHeap ?? 0;
    if (this.length === 1) this.#scale = undefined;
    return super.shift();
  }

  override takeAll(): Item[] {
    this.#weights = this.#scale = undefined;
    this.#memory = this.#outsideHeap = 0;
    return super.takeAll();
  }

  #weigh(item: unknown, way: 'push' | 'unshift'): void {
    this.#weights ??= new Queue();
    this.#scale ??= new Scale();
    const memory = this.#scale.weigh(item);
    const { outsideHeap } = this.#scale;
    this.#weights[way]({ memory, outsideHeap });
    this.#memory += memory;
    this.#outsideHeap += outsideHeap;
  }
}
