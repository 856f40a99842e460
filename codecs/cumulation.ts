import type { ByteBuffer } from '../buffer/byte-buffer.js';
import { ByteQueue } from '../buffer/byte-queue.js';
import { allocate, concat, NO_BYTES, totalLength, viewOf } from '../buffer/bytes.js';
import { ReadOnlyBuffer } from '../buffer/read-only-buffer.js';
import { pinnedBy } from '../buffer/weigh.js';

/** How much of a read is copied to complete a message of unknown size, before more is tried. */
const USUAL_REMAINDER = 2048;

/**
 * A decoder's unread input. A read is decoded where it lies; bytes are copied only to join a message
 * that was cut, and then into fresh memory, so what was delivered is never overwritten.
 */
export class Cumulation {
  /** What the decoder sees. */
  readonly input: ByteBuffer = ReadOnlyBuffer.on(NO_BYTES, 0);
  /** Refilling is useless until this many bytes are readable. */
  wanted = 0;
  #queued: ByteQueue | undefined;
  /** Own memory of which `input` is the start, when it has room to append. */
  #storage = NO_BYTES;
  #received = 0;
  /** When `input` ends in a copy of the start of a read: that read, from where the copy began. */
  #copiedFrom = NO_BYTES;
  #copiedLength = 0;

  get length(): number {
    return this.input.readableBytes + (this.#queued?.length ?? 0);
  }

  /** What it keeps alive. A few unread bytes can hold on to a whole read. */
  get heldMemory(): number {
    const { bytes } = this.input;
    const isOwn = this.#storage !== NO_BYTES;
    const shown =
      bytes === NO_BYTES ? 0 : isOwn ? bytes.buffer.byteLength + this.#copiedFrom.length : pinnedBy(bytes);
    return shown + (this.#queued?.heldMemory ?? 0);
  }

  /** How many bytes of the stream have been consumed. */
  get offset(): number {
    return this.#received - this.length;
  }

  /** During a step, `input` must stay as it is. */
  add(read: Uint8Array, isMidStep: boolean): void {
    const unread = this.input.readableBytes;
    const isUsable = !isMidStep && !this.#queued && unread + read.length >= this.wanted;
    if (isUsable && unread === 0) this.#show(read, this.#received);
    else if (isUsable && read.length <= USUAL_REMAINDER) this.#append([read], this.#received - unread);
    else {
      this.#queued ??= new ByteQueue();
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
    // This throws if its buffer was transferred.
    const next = viewOf(queued.parts.peek() as Uint8Array);
    if (
      unread > 0 &&
      unread <= this.#copiedLength &&
      this.wanted <= unread + this.#copiedFrom.length - this.#copiedLength
    ) {
      // All that is unread lies in that read, so decoding goes back to it.
      const rest = viewOf(this.#copiedFrom, this.#copiedLength - unread);
      this.#take(queued, rest.length - unread);
      this.#show(rest, offset);
    } else if (unread === 0) {
      this.#show(concat(this.#take(queued, Math.max(this.wanted, next.length))), offset);
    } else if (this.wanted > unread) {
      this.#append(this.#take(queued, this.wanted - unread), offset);
    } else {
      const length = Math.min(next.length, Math.max(unread, USUAL_REMAINDER));
      this.#append(this.#take(queued, length), offset);
      if (length < next.length) [this.#copiedFrom, this.#copiedLength] = [next, length];
    }
    return true;
  }

  /** Moves all queued bytes into `input`. */
  merge(): void {
    this.wanted = this.length;
    this.refill();
  }

  /** Empties the cumulation, and returns what was unread. */
  takeAll(): Uint8Array[] {
    // An array whose buffer was transferred has length 0.
    const unread =
      this.input.readableBytes > 0 && this.input.bytes.length > 0 ? [this.input.readBytes()] : [];
    const queued = this.#queued;
    this.#queued = undefined;
    this.#show(NO_BYTES, 0);
    return unread.concat(queued?.take() ?? []);
  }

  #take(queued: ByteQueue, length: number): Uint8Array[] {
    if (length === queued.length) this.#queued = undefined;
    return queued.take(length);
  }

  #show(bytes: Uint8Array, offset: number): void {
    this.#storage = this.#copiedFrom = NO_BYTES;
    this.#copiedLength = 0;
    this.input.show(bytes.length === 0 ? NO_BYTES : bytes, offset);
  }

  #append(parts: Uint8Array[], offset: number): void {
    const { input } = this;
    const { readerIndex, readableBytes } = input;
    const length = readableBytes + totalLength(parts);
    let storage = this.#storage;
    if (storage.length - readerIndex < length) {
      // Room for the unread bytes again keeps a message that grows by small reads linear.
      // Memory that is filled at once need not be zeroed.
      storage = length < 2 * readableBytes ? new Uint8Array(2 * readableBytes) : allocate(length);
      storage.set(input.range(readerIndex, readerIndex + readableBytes));
    } else if (readerIndex > 0) storage = storage.subarray(readerIndex);
    let at = readableBytes;
    for (const part of parts) {
      storage.set(part, at);
      at += part.length;
    }
    this.#show(storage.length === length ? storage : storage.subarray(0, length), offset);
    this.#storage = storage;
  }
}
