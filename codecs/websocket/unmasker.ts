import { Arena, LARGEST_CUT } from '../../buffer/arena.js';
import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { allocate, LARGEST_ON_HEAP } from '../../buffer/bytes.js';
import { copyMasked } from './masking.js';
import { checkedMessage, Data, type WebSocketData } from './messages.js';
import { findRunEnd, Run } from './run.js';

/** An arena up to this size costs less than the timer that would drop it. */
const LARGEST_KEPT_ARENA = 1024;
/** A run is worth making if this much of it follows its first frame. */
const SHORTEST_RUN = 128;

/** Copies one connection's payloads out of its reads, which are never changed. */
export class Unmasker {
  /** Whether the last payload is known to be ASCII. */
  isAscii = false;
  #run: Run | undefined;
  /** A user who transfers each message's buffer would have every run made again and again. */
  #wasTransferred = false;
  #arena: Arena | undefined;

  get heldMemory(): number {
    return (this.hasSpareMemory ? (this.#arena as Arena).size : 0) + (this.#run?.bytes.length ?? 0);
  }

  get hasSpareMemory(): boolean {
    return this.#arena !== undefined && this.#arena.size > LARGEST_KEPT_ARENA;
  }

  releaseSpareMemory(): void {
    this.#arena = undefined;
  }

  /** Any part of a payload. */
  part(input: ByteBuffer, start: number, length: number, key: number): Uint8Array {
    const data = this.#take(length);
    this.isAscii = copyMasked(input.bytes, start, data, key);
    if (this.#run && input.origin + start + length >= this.#run.end) this.#run = undefined;
    return data;
  }

  /** The message of the frame at the index `frame`, whose payload is all at the reader index. Undefined for bad text. */
  message(
    kind: WebSocketData['kind'],
    input: ByteBuffer,
    frame: number,
    length: number,
    key: number,
  ): WebSocketData | undefined {
    const { bytes, readerIndex: start } = input;
    const place = input.origin + start;
    if (this.#run?.bytes.length === 0) [this.#run, this.#wasTransferred] = [undefined, true];
    let run = this.#run;
    if (run === undefined || place > run.end) {
      const leastEnd = start + length + SHORTEST_RUN;
      const end = leastEnd > bytes.length || this.#wasTransferred ? frame : findRunEnd(bytes, frame);
      if (end < leastEnd) {
        const data = this.part(input, start, length, key);
        return this.isAscii ? new Data(kind, data) : checkedMessage(kind, data);
      }
      run = this.#run = new Run(input, frame, this.#take(end - frame));
    }
    if (place + length === run.end) this.#run = undefined;
    return run.message(place, length);
  }

  #take(length: number): Uint8Array {
    if (length <= LARGEST_ON_HEAP || length > LARGEST_CUT) return allocate(length);
    this.#arena ??= new Arena();
    return this.#arena.take(length);
  }
}
