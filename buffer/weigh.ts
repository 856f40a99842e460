// What V8 takes for each of these, rounded up.
const SLOT = 16;
const OBJECT = 64;
const VIEW = 192;
const ENTRY = 64;
/** No `Set` can hold more. */
const MOST_OBJECTS = 2 ** 24;

/** A view keeps its whole buffer alive, which for a decoded message is one read. */
const LARGEST_READ = 64 * 1024;

/** Other objects, such as a socket that a message refers to, are not the message's own. */
function isData(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null || 'kind' in value;
}

/** What a view keeps alive on our account. The rest of a larger buffer is its owner's. */
export function pinnedBy(view: ArrayBufferView): number {
  return Math.min(view.buffer.byteLength, view.byteLength + LARGEST_READ);
}

/** Weighs messages that wait together, and so may share the buffers of their reads. */
export class Scale {
  /** How much of the last message's weight is bytes, which lie outside the JavaScript heap. */
  outsideHeap = 0;
  #total = 0;
  #lastBuffer: object | undefined;
  #earlierBuffers: WeakSet<object> | undefined;

  /** Roughly the memory that a message takes. A value that knows its own says so in `heldMemory`. */
  weigh(message: unknown): number {
    const unvisited: object[] = [];
    this.#total = this.outsideHeap = 0;
    this.#add(message, unvisited);
    let seen: Set<object> | undefined;
    for (let count = 0; unvisited.length > 0 && count < MOST_OBJECTS; count++) {
      const value = unvisited.pop() as Record<string, unknown>;
      this.#total += OBJECT;
      // A user's message may refer to itself. Most are too small to be worth the check.
      if (count >= 64) seen ??= new Set();
      if (seen && seen.size === seen.add(value).size) continue;
      if (typeof value.heldMemory === 'number') this.#total += value.heldMemory;
      else if (Array.isArray(value)) for (const item of value) this.#add(item, unvisited);
      else if (value instanceof Map || value instanceof Set) {
        this.#total += ENTRY * value.size;
        for (const [key, item] of value.entries()) {
          this.#add(item, unvisited);
          if (key !== item) this.#add(key, unvisited);
        }
      } else if (value instanceof Error) this.#add(value.message, unvisited);
      else if (value === message || isData(value)) {
        // A getter may do work that nobody has asked for, or throw.
        for (const name of Object.keys(value))
          this.#add(Object.getOwnPropertyDescriptor(value, name)?.value, unvisited);
      }
    }
    return this.#total + this.outsideHeap;
  }

  #add(value: unknown, unvisited: object[]): void {
    this.#total += SLOT;
    if (typeof value === 'string') this.#total += SLOT + 2 * value.length;
    else if (ArrayBuffer.isView(value)) {
      this.#total += VIEW;
      this.outsideHeap +=
        value.byteLength === 0 || this.#hasCounted(value.buffer) ? value.byteLength : pinnedBy(value);
    } else if (typeof value === 'object' && value !== null) unvisited.push(value);
  }

  #hasCounted(buffer: object): boolean {
    const last = this.#lastBuffer;
    if (buffer === last) return true;
    this.#lastBuffer = buffer;
    if (!last) return false;
    this.#earlierBuffers ??= new WeakSet();
    return this.#earlierBuffers.add(last).has(buffer);
  }
}
