/** First in, first out, in constant time. `Array#shift` copies the whole array once it is large. */
export class Queue<Item> {
  #items: (Item | undefined)[] = [];
  #first = 0;

  get length(): number {
    return this.#items.length - this.#first;
  }

  push(item: Item): void {
    this.#items.push(item);
  }

  /** Adds an item at the front. */
  unshift(item: Item): void {
    if (this.#first > 0) this.#items[--this.#first] = item;
    else this.#items.unshift(item);
  }

  peek(): Item | undefined {
    return this.#items[this.#first];
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.#items[this.#first];
    this.#items[this.#first++] = undefined;
    if (2 * this.#first >= this.#items.length) {
      this.#items = this.#items.slice(this.#first);
      this.#first = 0;
    }
    return item;
  }

  toArray(): Item[] {
    return this.#items.slice(this.#first) as Item[];
  }

  /** Empties the queue and returns what it held. */
  takeAll(): Item[] {
    const items = this.toArray();
    this.#items = [];
    this.#first = 0;
    return items;
  }
}
