import { CompositeBuffer } from '../buffer/composite-buffer.js';
import { readLatin1 } from '../buffer/text.js';
import { amend, isCodecError } from '../pipeline/codec-error.js';
import type { CodecOptions, Side } from '../protocols/protocol.js';
import type { Borrower, DecoderPool, Loan } from './decoder-pool.js';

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
  readonly nextMethod: string;
  onPart(part: unknown): void;
  onMessage(direction: Direction, message: unknown): void;
  onError(direction: Direction, error: Error): void;
}

/** How much may wait to be decoded while the other side decides what it is. */
const LARGEST_HELD = 2 ** 20;
const PIPELINE_MEMORY = 4096;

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
  #recorded: CompositeBuffer | undefined;
  /** Where the recording ends, if another protocol has taken over or it has been saved. */
  #recordedUntil: number | undefined;

  constructor(side: Side, pool: DecoderPool, listener: DirectionListener) {
    this.side = side;
    this.pool = pool;
    this.#listener = listener;
  }

  /** The memory that its pipeline and its recording hold. */
  get heldBytes(): number {
    return (
      (this.#loan ? PIPELINE_MEMORY + this.#loan.ctx.channel.heldBytes : 0) +
      (this.#recorded?.writerIndex ?? 0)
    );
  }

  get isBusy(): boolean {
    return this.#loan !== undefined;
  }

  get nextMethod(): string {
    return this.#listener.nextMethod;
  }

  feed(bytes: Uint8Array): void {
    const room = Math.min(this.#listener.maxRecorded, this.#recordedUntil ?? Infinity) - this.#length;
    if (room > 0) {
      this.#recorded ??= new CompositeBuffer();
      this.#recorded.appendCopy(bytes.subarray(0, room));
    }
    if (this.state === 'decoding') this.#loan ??= this.pool.lend(this);
    this.#length += bytes.length;
    if (this.#loan) this.#loan.feed(bytes);
    else if (this.state === 'tunnel') this.onMessage(bytes);
    if (this.state === 'held' && this.heldBytes > LARGEST_HELD + this.#listener.maxRecorded) this.release();
    this.#returnLoan();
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
    this.state = 'over';
    this.#loan = undefined;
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
      protocol: this.pool.protocol,
      options: Object.keys(options).length > 0 ? options : undefined,
      input: readLatin1(recorded.getBytes(0, Math.min(length, maxRecorded))),
      why: `What a ${this.side} sent ${source}${length > maxRecorded ? `, cut after ${maxRecorded} bytes` : ''}.`,
    };
  }

  onPart(part: unknown): void {
    this.#listener.onPart(part);
  }

  onMessage(message: unknown): void {
    this.#listener.onMessage(this, message);
  }

  onError(error: Error): void {
    if (isCodecError(error)) amend(error, { offset: this.#offsetOf(error.offset ?? 0) });
    if (!isCodecError(error) || !error.recoverable) this.state = 'over';
    this.#listener.onError(this, error);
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
