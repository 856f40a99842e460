import { weigh } from '../buffer/weigh.js';
import { Queue } from '../support/queue.js';

/** A queue of what waits to be delivered, which can say what that takes. */
export class Inbox<Item> extends Queue<Item> {
  /** Those of the oldest items. The rest have not been asked about. */
  #weights: Queue<number> | undefined;
  #memory = 0;
  #buffers: WeakSet<object> | undefined;

  get heldMemory(): number {
    while ((this.#weights?.length ?? 0) < this.length) {
      this.#weights ??= new Queue();
      this.#buffers ??= new WeakSet();
      const weight = weigh(this.at(this.#weights.length), this.#buffers);
      this.#weights.push(weight);
      this.#memory += weight;
    }
    return this.#memory;
  }

  override unshift(item: Item): void {
    super.unshift(item);
    if (!this.#weights?.length) return;
    this.#weights.unshift(weigh(item, this.#buffers));
    this.#memory += this.#weights.peek() as number;
  }

  override shift(): Item | undefined {
    this.#memory -= this.#weights?.shift() ?? 0;
    return super.shift();
  }

  override takeAll(): Item[] {
    this.#weights = this.#buffers = undefined;
    this.#memory = 0;
    return super.takeAll();
  }
}
