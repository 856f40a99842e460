import { concat, totalLength } from '../buffer/bytes.js';
import { startsTlsRecord } from '../buffer/sniff.js';
import type { TcpConnection } from './connections.js';
import type { End, Gap } from './flow.js';
import type { Read } from './message-start.js';
import type { Sides } from './pairs.js';
import { PREAMBLE_STARTS, preambleOf } from './preamble.js';
import { otherEnd, SIGN_LENGTH, type Sign, signOf, textOfStart } from './sides.js';

/** A read, or with `gap` the place where some are missing. */
export interface Happening extends Read {
  readonly gap?: Gap;
}

/** A stream that shows no protocol in this many segments from its start is unknown. */
const MOST_READS = 256;
const MOST_PREAMBLE_READS = 16;
const READ_MEMORY = 256;

/** What has come on a connection while its protocol is not known. */
export class Opening {
  happenings: Happening[] = [];
  heldBytes = 0;
  sign: Sign | undefined;
  /** The names of the preambles that were taken off. */
  readonly preambles: string[] = [];
  /** For each end, the bytes that were let go while waiting for a sign. */
  readonly dropped: [number, number] = [0, 0];
  readonly #connection: TcpConnection;
  #hasGap = false;

  constructor(connection: TcpConnection) {
    this.#connection = connection;
  }

  /** Whether the first reads are the start of the streams, and none is missing. */
  get #isFromStart(): boolean {
    return this.#connection.opener !== undefined && !this.#hasGap;
  }

  /** Returns whether there is no more to wait for. */
  add(happening: Happening, given: Sides | undefined): boolean {
    this.happenings.push(happening);
    this.heldBytes += happening.data.length + READ_MEMORY;
    this.#hasGap ||= happening.gap !== undefined;
    if (happening.gap || !this.#takePreambles()) return false;
    const reads = this.happenings;
    this.sign = this.#findSign();
    if (this.sign) return true;
    // A protocol that is given is taken as soon as there is no start of a message to look for.
    if (given && !given.client.sign && startsTlsRecord(reads[0].data) === false) return true;
    const isFull = reads.length >= MOST_READS || this.heldBytes > 4 * SIGN_LENGTH;
    if (this.#isFromStart)
      return isFull || (given?.client.sign !== undefined && happening.data.includes(0x0a));
    if (isFull) this.#dropOlderHalf();
    return false;
  }

  /** Returns whether the stream itself has begun. */
  #takePreambles(): boolean {
    while (this.happenings.length > 0 && this.happenings.length <= MOST_PREAMBLE_READS && !this.#hasGap) {
      const [{ end: client, data }] = this.happenings;
      if (!PREAMBLE_STARTS.includes(data[0])) break;
      const ends = [client, otherEnd(client)];
      const found = preambleOf(
        ...(ends.map((end) => textOfStart(concat(this.#dataOf(end)))) as [string, string]),
      );
      if (found === 'unsure') return false;
      if (!found) break;
      const left = [...found.lengths];
      this.preambles.push(found.name);
      this.happenings = this.happenings.flatMap((read) => {
        const taken = Math.min(left[ends.indexOf(read.end)], read.data.length);
        left[ends.indexOf(read.end)] -= taken;
        return taken < read.data.length ? { ...read, data: read.data.subarray(taken) } : [];
      });
    }
    return this.happenings.length > 0;
  }

  #dataOf(end: End): Uint8Array[] {
    return this.happenings.filter((read) => read.end === end).map(({ data }) => data);
  }

  /** The sign at the start of either stream or, if that is missing, at the start of the latest segment. */
  #findSign(): Sign | undefined {
    const { opener } = this.#connection;
    const [first, latest] = [this.happenings[0], this.happenings[this.happenings.length - 1]];
    const own = this.#dataOf(latest.end);
    const sign =
      totalLength(own) - latest.data.length < SIGN_LENGTH ? signOf(concat(own), latest.end) : undefined;
    // Mail servers greet with what reads as a Redis reply, which no Redis sends unasked.
    const isGreeting = opener !== undefined && first.end !== opener && first.data[0] === 0x2b;
    const contradicts = opener !== undefined && sign?.name === 'resp' && sign.client !== opener;
    if (sign && !isGreeting && !contradicts) return sign;
    return !this.#isFromStart && own.length > 1 ? signOf(latest.data, latest.end) : undefined;
  }

  #dropOlderHalf(): void {
    for (const { end, data, gap } of this.happenings.splice(0, this.happenings.length >> 1)) {
      this.dropped[end] += gap?.length ?? data.length;
      this.heldBytes -= data.length + READ_MEMORY;
    }
  }
}
