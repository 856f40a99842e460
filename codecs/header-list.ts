import { quote } from '../support/escape.js';
import { show } from '../support/options.js';

/** A header's name and value. */
export type HeaderPair = readonly [name: string, value: string];

/** Headers as an object, where an array repeats a name and undefined leaves it out, or as pairs. */
export type HeadersInput =
  | Iterable<readonly [string, string | number] | readonly string[]>
  | { readonly [name: string]: string | number | readonly string[] | undefined };

function toPair(name: unknown, value: unknown): HeaderPair {
  if (typeof name !== 'string') throw new TypeError(`A header's name must be a string, not ${show(name)}`);
  if (typeof value === 'string') return [name, value];
  if (Number.isFinite(value)) return [name, String(value)];
  throw new TypeError(`The header ${quote(name)} must be a string or a number, not ${show(value)}`);
}

export function toPairs(input: HeadersInput): HeaderPair[] {
  if (typeof input !== 'object' || input === null) {
    throw new TypeError(`Headers must be an object or a list of pairs, not ${show(input)}`);
  }
  const pairs: HeaderPair[] = [];
  if (Symbol.iterator in input) {
    for (const pair of input) {
      if (!Array.isArray(pair) || pair.length !== 2)
        throw new TypeError('A header must be a [name, value] pair');
      pairs.push(toPair(pair[0], pair[1]));
    }
    return pairs;
  }
  for (const name of Object.keys(input)) {
    const value = input[name];
    if (Array.isArray(value)) for (const each of value) pairs.push(toPair(name, each));
    else if (value !== undefined) pairs.push(toPair(name, value));
  }
  return pairs;
}

let salt: Uint32Array | undefined;

/** Tells texts apart within this process, and says nothing of them outside it. */
function fingerprint(text: string): string {
  salt ??= crypto.getRandomValues(new Uint32Array(4));
  let [one, other] = salt;
  for (let at = 0; at < text.length; at++) {
    one = Math.imul(one ^ text.charCodeAt(at), salt[2] | 1) + (other >>> 15);
    other = Math.imul(other ^ (one >>> 13), salt[3] | 1) + one;
  }
  return `${(one >>> 0).toString(36)}-${(other >>> 0).toString(36)}`;
}

/** Headers in order, with their repeats. They never change: `with`, `append` and `without` make new ones. */
export abstract class HeaderList implements Iterable<HeaderPair> {
  /** @internal */
  abstract get pairs(): readonly HeaderPair[];

  /** @internal */
  abstract isSameName(one: string, other: string): boolean;

  /** @internal */
  abstract remake(pairs: readonly HeaderPair[]): this;

  /** @internal For `maxHeldBytes`. */
  abstract get heldMemory(): number;

  /** node:assert compares the tags of objects and their own properties, of which lazy headers have none. */
  get [Symbol.toStringTag](): string {
    return `Headers ${fingerprint(JSON.stringify(this.pairs))}`;
  }

  toString(): string {
    return '[object Object]';
  }

  /** How many there are, repeats included. */
  get size(): number {
    return this.pairs.length;
  }

  /** The first value of this name. */
  get(name: string): string | undefined {
    for (const pair of this.pairs) if (this.isSameName(pair[0], name)) return pair[1];
    return undefined;
  }

  /** Every value of this name, in order. */
  getAll(name: string): string[] {
    if (!this.has(name)) return [];
    return this.pairs.filter(([other]) => this.isSameName(other, name)).map(([, value]) => value);
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  /** These headers, with one value in place of all of this name. */
  with(name: string, value: string | number): this {
    return this.without(name).append(name, value);
  }

  /** These headers, and one more at the end. */
  append(name: string, value: string | number): this {
    return this.remake([...this.pairs, toPair(name, value)]);
  }

  /** These headers, less all of these names. */
  without(...names: string[]): this {
    if (!names.some((name) => this.has(name))) return this;
    return this.remake(this.pairs.filter(([other]) => !names.some((name) => this.isSameName(other, name))));
  }

  /** The pairs, as a new array. */
  toJSON(): [name: string, value: string][] {
    return this.pairs.map(([name, value]) => [name, value]);
  }

  // Test runners compare iterables by what they yield, so lazy headers are equal by content.
  [Symbol.iterator](): Iterator<[name: string, value: string]> {
    return this.toJSON()[Symbol.iterator]();
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](
    _depth: number,
    options: object,
    inspect?: (value: unknown, options: object) => string,
  ): unknown {
    // Returned as text, since the pairs of a message inside an array would be past the default depth.
    return inspect ? inspect(this.toJSON(), { ...options, depth: 2 }) : this.toJSON();
  }
}

/** Brokers and servers both pass these on, whichever protocol defines them. */
export function isSecretHeader(name: string): boolean {
  return /^(?:(?:proxy-)?authorization|(?:set-)?cookie|passcode)$/i.test(name);
}

/** What pairs take on the heap. */
export function weighPairs(pairs: readonly HeaderPair[] = []): number {
  return pairs.reduce((sum, [name, value]) => sum + 160 + 2 * (name.length + value.length), 0);
}
