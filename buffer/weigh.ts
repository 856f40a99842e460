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

/**
 * Roughly the memory that a message takes. A value that knows its own says so in `heldMemory`. `counted` has the
 * buffers that the messages which wait with it share.
 */
export function weigh(message: unknown, counted?: WeakSet<object>): number {
  let total = 0;
  const unvisited: object[] = [];
  const add = (value: unknown): void => {
    total += SLOT;
    if (typeof value === 'string') total += SLOT + 2 * value.length;
    else if (ArrayBuffer.isView(value)) {
      total += VIEW + value.byteLength;
      const rest = counted ? value.buffer.byteLength - value.byteLength : 0;
      if (rest === 0 || counted?.has(value.buffer)) return;
      counted?.add(value.buffer);
      total += Math.min(rest, LARGEST_READ);
    } else if (typeof value === 'object' && value !== null) unvisited.push(value);
  };
  add(message);
  let seen: Set<object> | undefined;
  for (let count = 0; unvisited.length > 0 && count < MOST_OBJECTS; count++) {
    const value = unvisited.pop() as Record<string, unknown>;
    total += OBJECT;
    // A user's message may refer to itself. Most are too small to be worth the check.
    if (count >= 64) seen ??= new Set();
    if (seen && seen.size === seen.add(value).size) continue;
    if (typeof value.heldMemory === 'number') total += value.heldMemory;
    else if (Array.isArray(value)) for (const item of value) add(item);
    else if (value instanceof Map || value instanceof Set) {
      total += ENTRY * value.size;
      value.forEach((item: unknown, key: unknown) => void [add(item), key === item || add(key)]);
    } else if (value instanceof Error) add(value.message);
    else if (value === message || isData(value)) {
      // A getter may do work that nobody has asked for, or throw.
      for (const name of Object.keys(value)) add(Object.getOwnPropertyDescriptor(value, name)?.value);
    }
  }
  return total;
}
