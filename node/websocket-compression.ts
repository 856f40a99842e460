import zlib from 'node:zlib';
import { copyOf, NO_BYTES, viewOf } from '../buffer/bytes.js';
import { lengthOf } from '../codecs/deferred-text.js';
import { cutShort, TAIL, WebSocketInflater } from '../codecs/websocket/inflater.js';
import {
  END,
  Fragment,
  type WebSocketControl,
  type WebSocketData,
  type WebSocketHead,
  type WebSocketMessage,
  type WebSocketPart,
} from '../codecs/websocket/messages.js';
import { OutboundCheck } from '../codecs/websocket/outbound-check.js';
import { WEBSOCKET_RULES } from '../codecs/websocket/rules.js';
import { controlPayload, isWebSocketOutput } from '../codecs/websocket/writer.js';
import { type Context, kindOf } from '../pipeline/handler.js';
import { Queue } from '../support/queue.js';
import { Inflater } from './inflater.js';
import { deflateAtOnce, deflateLater } from './shared-deflate.js';

export interface CompressionSettings {
  readonly threshold: number;
  readonly level: number;
  /** Of what this side compresses. */
  readonly windowBits: number;
  /** Whether the peer's messages can refer to its earlier ones. */
  readonly keepsWindow: boolean;
}

// Up to these sizes the work takes about a millisecond, and less than the trip to zlib's thread would cost.
const INFLATED_AT_ONCE = { input: 16 * 1024, streams: 4, output: 128 * 1024 };
const DEFLATED_AT_ONCE = 16 * 1024;
/** A flush ends with these many bytes that a message leaves out. */
const FLUSH_MARK = 4;
/** What a write costs while it waits, beside its bytes. */
const JOB_OVERHEAD = 64;

/** A write that waits its turn. With `data`, `write` is given that compressed. */
interface Job {
  readonly data?: Uint8Array;
  readonly length: number;
  write(compressed: Uint8Array): void;
}

/** Both directions of permessage-deflate. What is large goes through zlib's thread, with backpressure. */
export class WebSocketCompression extends WebSocketInflater {
  override readonly name: string = 'WebSocketCompression';
  readonly #settings: CompressionSettings;
  readonly #check = new OutboundCheck();
  #inflater: Inflater | undefined;
  /** Set while zlib's thread works on the first of them. */
  #jobs: Queue<Job> | undefined;
  #heldOutput = 0;
  /** Until a message starts, parts belong to one that was begun before the handshake was done. */
  #hasSeenHead = false;

  constructor(settings: CompressionSettings) {
    super(zlib, INFLATED_AT_ONCE, settings.keepsWindow);
    this.#settings = settings;
  }

  override heldMemory(): number {
    return super.heldMemory() + (this.#inflater?.heldMemory ?? 0) + this.#heldOutput;
  }

  override onResume(): void {
    this.#inflater?.resume();
  }

  override onRemoved(): void {
    this.#stopInflating();
    this.#jobs?.takeAll();
  }

  override onWrite(given: unknown, ctx: Context): unknown {
    if (!isWebSocketOutput(kindOf(given))) {
      if (kindOf(given) === 'websocket.violation') this.#stopInflating();
      return ctx.write(given);
    }
    if (!ctx.channel.acceptsWrites) return undefined;
    const job = this.#plan(given as WebSocketMessage | WebSocketPart, ctx);
    if (kindOf(given) === 'websocket.close') ctx.refuseWrites();
    if (!this.#jobs && (job.data?.length ?? 0) <= DEFLATED_AT_ONCE)
      return job.write(job.data ? deflateAtOnce(job.data, this.#deflateOptions) : NO_BYTES);
    const isIdle = !this.#jobs;
    this.#jobs ??= new Queue();
    this.#jobs.push(job);
    this.#hold(job.length + JOB_OVERHEAD, ctx);
    return isIdle ? this.#work(this.#jobs, ctx) : undefined;
  }

  protected override inflatePiece(piece: Uint8Array, isLast: boolean, ctx: Context): void {
    ctx.holdUntil(this.#inflateAll(piece, isLast, ctx).catch((error) => this.fail(error, ctx)));
  }

  protected override fail(thrown: unknown, ctx: Context): void {
    super.fail(thrown, ctx);
    this.#stopInflating();
  }

  async #inflateAll(piece: Uint8Array, isLast: boolean, ctx: Context): Promise<void> {
    const onData = (data: Uint8Array): boolean => {
      this.deliver(data, ctx);
      return ctx.canEmit;
    };
    let rest: Uint8Array | undefined = piece;
    // After a last block, the next stream starts from the window that it leaves.
    while (rest && !this.hasFailed && (!isLast || this.#inflater || rest.length > TAIL.length)) {
      this.#inflater ??= new Inflater(zlib.createInflateRaw({ dictionary: this.dictionary }), onData);
      rest = await this.#inflater.push(rest);
      if (!rest && isLast) await this.#inflater.finish();
      if (rest || isLast) this.#dropInflater();
    }
    if (!isLast || this.hasFailed) return;
    if (rest && rest.length !== TAIL.length) throw cutShort();
    this.finish(ctx);
  }

  #dropInflater(): void {
    this.#inflater?.destroy();
    this.#inflater = undefined;
  }

  #stopInflating(): void {
    this.hasFailed = true;
    this.#dropInflater();
  }

  /** Each piece is compressed by itself, so that no connection keeps zlib's quarter of a megabyte. */
  get #deflateOptions(): zlib.ZlibOptions {
    const { level, windowBits } = this.#settings;
    return { level, windowBits, finishFlush: zlib.constants.Z_SYNC_FLUSH };
  }

  /** It checks the message here, since a refusal belongs to the writer. */
  #plan(message: WebSocketMessage | WebSocketPart, ctx: Context): Job {
    const asItIs = (length: number): Job => ({ length, write: () => ctx.write(message) });
    this.#hasSeenHead ||= message.kind === 'websocket.head';
    if (!this.#hasSeenHead && WEBSOCKET_RULES.partOf?.(message)) return asItIs(0);
    switch (message.kind) {
      case 'websocket.text':
      case 'websocket.binary': {
        const payload = this.#check.whole(message);
        if (lengthOf(payload) < this.#settings.threshold) return asItIs(lengthOf(payload));
        const data = message.data;
        return { data, length: data.length, write: (compressed) => writeWhole(message, compressed, ctx) };
      }
      case 'websocket.head':
        this.#check.head({ ...message, isCompressed: false });
        return { length: 0, write: () => ctx.write({ ...message, length: undefined, isCompressed: true }) };
      case 'websocket.content': {
        const data = this.#check.content(message);
        return {
          data,
          length: data.length,
          write: (compressed) => ctx.write(new Fragment(copyOf(compressed))),
        };
      }
      case 'websocket.end':
        this.#check.end();
        // An empty block, less its mark, ends the message.
        return { length: 0, write: () => writeEnd(new Uint8Array(1), ctx) };
      default:
        return asItIs(lengthOf(controlPayload(message as WebSocketControl)));
    }
  }

  async #work(jobs: Queue<Job>, ctx: Context): Promise<void> {
    try {
      for (let job = jobs.shift(); job; job = jobs.shift()) {
        const compressed = job.data ? await deflateLater(job.data, this.#deflateOptions) : NO_BYTES;
        job.write(compressed);
        this.#hold(-job.length - JOB_OVERHEAD, ctx);
      }
    } catch (error) {
      // What follows cannot be sent without it.
      ctx.channel.destroy(error as Error);
    } finally {
      this.#jobs = undefined;
    }
  }

  #hold(change: number, ctx: Context): void {
    this.#heldOutput += change;
    ctx.holdOutput(this.#heldOutput);
  }
}

function writeEnd(last: Uint8Array, ctx: Context): void {
  ctx.write(new Fragment(last));
  ctx.write(END);
}

function writeWhole(message: WebSocketData, flushed: Uint8Array, ctx: Context): void {
  const length = flushed.length - FLUSH_MARK;
  if (length >= message.data.length) {
    ctx.write(message);
    return;
  }
  const head: WebSocketHead = {
    kind: 'websocket.head',
    type: message.kind === 'websocket.text' ? 'text' : 'binary',
    length,
    isCompressed: true,
  };
  ctx.write(head);
  writeEnd(viewOf(flushed, 0, length), ctx);
}
