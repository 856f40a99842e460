import { CompositeBuffer } from '../buffer/composite-buffer.js';
import { readLatin1 } from '../buffer/text.js';
import { EmbeddedChannel } from '../channel/embedded-channel.js';
import type { CodecOptions, Side } from '../codecs/protocol.js';
import type { LivePipeline } from '../pipeline/channel.js';
import { amend, isCodecError } from '../pipeline/codec-error.js';
import type { Context } from '../pipeline/handler.js';
import { pickOptions } from '../support/options.js';
import { recordFixture } from '../testing/check-fixture.js';
import type { Fixture } from '../testing/fixture-format.js';
import { makePipeline, PROTOCOLS, type ProtocolName } from '../testing/protocols.js';

export interface DirectionListener {
  /** Sees what the decoder emits, before any aggregator. */
  onPart(direction: Direction, part: unknown): void;
  onMessage(direction: Direction, message: unknown): void;
  onError(direction: Direction, error: Error): void;
}

/** How much may wait to be decoded while the other side decides what it is. */
const LARGEST_HELD = 2 ** 20;

/** Decodes what one side of a connection sends, and records it. Between messages it can do without its pipeline. */
export class Direction {
  readonly side: Side;
  readonly protocol: ProtocolName;
  options: CodecOptions;
  /** `held` does not decode for now, `tunnel` passes bytes on as they are, and `over` takes no more. */
  state: 'decoding' | 'held' | 'tunnel' | 'over' = 'decoding';
  readonly #listener: DirectionListener;
  readonly #maxRecorded: number;
  #recorded: CompositeBuffer | undefined;
  #length = 0;
  /** Where the stream of this protocol ends, if another has taken over. */
  #recordedUntil = Infinity;
  #channel: EmbeddedChannel | undefined;
  #ctx: Context | undefined;
  /** The bytes that earlier pipelines have decoded. */
  #origin = 0;

  constructor(
    side: Side,
    protocol: ProtocolName,
    options: CodecOptions,
    maxRecorded: number,
    listener: DirectionListener,
  ) {
    this.side = side;
    this.protocol = protocol;
    this.options = pickOptions(PROTOCOLS[protocol].options, options) as CodecOptions;
    this.#maxRecorded = maxRecorded;
    this.#listener = listener;
  }

  /** The memory that its pipeline and its recording hold. */
  get heldBytes(): number {
    return (this.#ctx?.channel.heldBytes ?? 0) + (this.#recorded?.writerIndex ?? 0);
  }

  get isAwake(): boolean {
    return this.#channel !== undefined;
  }

  feed(bytes: Uint8Array): void {
    const room = Math.min(this.#maxRecorded, this.#recordedUntil) - this.#length;
    if (room > 0) {
      this.#recorded ??= new CompositeBuffer();
      this.#recorded.appendCopy(bytes.subarray(0, room));
    }
    if (this.state === 'decoding' || this.state === 'held') this.#channel ??= this.#open();
    this.#length += bytes.length;
    if (this.#channel) this.#channel.writeInbound(bytes);
    else if (this.state === 'tunnel') this.#listener.onMessage(this, bytes);
    if (this.state === 'held' && this.heldBytes > LARGEST_HELD + this.#maxRecorded) this.release();
    if (this.state === 'over') this.abandon();
  }

  /** Stops after the message that is being delivered. */
  hold(): void {
    this.state = 'held';
    this.#ctx?.pause();
  }

  release(): void {
    if (this.state !== 'held') return;
    this.state = 'decoding';
    this.#ctx?.resume();
    this.#channel?.checkException();
  }

  /** What follows the last message is another protocol's. */
  tunnel(isRecorded: boolean): void {
    const ctx = this.#ctx;
    if (this.state === 'over' || this.state === 'tunnel') return;
    if (!isRecorded)
      this.#recordedUntil = Math.min(
        this.#recordedUntil,
        ctx ? this.#origin + ctx.streamOffset : this.#length,
      );
    this.state = 'tunnel';
    ctx?.pipeline.remove(ctx.pipeline.names[0]);
    ctx?.resume();
    this.#channel?.checkException();
  }

  /** Lets go of the pipeline, if a new one would go on as well. Returns whether it has none. */
  sleep(): boolean {
    const pipeline = this.#ctx?.pipeline as LivePipeline;
    if (!this.#ctx) return true;
    const isBusy = pipeline.names.some((name) => pipeline.get(name)?.holdsInput);
    // A compressed message can refer to earlier ones.
    if (isBusy || this.state === 'held' || this.options.deflate) return false;
    if (!this.#channel?.isOpen) this.state = 'over';
    this.#channel = this.#ctx = undefined;
    return true;
  }

  end(): void {
    this.release();
    this.#channel?.finish();
    this.abandon();
  }

  /** Nothing more is decoded, and a message that is cut is no error. */
  abandon(): void {
    this.state = 'over';
    this.#channel = this.#ctx = undefined;
  }

  /** Ends the recording. Undefined if this side sent nothing. */
  toFixture(name: string, source: string, options: CodecOptions): Fixture | undefined {
    const length = Math.min(this.#length, this.#recordedUntil);
    const recorded = this.#recorded;
    [this.#recorded, this.#recordedUntil] = [undefined, 0];
    if (!recorded || length === 0) return undefined;
    const cut = length > this.#maxRecorded ? `, cut after ${this.#maxRecorded} bytes` : '';
    return recordFixture({
      name: `${name}-${this.side}`,
      protocol: this.protocol,
      options: Object.keys(options).length > 0 ? options : undefined,
      input: readLatin1(recorded.getBytes(0, Math.min(length, this.#maxRecorded))),
      why: `What a ${this.side} sent ${source}${cut}.`,
    });
  }

  #open(): EmbeddedChannel {
    const channel = new EmbeddedChannel(makePipeline(this.protocol, this.options));
    const { pipeline } = channel;
    const listener = this.#listener;
    this.#origin = this.#length;
    pipeline.addAfter(pipeline.names[0], (part: unknown, ctx: Context) => {
      listener.onPart(this, part);
      ctx.emit(part);
    });
    pipeline.addLast({
      onAdded: (ctx) => {
        this.#ctx = ctx;
      },
      onRead: (message) => listener.onMessage(this, message),
      onError: (error) => {
        if (isCodecError(error)) amend(error, { offset: this.#origin + (error.offset ?? 0) });
        if (!isCodecError(error) || !error.recoverable) this.state = 'over';
        listener.onError(this, error);
      },
    });
    return channel;
  }
}
