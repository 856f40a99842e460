import { weigh } from '../buffer/weigh.js';
import { Queue } from '../support/queue.js';

/** A queue of what waits to be delivered, which can say what that takes. */
export class Inbox<Item> extends Queue<Item> {
  /** Those of the oldest items. The rest have not been asked about. */
  #weights: Queue<number> | undefined;
  #memory = 0;

  get heldMemory(): number {
    while ((this.#weights?.length ?? 0) < this.length) {
      this.#weights ??= new Queue();
      const weight = weigh(this.at(this.#weights.length));
      this.#weights.push(weight);
      this.#memory += weight;
    }
    return this.#memory;
  }

  override unshift(item: Item): void {
    super.unshift(item);
    if (!this.#weights?.length) return;
    this.#weights.unshift(weigh(item));
    this.#memory += this.#weights.peek() as number;
  }

  override shift(): Item | undefined {
    this.#memory -= this.#weights?.shift() ?? 0;
    return super.shift();
  }

  override takeAll(): Item[] {
    this.#weights = undefined;
    this.#memory = 0;
    return super.takeAll();
  }
}
