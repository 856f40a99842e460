interface Place<Item> {
  readonly item: Item;
  older: Place<Item> | undefined;
  newer: Place<Item> | undefined;
}

/** A set that knows which item was touched longest ago. A `Set` gets slow at that as items come and go. */
export class Recency<Item> {
  readonly #places = new Map<Item, Place<Item>>();
  #oldest: Place<Item> | undefined;
  #newest: Place<Item> | undefined;

  get size(): number {
    return this.#places.size;
  }

  get oldest(): Item | undefined {
    return this.#oldest?.item;
  }

  touch(item: Item): void {
    let place = this.#places.get(item);
    if (place) this.#unlink(place);
    else {
      place = { item, older: undefined, newer: undefined };
      this.#places.set(item, place);
    }
    place.older = this.#newest;
    place.newer = undefined;
    if (this.#newest) this.#newest.newer = place;
    this.#oldest ??= place;
    this.#newest = place;
  }

  delete(item: Item): void {
    const place = this.#places.get(item);
    if (place) this.#unlink(place);
    this.#places.delete(item);
  }

  #unlink({ older, newer }: Place<Item>): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
  }
}
