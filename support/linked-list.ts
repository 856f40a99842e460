/** What can be in one `LinkedList` at a time. */
export interface Linked<Item> {
  older: Item | undefined;
  newer: Item | undefined;
}

/** Items in the order of their arrival, any of which can leave in constant time. */
export class LinkedList<Item extends Linked<Item>> {
  oldest: Item | undefined;
  newest: Item | undefined;
  size = 0;

  push(item: Item): void {
    item.older = this.newest;
    if (this.newest) this.newest.newer = item;
    else this.oldest = item;
    this.newest = item;
    this.size++;
  }

  /** The item must be in this list. */
  remove(item: Item): void {
    if (item.older) item.older.newer = item.newer;
    else this.oldest = item.newer;
    if (item.newer) item.newer.older = item.older;
    else this.newest = item.older;
    item.older = item.newer = undefined;
    this.size--;
  }

  toArray(): Item[] {
    const items: Item[] = [];
    for (let item = this.oldest; item; item = item.newer) items.push(item);
    return items;
  }
}
