import { ByteQueue } from '../buffer/byte-queue.js';
import { readLatin1 } from '../buffer/text.js';
import { amend, CodecError, isCodecError } from '../pipeline/codec-error.js';
import { defaultBounds, LEAST_BOUND } from '../pipeline/memory-limit.js';
import type { CodecOptions, Side } from '../protocols/protocol.js';
import type { Borrower, DecoderPool, Loan } from './decoder-pool.js';
import { type Flaw, roleOf, Unfinished } from './unfinished.js';

/** What one side sent: a fixture, but for what it expects. */
export interface Recording {
  readonly name: string;
  readonly protocol: string;
  readonly options: CodecOptions | undefined;
  readonly input: string;
  readonly why: string;
}

export interface DirectionListener {
  readonly maxRecorded: number;
  readonly maxPartial: number;
  readonly nextMethod: string;
  onPart(direction: Direction, part: unknown): void;
  onMessage(direction: Direction, message: unknown, flaw?: Flaw): void;
  onError(direction: Direction, error: Error): void;
}

/** How much may wait to be decoded while the other side decides what it is. */
const LARGEST_HELD = 2 ** 20;
const PIPELINE_MEMORY = 4096;
const CHECK_INTERVAL = 32 * 1024;
/** Stands for the bytes of a body that the capture lacks. */
const FILLER = new Uint8Array(256 * 1024).fill(0x3f);

/** Decodes what one side of a connection sends, and records it. */
export class Direction implements Borrower {
  readonly side: Side;
  /** Its protocol and options. A change takes effect between messages. */
  pool: DecoderPool;
  /** `held` does not decode for now, `tunnel` passes bytes on as they are, and `over` takes no more. */
  state: 'decoding' | 'held' | 'tunnel' | 'over' = 'decoding';
  readonly #listener: DirectionListener;
  #loan: Loan | undefined;
  #length = 0;
  #recorded: ByteQueue | undefined;
  /** Where the recording ends, if another protocol has taken over or it has been saved. */
  #recordedUntil: number | undefined;
  #unfinished: Unfinished | undefined;
  /** That of the message which is being read. */
  #flaw: Flaw | undefined;
  #isFilling = false;

  constructor(side: Side, pool: DecoderPool, listener: DirectionListener) {
    this.side = side;
    this.pool = pool;
    this.#listener = listener;
  }

  /** The memory that its pipeline and its recording hold. */
  get heldBytes(): number {
    return (
      (this.#loan ? PIPELINE_MEMORY + this.#loan.ctx.channel.heldBytes : 0) + (this.#recorded?.length ?? 0)
    );
  }

  get isBusy(): boolean {
    return this.#loan !== undefined;
  }

  get nextMethod(): string {
    return this.#listener.nextMethod;
  }

  /** Whether a head has come, and nothing after it. */
  get awaitsBody(): boolean {
    return this.#unfinished?.length === 0;
  }

  feed(bytes: Uint8Array): void {
    const room = Math.min(this.#listener.maxRecorded, this.#recordedUntil ?? Infinity) - this.#length;
    if (room > 0) {
      this.#recorded ??= new ByteQueue();
      this.#recorded.appendCopy(bytes.subarray(0, room));
    }
    if (this.state === 'decoding') this.#loan ??= this.pool.lend(this);
    this.#length += bytes.length;
    if (this.#loan) this.#loan.feed(bytes);
    else if (this.state === 'tunnel') this.onMessage(bytes);
    if (this.state === 'held' && this.heldBytes > LARGEST_HELD + this.#listener.maxRecorded) this.release();
    this.#returnLoan();
    if (this.#length % CHECK_INTERVAL < bytes.length) this.#checkMemory();
  }

  /** Goes over missing bytes. Returns whether they all lay inside one body, so that it has kept its place. */
  bridge(length: number): boolean {
    this.release();
    this.#recordedUntil ??= this.#length;
    const message = this.#unfinished;
    const isAwaited = length <= (this.#loan?.awaitedBodyBytes ?? 0) && length > 0;
    const end = (message?.length ?? 0) + length;
    let left = length;
    const isInside = (): boolean => isAwaited || (message !== undefined && message.length + left === end);
    // Filler would spoil the window of a compressed stream unseen.
    if (isInside() && length > 0 && this.state === 'decoding' && this.pool.options.deflate !== true) {
      this.#flaw ??= 'gap';
      this.#isFilling = true;
      while (left > 0 && isInside()) {
        const piece = FILLER.subarray(0, left);
        left -= piece.length;
        this.feed(piece);
      }
      this.#isFilling = false;
      if (isInside() && this.state === 'decoding') return true;
      this.state = 'decoding';
    }
    this.skip(left);
    this.restart('gap');
    return false;
  }

  /** Counts bytes that are not decoded, so that later offsets are right. */
  skip(length: number): void {
    this.#length += length;
  }

  /** The next bytes begin a message. Without a flaw, the last one is whole as it is. */
  restart(flaw?: Flaw): void {
    this.#showUnfinished(flaw);
    this.#loan = this.#flaw = undefined;
  }

  /** Stops after the message that is being delivered. */
  hold(): void {
    this.state = 'held';
    this.#loan?.ctx.pause();
  }

  release(): void {
    if (this.state !== 'held') return;
    this.state = 'decoding';
    this.#loan?.ctx.resume();
    this.#loan?.channel.checkException();
    this.#returnLoan();
  }

  /** What follows the last message is another protocol's. */
  tunnel(isRecorded: boolean): void {
    const loan = this.#loan;
    if (this.state === 'over' || this.state === 'tunnel') return;
    if (!isRecorded) this.#recordedUntil ??= loan ? this.#offsetOf(loan.ctx.streamOffset) : this.#length;
    this.state = 'tunnel';
    loan?.ctx.pipeline.remove(loan.ctx.pipeline.names[0]);
    loan?.ctx.resume();
    loan?.channel.checkException();
  }

  end(): void {
    this.release();
    this.#loan?.channel.finish();
    this.abandon();
  }

  /** Nothing more is decoded, and a message that is cut is no error. */
  abandon(): void {
    this.restart('unfinished');
    this.state = 'over';
  }

  /** Ends the recording. Undefined if this side sent nothing. */
  toRecording(name: string, source: string, more?: CodecOptions): Recording | undefined {
    const { maxRecorded } = this.#listener;
    const length = Math.min(this.#length, this.#recordedUntil ?? Infinity);
    const recorded = this.#recorded;
    [this.#recorded, this.#recordedUntil] = [undefined, 0];
    if (!recorded || length === 0) return undefined;
    const options = { ...this.pool.options, ...more };
    return {
      name: `${name}-${this.side}`,
      protocol: this.pool.protocol.name,
      options: Object.keys(options).length > 0 ? options : undefined,
      input: readLatin1(recorded.join(), 0, Math.min(length, maxRecorded)),
      why: `What a ${this.side} sent ${source}${length > maxRecorded ? `, cut after ${maxRecorded} bytes` : ''}.`,
    };
  }

  onPart(part: unknown): void {
    const role = roleOf(part);
    if (role === 'head') this.#unfinished = new Unfinished(part);
    else if (role === 'content')
      this.#unfinished?.add((part as { data: Uint8Array }).data, this.#listener.maxPartial);
    this.#listener.onPart(this, part);
    if (role !== 'end') return;
    if (this.#flaw === 'too-long') this.#showUnfinished(this.#flaw);
    this.#unfinished = undefined;
  }

  onMessage(message: unknown): void {
    // A control frame can come between the parts of a flawed message.
    const flaw = this.#unfinished ? undefined : this.#flaw;
    if (flaw) this.#flaw = undefined;
    this.#listener.onMessage(this, message, flaw);
  }

  onError(error: Error): void {
    if (isCodecError(error)) amend(error, { offset: this.#offsetOf(error.offset ?? 0) });
    const kind = isCodecError(error) ? error.kind : 'malformed';
    if (!isCodecError(error) || !error.recoverable) this.state = 'over';
    if (this.#isFilling && kind !== 'too-long') return;
    if (this.state === 'over') this.#showUnfinished(kind === 'truncated' ? 'unfinished' : kind);
    else if (kind === 'too-long') this.#flaw = this.#unfinished && kind;
    this.#listener.onError(this, error);
  }

  /** A message must leave room on the heap to be printed and recorded. */
  #checkMemory(): void {
    const held = this.#loan?.ctx.channel.heldBytes ?? 0;
    const limit = held > LEAST_BOUND ? Math.floor(defaultBounds().heap / 2) : LEAST_BOUND;
    if (held <= limit) return;
    const message = `A message takes over the limit of ${limit} bytes of memory; raise Node's --max-old-space-size to allow that`;
    this.#listener.onError(this, new CodecError({ kind: 'too-long', code: 'capture.memory-limit', message }));
    this.abandon();
  }

  #showUnfinished(flaw: Flaw | undefined): void {
    const message = this.#unfinished?.toMessage(this.pool.protocol);
    this.#unfinished = this.#flaw = undefined;
    if (message !== undefined) this.#listener.onMessage(this, message, flaw);
  }

  /** From a place in all that its pipeline has read, for others too. */
  #offsetOf(offset: number): number {
    return offset + this.#length - (this.#loan?.length ?? 0);
  }

  #returnLoan(): void {
    const loan = this.#loan;
    if (!loan || this.state === 'held') return;
    if (!loan.ctx.channel.isOpen) this.state = 'over';
    if (this.state === 'decoding' && loan.isNeeded) return;
    if (this.state === 'decoding') this.pool.takeBack(loan);
    this.#loan = undefined;
  }
}
