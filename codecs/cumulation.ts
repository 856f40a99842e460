import { ByteBuffer } from '../buffer/byte-buffer.js';
import { allocate, concat, NO_BYTES, viewOf } from '../buffer/bytes.js';
import { CompositeBuffer } from '../buffer/composite-buffer.js';

const NOTHING = /* @__PURE__ */ ByteBuffer.input(NO_BYTES, 0);

/**
 * A decoder's unread input. A read is decoded where it lies; bytes are copied only to join a message
 * that was cut, and then into fresh memory, so what was delivered is never overwritten.
 */
export class Cumulation {
  /** What the decoder sees. */
  input: ByteBuffer = NOTHING;
  /** Refilling is useless until this many bytes are readable. */
  wanted = 0;
  #queued: CompositeBuffer | undefined;
  /** Own memory of which `input` is the start, when it has room to append. */
  #storage = NO_BYTES;
  #received = 0;

  get length(): number {
    return this.input.readableBytes + (this.#queued?.readableBytes ?? 0);
  }

  /** How many bytes of the stream have been consumed. */
  get offset(): number {
    return this.#received - this.length;
  }

  add(read: Uint8Array): void {
    if (this.input === NOTHING && !this.#queued && read.length >= this.wanted) {
      this.input = ByteBuffer.input(read, this.#received);
    } else {
      this.#queued ??= new CompositeBuffer();
      this.#queued.gather(read);
    }
    this.#received += read.length;
  }

  /** Moves queued bytes into `input`, and returns whether there were enough to be worth a step. */
  refill(): boolean {
    const queued = this.#queued;
    const unread = this.input.readableBytes;
    if (!queued || this.length < this.wanted) {
      if (unread === 0) this.#show(NO_BYTES, 0);
      return false;
    }
    const { offset } = this;
    const next = queued.contiguousBytes;
    // With a known size, only the cut message is copied, and the rest of the read is used in place.
    const isSizeKnown = this.wanted > unread && (unread > 0 || this.wanted > next);
    const taken = queued.takeParts(isSizeKnown ? this.wanted - unread : next);
    if (queued.readableBytes === 0) this.#queued = undefined;
    if (unread === 0) this.#show(concat(taken), offset);
    else this.#append(taken, offset, isSizeKnown ? this.wanted : unread + next);
    return true;
  }

  /** Moves all queued bytes into `input`. */
  merge(): void {
    this.wanted = this.length;
    this.refill();
  }

  /** Empties the cumulation, and returns what was unread. */
  takeAll(): Uint8Array[] {
    const unread = this.input.readableBytes > 0 ? [this.input.readBytes()] : [];
    const parts = unread.concat(this.#queued?.parts ?? []);
    this.#queued = undefined;
    this.#show(NO_BYTES, 0);
    return parts;
  }

  #show(bytes: Uint8Array, offset: number): void {
    this.#storage = NO_BYTES;
    this.input = bytes.length === 0 ? NOTHING : ByteBuffer.input(bytes, offset);
  }

  #append(parts: Uint8Array[], offset: number, length: number): void {
    const { readerIndex, readableBytes } = this.input;
    let storage = this.#storage.subarray(readerIndex);
    if (storage.length < length) {
      // Room for the unread bytes again keeps a message that grows by small reads linear.
      storage = allocate(Math.max(length, 2 * readableBytes));
      storage.set(this.input.getBytes(readerIndex, readableBytes));
    }
    let at = readableBytes;
    for (const part of parts) {
      storage.set(part, at);
      at += part.length;
    }
    this.#show(viewOf(storage, 0, length), offset);
    this.#storage = storage;
  }
}
