import { copyOf, viewOf } from '../buffer/bytes.js';
import { CodecError } from '../pipeline/codec-error.js';
import { count } from '../support/escape.js';
import { FIN, isSurelyData, type Segment, SYN } from './layers.js';

/** One of a connection's two ends. 0 is the one that was seen first. */
export type End = 0 | 1;

/** Bytes of a stream that the capture lacks. */
export interface Gap {
  readonly cause: 'lost' | 'cut' | 'early';
  readonly offset: number;
  readonly length: number;
}

export interface FlowListener {
  /** The array has memory of its own. */
  onData(end: End, data: Uint8Array): void;
  /** Data goes on after it. */
  onGap(end: End, gap: Gap): void;
  /** The sender's FIN, after all that came before it. */
  onEnd(end: End): void;
}

interface Piece {
  readonly at: number;
  readonly data: Uint8Array;
  readonly length: number;
}

/** What a piece costs beside its bytes. */
const PIECE_OVERHEAD = 512;
const MOST_WAITING = 16 * 2 ** 20;
/** In microseconds: how long to wait for bytes that the receiver has acknowledged. */
const PATIENCE = 10e6;
/** A number further than this from the last byte is taken for nonsense, unless it comes with data. */
const LARGEST_WINDOW = 2 ** 30;
const FURTHEST_RESET = 2 ** 20;

const CAUSES = {
  lost: ['capture.gap', 'not in the capture'],
  cut: ['capture.snap-length', "cut off by the capture's snap length; capture with -s 0"],
  early: ['capture.gap', 'sent before the first that the capture has, and came too late to be put in order'],
} as const;

/** Puts one direction of a TCP connection in order. Places count from its first byte, so they never wrap. */
export class Flow {
  /** The sequence number of the first byte. */
  start: number | undefined;
  hasSyn = false;
  /** What the receiver last acknowledged before the start was known. */
  earlyAcknowledged: number | undefined;
  hasEnded = false;
  /** What waits behind a hole. */
  waitingBytes = 0;
  readonly #end: End;
  #position = 0;
  #waiting: Piece[] | undefined;
  #finAt: number | undefined;
  /** How far the sender is known to have come, and how far back. */
  #reached = 0;
  #earliest = 0;
  /** Set once the receiver has been seen to count as we do. */
  #trustsAcks = false;
  #holeAcknowledgedAt: number | undefined;

  constructor(end: End) {
    this.#end = end;
  }

  /** Whether the segment has data that this has not had. */
  isNews({ sequence, length }: Segment): boolean {
    if (this.start === undefined) return length > 0;
    const at = this.#placeOf(sequence);
    return length > 0 && (at + length > this.#position + 1 || at < this.#earliest - 1);
  }

  /** Whether the segment has data that this lacks, and that the receiver had when it sent the number. */
  lacks({ sequence, length }: Segment, acknowledged: number): boolean {
    const at = this.#placeOf(sequence);
    return length > 0 && at + length > this.#position && at < this.#placeOf(acknowledged);
  }

  isBehind(acknowledged: number): boolean {
    return this.start !== undefined && !this.hasEnded && this.#placeOf(acknowledged) > this.#position;
  }

  /** A reset says how far its sender had come. Those that firewalls forge can have any number. */
  noteReset(sequence: number): void {
    const place = this.start === undefined ? 0 : this.#placeOf(sequence);
    if (place - this.#position < FURTHEST_RESET) this.#reached = Math.max(this.#reached, place);
  }

  add(segment: Segment, listener: FlowListener): void {
    if (this.start === undefined) return;
    const { data, length, flags } = segment;
    const at = this.#placeOf(segment.sequence + (flags & SYN ? 1 : 0));
    if (!this.hasSyn && isSurelyData(segment)) this.#earliest = Math.min(this.#earliest, at);
    if (length > 0 || at - this.#position < LARGEST_WINDOW) {
      this.#reached = Math.max(this.#reached, at);
      if (flags & FIN && at + length >= this.#position) this.#finAt ??= at + length;
    }
    if (length > 0 && at > this.#position) this.#keep({ at, data: copyOf(data), length });
    else if (length > 0) this.#deliver({ at, data, length }, false, listener);
    this.#drain(listener);
    while (this.waitingBytes > MOST_WAITING) this.#skipHole(listener);
  }

  /** The receiver has had all that lies before this number. */
  acknowledge(sequence: number, time: number, listener: FlowListener): void {
    if (this.start === undefined) {
      this.earlyAcknowledged = sequence;
      return;
    }
    const place = this.#placeOf(sequence);
    this.#trustsAcks ||= place === this.#position;
    if (!this.#trustsAcks || place <= this.#position || place - this.#position > LARGEST_WINDOW) return;
    this.#reached = Math.max(this.#reached, place);
    if (!this.#waiting) return;
    this.#holeAcknowledgedAt ??= time;
    if (time - this.#holeAcknowledgedAt > PATIENCE) this.#skipHole(listener);
  }

  /** Waits no longer for what is missing. */
  giveUp(listener: FlowListener): void {
    while (this.#waiting) this.#skipHole(listener);
  }

  /** No more segments will come. */
  finish(listener: FlowListener): void {
    this.giveUp(listener);
    // A single number may be that of a FIN that the capture has missed.
    const end = this.#finAt ?? (this.#reached > this.#position + 1 ? this.#reached : 0);
    if (end > this.#position) this.#skipTo(end, 'lost', listener);
    this.#drain(listener);
    if (this.#earliest < 0) listener.onGap(this.#end, { cause: 'early', offset: 0, length: -this.#earliest });
  }

  #placeOf(sequence: number): number {
    return this.#position + ((sequence - (this.start as number) - this.#position) | 0);
  }

  #keep(piece: Piece): void {
    this.#waiting ??= [];
    const waiting = this.#waiting;
    let [low, high] = [0, waiting.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (waiting[middle].at <= piece.at) low = middle + 1;
      else high = middle;
    }
    waiting.splice(low, 0, piece);
    this.waitingBytes += piece.data.length + PIECE_OVERHEAD;
  }

  #deliver({ at, data, length }: Piece, isOwned: boolean, listener: FlowListener): void {
    // Nothing after a FIN is data, whatever a probe carries.
    const limit = (this.#finAt ?? Infinity) - at;
    const [from, to] = [this.#position - at, Math.min(data.length, limit)];
    if (from < to) {
      this.#position = at + to;
      listener.onData(
        this.#end,
        isOwned && to - from === data.length ? data : copyOf(viewOf(data, from, to)),
      );
    }
    const end = at + Math.min(length, limit);
    if (end > this.#position) this.#skipTo(end, 'cut', listener);
  }

  #drain(listener: FlowListener): void {
    const waiting = this.#waiting;
    let taken = 0;
    for (; waiting && taken < waiting.length && waiting[taken].at <= this.#position; taken++) {
      this.waitingBytes -= waiting[taken].data.length + PIECE_OVERHEAD;
      this.#holeAcknowledgedAt = undefined;
      this.#deliver(waiting[taken], true, listener);
    }
    if (taken === waiting?.length) this.#waiting = undefined;
    else if (taken > 0) waiting?.splice(0, taken);
    if (this.hasEnded || this.#position < (this.#finAt ?? Infinity)) return;
    this.hasEnded = true;
    listener.onEnd(this.#end);
  }

  #skipHole(listener: FlowListener): void {
    const { at } = (this.#waiting as Piece[])[0];
    const end = Math.min(at, this.#finAt ?? at);
    if (end > this.#position) this.#skipTo(end, 'lost', listener);
    this.#position = at;
    this.#drain(listener);
  }

  #skipTo(place: number, cause: Gap['cause'], listener: FlowListener): void {
    const gap = { cause, offset: this.#position, length: place - this.#position };
    this.#position = place;
    listener.onGap(this.#end, gap);
  }
}

export function gapError({ cause, offset, length }: Gap, recoverable = false): CodecError {
  const [code, text] = CAUSES[cause];
  const message = `${count(length, 'byte')} ${length === 1 ? 'is' : 'are'} missing: ${text}`;
  return new CodecError({ kind: 'truncated', code, message, offset, recoverable });
}
