import { compareBytes, copyOf } from '../buffer/bytes.js';
import type { Datagram } from './layers.js';

interface Unfinished {
  readonly since: number;
  readonly pieces: { readonly offset: number; readonly bytes: Uint8Array }[];
  /** Known once the last fragment has come. */
  length: number | undefined;
  heldBytes: number;
  /** Set once it is finished. Copies of its fragments may still come, and must not join the next with its id. */
  whole: Uint8Array | undefined;
}

const MOST_DATAGRAMS = 256;
const MOST_FRAGMENTS = 2048;
const MOST_BYTES = 128 * 1024;
/** In microseconds. After this, the same id means another datagram. */
const LIFETIME = 30e6;

/** Joins IP fragments. */
export class Fragments {
  /** How many datagrams were given up. */
  lost = 0;
  readonly #unfinished = new Map<string, Unfinished>();

  /** The whole datagram, once this completes it. */
  add(datagram: Datagram, time: number): Datagram | undefined {
    const { protocol, source, destination, payload, cutLength } = datagram;
    const { id, offset, isLast } = datagram.fragment as NonNullable<Datagram['fragment']>;
    const key = `${source}${destination}${protocol} ${id}`;
    const earlier = this.#unfinished.get(key);
    const isStale =
      earlier &&
      (time - earlier.since > LIFETIME ||
        earlier.pieces.length >= MOST_FRAGMENTS ||
        earlier.heldBytes > MOST_BYTES);
    const repeated = isStale ? undefined : earlier?.whole?.subarray(offset, offset + payload.length);
    if (repeated && compareBytes(repeated, payload) === 0) return undefined;
    const partial = earlier && !isStale && !earlier.whole ? earlier : this.#begin(key, time);
    const { pieces } = partial;
    pieces.splice(pieces.findLastIndex((piece) => piece.offset <= offset) + 1, 0, {
      offset,
      bytes: copyOf(payload),
    });
    partial.heldBytes += payload.length;
    if (isLast) partial.length = offset + payload.length + cutLength;
    if (partial.length === undefined || partial.heldBytes < partial.length) return undefined;
    const covered = pieces.reduce(
      (end, piece) => (piece.offset > end ? end : Math.max(end, piece.offset + piece.bytes.length)),
      0,
    );
    if (covered < partial.length) return undefined;
    const whole = new Uint8Array(covered);
    for (const piece of pieces) if (piece.offset < covered) whole.set(piece.bytes, piece.offset);
    this.#unfinished.delete(key);
    this.#begin(key, time).whole = whole;
    return {
      protocol,
      source,
      destination,
      payload: whole.subarray(0, partial.length),
      cutLength: 0,
      fragment: undefined,
    };
  }

  end(): void {
    for (const key of this.#unfinished.keys()) this.#drop(key);
  }

  #begin(key: string, since: number): Unfinished {
    const partial = { since, pieces: [], length: undefined, heldBytes: 0, whole: undefined };
    this.#drop(key);
    if (this.#unfinished.size === MOST_DATAGRAMS) this.#drop(this.#unfinished.keys().next().value as string);
    this.#unfinished.set(key, partial);
    return partial;
  }

  #drop(key: string): void {
    const partial = this.#unfinished.get(key);
    if (partial && !partial.whole) this.lost++;
    this.#unfinished.delete(key);
  }
}
