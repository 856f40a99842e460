/** An array of up to this many slots is used again, so that a queue that keeps emptying allocates nothing. */
const SMALL = 32;

/** First in, first out, in constant time. `Array#shift` copies the whole array once it is large. */
export class Queue<Item> {
  #items: (Item | undefined)[] = [];
  #first = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#first;
  }

  get last(): Item | undefined {
    return this.#items[this.#end - 1];
  }

  push(item: Item): void {
    this.#items[this.#end++] = item;
  }

  /** Adds an item at the front. */
  unshift(item: Item): void {
    if (this.#first > 0) this.#items[--this.#first] = item;
    else if (this.#end++ === 0) this.#items[0] = item;
    else this.#items.unshift(item);
  }

  /** The queue must not be empty. */
  replaceLast(item: Item): void {
    this.#items[this.#end - 1] = item;
  }

  peek(): Item | undefined {
    return this.#items[this.#first];
  }

  at(index: number): Item | undefined {
    return this.#items[this.#first + index];
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.#items[this.#first];
    this.#items[this.#first++] = undefined;
    if (this.#first === this.#end) this.#restart();
    else if (this.#first > SMALL && 2 * this.#first >= this.#end) {
      this.#items = this.#items.slice(this.#first, this.#end);
      this.#end -= this.#first;
      this.#first = 0;
    }
    return item;
  }

  toArray(): Item[] {
    return this.#items.slice(this.#first, this.#end) as Item[];
  }

  /** Empties the queue and returns what it held. */
  takeAll(): Item[] {
    const items = this.toArray();
    this.#items = [];
    this.#restart();
    return items;
  }

  #restart(): void {
    if (this.#items.length > SMALL) this.#items = [];
    this.#first = this.#end = 0;
  }
}
