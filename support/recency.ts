import { type Linked, LinkedList } from './linked-list.js';

interface Place<Item> extends Linked<Place<Item>> {
  readonly item: Item;
}

/** A set that knows which item was touched longest ago. A `Set` gets slow at that as items come and go. */
export class Recency<Item> {
  readonly #places = new Map<Item, Place<Item>>();
  readonly #order = new LinkedList<Place<Item>>();

  get size(): number {
    return this.#places.size;
  }

  get oldest(): Item | undefined {
    return this.#order.oldest?.item;
  }

  touch(item: Item): void {
    let place = this.#places.get(item);
    if (place) this.#order.remove(place);
    else {
      place = { item, older: undefined, newer: undefined };
      this.#places.set(item, place);
    }
    this.#order.push(place);
  }

  delete(item: Item): void {
    const place = this.#places.get(item);
    if (place) this.#order.remove(place);
    this.#places.delete(item);
  }
}
